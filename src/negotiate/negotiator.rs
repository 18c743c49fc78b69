//! The offers and answers of one session, in either role and in any order.

use std::net::SocketAddr;

use super::answer::{Answerer, Choice};
use super::declaration::{Audio, Declaration};
use super::description::{Description, Formats, Origin, Replace, Stream};
use super::offer::{self, Numbers};
use super::sdes::{Crypto, Keyring};
use super::settle::{Peer, Settlement, check_protocol, settle};
use super::transport::Declarer;
use super::{Agreed, Direction, Error, Preconditions, Preferences, Remote, SpeechType, SrtpPolicy};

/// A method that returns an error has changed nothing.
#[derive(Clone, Debug)]
pub struct Negotiator {
    /// With none, the peer's are ignored.
    pub preconditions: Option<Preconditions>,
    /// What a STUN server has seen of our RTP and RTCP ports.
    pub reflexive: [Option<SocketAddr>; 2],
    local_rtp: SocketAddr,
    preferences: Preferences,
    origin: Origin,
    keyring: Keyring,
    numbers: Numbers,
    is_holding: bool,
    session: Option<Session>,
    last_offer: Option<SentOffer>,
}

/// The outcome of the last exchange that was completed.
#[derive(Clone, Debug)]
struct Session {
    ours: Declaration,
    in_use: Formats,
    agreed: Agreed,
    is_holding: bool,
}

#[derive(Clone, Debug)]
struct SentOffer {
    ours: Declaration,
    is_holding: bool,
    session_before: Option<Session>,
}

impl Negotiator {
    /// `local_rtp` is where the peer is to send RTP. We take RTCP one port above it.
    pub fn new(mut local_rtp: SocketAddr, preferences: Preferences) -> Self {
        local_rtp.set_ip(local_rtp.ip().to_canonical());
        Self {
            local_rtp,
            preferences,
            origin: Origin::default(),
            keyring: Keyring::generate(),
            numbers: Numbers::default(),
            preconditions: None,
            reflexive: [None; 2],
            is_holding: false,
            session: None,
            last_offer: None,
        }
    }

    /// While on hold, our offers and answers ask to receive nothing (RFC 3264 8.4).
    pub fn set_hold(&mut self, is_holding: bool) {
        self.is_holding = is_holding;
    }

    /// A first offer, or a re-offer that keeps the session's `m=` lines and payload numbers.
    pub fn offer(&mut self) -> String {
        let session = self.session.as_ref();
        let in_use = session.map(|s| s.in_use.clone()).unwrap_or_default();
        let policy = self.preferences.srtp;
        let (wants_dtls, remote) = (
            policy == SrtpPolicy::Dtls,
            session.map(|s| s.agreed.remote()),
        );
        let rtcp_mux =
            (remote.as_ref()).map_or(self.preferences.rtcp_mux || wants_dtls, |it| it.rtcp_mux);
        let declarer = Declarer {
            has_one_port: rtcp_mux && session.is_some(),
            has_ice: remote
                .as_ref()
                .map_or(self.preferences.ice, Remote::has_ice),
            has_dtls: remote.as_ref().map_or(wants_dtls, Remote::has_dtls),
            trickles: true,
            ..self.declarer()
        };
        let transport = declarer.offer(
            (wants_dtls || self.preferences.ice)
                .then_some("0")
                .filter(|_| session.is_none()),
            rtcp_mux,
        );
        let audio = Audio {
            transport,
            is_over_tls: session.map_or(wants_dtls, |s| s.ours.audio.is_over_tls),
            index: session.map_or(0, |s| s.ours.audio.index),
            formats: offer::formats(&self.preferences, in_use, &mut self.numbers),
            direction: self.wanted_direction(),
            rtcp_mux,
            rtcp_off: session.is_some_and(|s| s.ours.audio.rtcp_off),
            is_secure: session.map_or(policy == SrtpPolicy::Required || wants_dtls, |s| {
                s.ours.audio.is_secure
            }),
            has_feedback: session.map_or(wants_dtls, |s| s.ours.audio.has_feedback),
            crypto: match session {
                Some(session) => session.crypto_in_use(),
                None if policy == SrtpPolicy::Off || wants_dtls => Vec::new(),
                None => self.keyring.offer(),
            },
        };
        let ours = match session {
            Some(session) => Declaration {
                audio,
                is_removed: false,
                ..session.ours.clone()
            },
            None => Declaration::new(audio),
        };
        let text = self.write(&ours);
        self.last_offer = Some(SentOffer {
            ours,
            is_holding: self.is_holding,
            session_before: self.session.clone(),
        });
        text
    }

    /// Takes the answer to our last offer. A later answer to the same offer, as in a 200 after
    /// a 183, replaces the earlier.
    pub fn accept_answer(&mut self, text: &str) -> Result<Agreed, Error> {
        let offer = self.last_offer.as_ref();
        let offer = offer.ok_or(Error::malformed("an answer where we made no offer"))?;
        let answer = Description::parse(text)?;
        let stream = answered_stream(&answer, &offer.ours)?;
        check_protocol(stream)?;
        let formats = Formats::read(stream);
        let peer = Peer { stream, formats };
        let type_in_use = offer.session_before.as_ref().and_then(Session::type_in_use);
        let settlement = settle(&offer.ours.audio, &peer, self.local_rtp.ip(), type_in_use)?;
        self.preconditions.iter_mut().for_each(|it| it.read(stream));
        Ok(self.establish(offer.ours.clone(), settlement, offer.is_holding))
    }

    /// Forgets our last offer, which the peer rejected. The session and the hold are as before it.
    pub fn roll_back(&mut self) {
        if let Some(offer) = self.last_offer.take() {
            self.session = offer.session_before;
            self.is_holding = self.session.as_ref().is_some_and(|s| s.is_holding);
        }
    }

    /// Answers with one speech type and at most one for events, and declines all other streams.
    pub fn answer(&mut self, text: &str) -> Result<(String, Agreed), Error> {
        let offer = Description::parse(text)?;
        let slots = offer.streams().map(Stream::declined).collect();
        let removed = self.removal(&offer);
        let is_removed = removed.is_some();
        let (audio, settlement) = match removed {
            Some(removed) => removed,
            None => self.take_stream(&offer)?,
        };
        let timing = offer.timing();
        let ours = Declaration {
            audio,
            is_removed,
            slots,
            timing,
        };
        self.last_offer = None;
        Ok((
            self.write(&ours),
            self.establish(ours, settlement, self.is_holding),
        ))
    }

    fn take_stream(&mut self, offer: &Description) -> Result<(Audio, Settlement), Error> {
        let session = self.session.as_ref();
        let answerer = Answerer {
            preferences: &self.preferences,
            declarer: self.declarer(),
            direction: self.wanted_direction(),
            stream_in_use: session.map(|s| s.ours.audio.index),
            type_in_use: session.and_then(Session::type_in_use),
        };
        let Choice {
            stream,
            offered: formats,
            audio,
        } = answerer.choose(offer)?;
        let settlement = settle(&audio, &Peer { stream, formats }, self.local_rtp.ip(), None)?;
        self.numbers.adopt(stream);
        self.preconditions.iter_mut().for_each(|it| it.read(stream));
        Ok((audio, settlement))
    }

    /// A re-offer with every stream on port 0 stops the media but not the call (RFC 3264 8.2).
    fn removal(&self, offer: &Description) -> Option<(Audio, Settlement)> {
        let session = self.session.as_ref()?;
        offer.streams().nth(session.ours.audio.index)?;
        offer.streams().all(Stream::is_disabled).then(|| {
            let agreed = Agreed {
                direction: Direction::INACTIVE,
                remote_rtcp: None,
                ..session.agreed.clone()
            };
            let in_use = session.in_use.clone();
            (session.ours.audio.clone(), Settlement { agreed, in_use })
        })
    }

    fn establish(&mut self, ours: Declaration, settlement: Settlement, is_holding: bool) -> Agreed {
        let Settlement { agreed, in_use } = settlement;
        self.session = Some(Session {
            ours,
            in_use,
            agreed: agreed.clone(),
            is_holding,
        });
        agreed
    }

    fn declarer(&self) -> Declarer<'_> {
        let before = self
            .session
            .as_ref()
            .and_then(|it| it.agreed.transport.as_deref());
        Declarer {
            reflexive: self.reflexive,
            ..Declarer::new(&self.keyring, self.local_rtp, before)
        }
    }

    fn wanted_direction(&self) -> Direction {
        if self.is_holding {
            Direction::SEND_ONLY
        } else {
            Direction::BOTH
        }
    }

    fn write(&mut self, ours: &Declaration) -> String {
        let mut description = ours.describe(self.local_rtp, &self.preferences);
        if let Some(preconditions) = self.preconditions.as_mut().filter(|_| !ours.is_removed) {
            preconditions.write(&mut description.sections[ours.audio.index]);
        }
        self.origin.stamp(&mut description, Replace::ALL, None);
        description.to_string()
    }
}

impl Session {
    fn crypto_in_use(&self) -> Vec<Crypto> {
        let mut lines = self.ours.audio.crypto.clone();
        lines.retain(|line| {
            self.agreed
                .srtp
                .as_ref()
                .is_some_and(|keys| keys.suite == line.suite)
        });
        lines
    }

    fn type_in_use(&self) -> Option<SpeechType> {
        self.in_use.speech.first().copied()
    }
}

/// The stream in the place of ours. Some peers leave out the lines that they decline, and then
/// it is the first live audio.
fn answered_stream<'a>(answer: &'a Description, offer: &Declaration) -> Result<Stream<'a>, Error> {
    let is_live_audio = |stream: &Stream| stream.is_audio() && !stream.is_disabled();
    let stream = if answer.streams().count() == offer.slots.len() {
        answer
            .streams()
            .nth(offer.audio.index)
            .filter(is_live_audio)
    } else {
        answer.streams().find(is_live_audio)
    };
    stream.ok_or(Error::nothing_in_common(
        "the answer declines the audio stream",
    ))
}
