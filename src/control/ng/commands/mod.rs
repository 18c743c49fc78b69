//! The commands, from a request's dictionary to its reply's.
//!
//! Where a proxy's script might match on an error's words, they are rtpengine's.

mod blocking;
mod describing;
mod ending;
mod keeping;
mod playing;
mod selecting;
mod subscribing;

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::branches::{Branch, Branches, Names};
use super::figures::{Totals, query};
use super::flags::Flags;
use super::options;
use super::prompts::Loaded;
use crate::negotiate::relay::Role;
use crate::random;
use crate::relay::{self, Block, Relay};
use crate::telemetry::Overload;

const UNKNOWN_CALL: &str = "Unknown call-id";
const DEFAULT_LIST_LIMIT: i64 = 32;

struct Failure {
    reason: String,
    /// If another node might do better, the words that make a proxy try one.
    overload: Option<&'static str>,
    /// Only a new call can go to another node.
    is_of_new_call: bool,
}

impl Failure {
    fn for_new_call(self) -> Self {
        Self {
            is_of_new_call: true,
            ..self
        }
    }

    fn of_new_call(error: relay::Error) -> Self {
        Self::from(error).for_new_call()
    }
}

impl From<String> for Failure {
    fn from(reason: String) -> Self {
        Self {
            reason,
            overload: None,
            is_of_new_call: false,
        }
    }
}

impl From<&str> for Failure {
    fn from(reason: &str) -> Self {
        reason.to_owned().into()
    }
}

impl From<relay::Error> for Failure {
    fn from(error: relay::Error) -> Self {
        // OpenSIPS knows five texts, and Kamailio the first two of these.
        let overload = match &error {
            relay::Error::Ports(_) => Some("Ran out of ports"),
            relay::Error::Refused(Overload::Busy) => Some("CPU usage limit exceeded"),
            relay::Error::Refused(_) => Some("Parallel session limit reached"),
            _ => None,
        };
        Self {
            overload,
            ..error.to_string().into()
        }
    }
}

type Outcome = Result<Value, Failure>;

pub struct Commands {
    relay: Arc<Relay>,
    branches: Branches,
    totals: Totals,
    /// Tells this daemon's descriptions from another's.
    instance: String,
}

impl Commands {
    pub fn new(relay: Arc<Relay>) -> Self {
        Self {
            relay,
            branches: Branches::default(),
            totals: Totals::new(),
            instance: hex::encode(random::secret::<6>()),
        }
    }

    /// The Call-ID and the branch that have the session with this number.
    pub fn with_session(&mut self, id: u64) -> Option<(String, &mut Branch)> {
        let call_id = self.relay.calls.label(id)?;
        let branch = self.branches.with_session(&call_id, id)?;
        Some((call_id, branch))
    }

    /// `prompt` is what a request to play has named.
    pub async fn run(&mut self, request: &Map<String, Value>, prompt: Option<Loaded>) -> Value {
        let (flags, command) = (Flags::of(request), command_of(request));
        let sdp = request.get("sdp").and_then(Value::as_str);
        let outcome = match &command {
            Some(command) => self.dispatch(command, sdp, prompt, &flags).await,
            None => Err("Dictionary contains no key \"command\"".into()),
        };
        let command = command.unwrap_or_default();
        self.keep_after(&command, &flags);
        let Failure {
            reason,
            overload,
            is_of_new_call,
        } = match outcome {
            Ok(mut reply) => {
                reply["result"] = reply.get("result").cloned().unwrap_or("ok".into());
                if let Some(warning) = options::warning(&ignored(&command, &flags))
                    && reply.get("warning").is_none()
                {
                    reply["warning"] = warning.into();
                }
                return reply;
            }
            Err(failure) => failure,
        };
        self.totals.rejected += u64::from(overload.is_some());
        let overload = overload.filter(|_| is_of_new_call);
        if overload.is_some() && flags.has("supports-load-limit") {
            return json!({"result": "load limit", "message": reason});
        }
        tracing::warn!(?command, label = ?flags.value("call-id"), ?reason, "an ng request failed");
        match overload {
            Some(words) => json!({"result": "error", "error-reason": words, "message": reason}),
            None => json!({"result": "error", "error-reason": reason}),
        }
    }

    async fn dispatch(
        &mut self,
        command: &str,
        sdp: Option<&str>,
        prompt: Option<Loaded>,
        flags: &Flags,
    ) -> Outcome {
        let sdp = sdp.ok_or("No SDP body in message");
        match command {
            "ping" => Ok(json!({"result": "pong"})),
            "offer" => self.describe(Role::Offer, sdp?, flags).await,
            "answer" => self.describe(Role::Answer, sdp?, flags).await,
            "delete" => self.delete(flags).await,
            "query" => self.query(flags).await,
            "list" => self.list(flags),
            "statistics" => Ok(self.totals.statistics(&self.relay.calls.figures().await)),
            "start recording" => self.record(flags, true).await,
            "stop recording" => self.record(flags, false).await,
            "play dtmf" => self.play_digit(flags).await,
            "play media" => self.play_media(flags, prompt).await,
            "stop media" => self.stop_media(flags).await,
            "block media" => self.block(flags, Block::Media, true).await,
            "unblock media" => self.block(flags, Block::Media, false).await,
            "silence media" => self.block(flags, Block::Silence, true).await,
            "unsilence media" => self.block(flags, Block::Silence, false).await,
            "block dtmf" => self.block(flags, Block::Digits, true).await,
            "unblock dtmf" => self.block(flags, Block::Digits, false).await,
            "subscribe request" => self.subscribe(flags).await,
            "subscribe answer" => self.take_subscribers_answer(sdp?, flags).await,
            "unsubscribe" => self.unsubscribe(flags).await,
            _ => Err("Unrecognized command".into()),
        }
    }

    async fn query(&mut self, flags: &Flags) -> Outcome {
        match &self.branches.selected(Names::of(flags)?)[..] {
            [] => Err(UNKNOWN_CALL.into()),
            branches => Ok(query(branches).await?),
        }
    }

    fn list(&self, flags: &Flags) -> Outcome {
        let limit = flags.number("limit")?.unwrap_or(DEFAULT_LIST_LIMIT);
        let limit = usize::try_from(limit).map_err(|_| "limit must not be negative")?;
        Ok(json!({"calls": self.branches.calls.keys().take(limit).collect::<Vec<_>>()}))
    }

    async fn record(&mut self, flags: &Flags, is_on: bool) -> Outcome {
        for branch in self
            .branches
            .calls
            .get_mut(Names::of(flags)?.call_id)
            .ok_or(UNKNOWN_CALL)?
        {
            branch.session.set_recording(is_on).await?;
        }
        Ok(json!({}))
    }
}

/// In lower case, with spaces.
pub fn command_of(request: &Map<String, Value>) -> Option<String> {
    let command = request.get("command")?.as_str()?;
    Some(command.to_ascii_lowercase().replace(['-', '_'], " "))
}

/// The flags that rtpengine acts on in this command, and that we do not. A proxy gives every
/// command the flags of its offers too, and those rightly have no effect.
fn ignored(command: &str, flags: &Flags) -> Vec<String> {
    let unsupported: &[&str] = match command {
        "delete" => &["discard-recording"],
        "start recording" | "stop recording" => &[
            "discard-recording",
            "metadata",
            "output-destination",
            "pause",
            "recording-announcement",
            "recording-dir",
            "recording-file",
            "recording-path",
            "recording-pattern",
        ],
        "play media" => &["codec-set"],
        "block dtmf" => &["delay-buffer", "dtmf-delay"],
        _ => &[],
    };
    let flags = flags.0.iter().filter(|flag| flag.is_under(unsupported));
    flags.map(|flag| flag.excerpt()).collect()
}
