//! A call.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::leg::Leg;
use crate::control::Folder;
use crate::media::Way;
use crate::phone::softphone::{self, Attendance, CallState, Ending, Stage};
use crate::relay::RelayedFigures;
use crate::sip::End;

/// `from`, `to`, `name`, `asserted_identity`, `diversions` and `headers` may be the peer's words: show them as text.
#[derive(Serialize, ToSchema)]
pub struct Call {
    pub id: String,
    kind: Kind,
    state: State,
    account: Option<String>,
    /// A URI, like `to`. For a relayed call, they are the addresses of its media.
    from: String,
    to: String,
    /// The caller's display name. For a relayed call, its Call-ID, or the trunk's peers and number.
    name: Option<String>,
    /// Who the account's provider says is calling. Null in a call from anywhere else.
    asserted_identity: Option<Party>,
    /// Who forwarded the call to us, the latest first.
    diversions: Vec<Diversion>,
    /// Those of the INVITE, apart from the ones that SIP itself needs.
    headers: Vec<Header>,
    /// The id of the call whose place this one takes, in a transfer.
    replaces: Option<String>,
    /// We hold it, so it does not have the microphone or the speaker.
    held: bool,
    /// The peer has agreed to the hold.
    hold_agreed: bool,
    /// Null unless it is in the conference.
    conference: Option<Conference>,
    /// For how long it has had media.
    seconds: u64,
    /// The file being played.
    playing: Option<String>,
    recording: Option<String>,
    /// Once it has media: one for a call of the phone, and the caller's then the callee's for a relayed one.
    legs: Vec<Leg>,
    /// How a relayed call's media crosses: `waiting`, `forward`, `repack` or `transcode`.
    bridge: Option<String>,
    end: Option<CallEnd>,
}

#[derive(Serialize, ToSchema)]
struct Party {
    uri: String,
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Diversion {
    uri: String,
    name: Option<String>,
    /// Such as `unconditional`, `user-busy` or `no-answer`.
    reason: Option<String>,
}

impl From<softphone::Diversion> for Diversion {
    fn from(softphone::Diversion { from, reason }: softphone::Diversion) -> Self {
        Self {
            uri: from.uri,
            name: from.name,
            reason,
        }
    }
}

/// A SIP header.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Header {
    pub name: String,
    pub value: String,
}

/// Whether our own microphone and speaker are in the conference too.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Conference {
    Attended,
    Unattended,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Incoming,
    Outgoing,
    Relayed,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum State {
    Connecting,
    Ringing,
    Active,
    Ended,
}

#[derive(Serialize, ToSchema)]
struct CallEnd {
    cause: Cause,
    /// The SIP status that the peer refused with.
    status: Option<u16>,
    /// For people to read.
    reason: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Cause {
    Local,
    Remote,
    Refused,
    Failed,
}

impl Call {
    pub fn of_phone(call: CallState, folder: &Folder) -> Self {
        let stats = call.stats.unwrap_or_default();
        Self {
            id: call.id.to_string(),
            kind: if call.is_incoming {
                Kind::Incoming
            } else {
                Kind::Outgoing
            },
            state: match call.stage {
                Stage::Connecting => State::Connecting,
                Stage::Ringing => State::Ringing,
                Stage::Active => State::Active,
                Stage::Ended => State::Ended,
            },
            account: call.account,
            from: call.from,
            to: call.to,
            name: call.name,
            asserted_identity: call.asserted_identity.map(|it| Party {
                uri: it.uri,
                name: it.name,
            }),
            diversions: call.diversions.into_iter().map(Diversion::from).collect(),
            headers: call
                .headers
                .iter()
                .map(|(name, value)| Header {
                    name: name.into(),
                    value: value.into(),
                })
                .collect(),
            replaces: call.replaces.map(|id| id.to_string()),
            held: call.is_held,
            hold_agreed: call.is_hold_agreed,
            conference: call.conference.map(|it| match it {
                Attendance::Attended => Conference::Attended,
                Attendance::Unattended => Conference::Unattended,
            }),
            seconds: stats.duration.as_secs(),
            playing: call.playing.map(|path| folder.name_of(&path)),
            recording: call.recording.map(|path| folder.name_of(&path)),
            legs: call
                .agreed
                .iter()
                .map(|agreed| Leg::of_phone(agreed, &stats))
                .collect(),
            end: call.ending.map(CallEnd::from),
            bridge: None,
        }
    }

    /// It shows the call's first audio stream.
    pub fn of_relay(figures: RelayedFigures, recording: Option<String>) -> Self {
        let streams = || {
            figures
                .streams
                .iter()
                .filter_map(|stream| Some((stream, stream.plan.as_ref()?)))
        };
        let stream = streams()
            .find(|(_, plan)| plan.media == "audio")
            .or(streams().next());
        let way = stream.map_or(Way::Waiting, |(stream, _)| stream.way);
        let [from, to] = [0, 1].map(|side| {
            stream
                .map(|(_, plan)| plan.remotes[side].rtp.to_string())
                .unwrap_or_default()
        });
        Self {
            id: format!("r{}", figures.id),
            kind: Kind::Relayed,
            state: if way == Way::Waiting {
                State::Connecting
            } else {
                State::Active
            },
            account: None,
            from,
            to,
            name: Some(figures.call.label),
            asserted_identity: None,
            diversions: Vec::new(),
            headers: Vec::new(),
            replaces: None,
            held: false,
            hold_agreed: false,
            conference: None,
            seconds: figures.call.started.elapsed().unwrap_or_default().as_secs(),
            playing: None,
            recording,
            legs: stream
                .iter()
                .flat_map(|(stream, plan)| [0, 1].map(|side| Leg::of_relay(stream, plan, side)))
                .collect(),
            bridge: Some(way.to_string()),
            end: None,
        }
    }
}

impl From<Ending> for CallEnd {
    fn from(Ending { end, reason }: Ending) -> Self {
        let (cause, status) = match end {
            Some(End::Local) => (Cause::Local, None),
            Some(End::PeerHungUp | End::Cancelled | End::Replaced) => (Cause::Remote, None),
            Some(End::Refused(status)) => (Cause::Refused, Some(status.code())),
            _ => (Cause::Failed, None),
        };
        Self {
            cause,
            status,
            reason,
        }
    }
}
