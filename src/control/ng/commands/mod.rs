//! The commands, from a request's dictionary to its reply's.
//!
//! Where a proxy's script might match on an error's words, they are rtpengine's.

mod describing;
mod ending;
mod keeping;

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value, json};

use super::branches::{Branches, Names};
use super::figures::{Totals, query};
use super::flags::Flags;
use super::options;
use crate::media::{Digit, Key};
use crate::negotiate::relay::Role;
use crate::random;
use crate::relay::{self, Relay};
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

    pub async fn run(&mut self, request: &Map<String, Value>) -> Value {
        let flags = Flags::of(request);
        let text = |key| request.get(key).and_then(Value::as_str);
        let command =
            text("command").map(|command| command.to_ascii_lowercase().replace(['-', '_'], " "));
        let outcome = match &command {
            Some(command) => self.dispatch(command, text("sdp"), &flags).await,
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

    async fn dispatch(&mut self, command: &str, sdp: Option<&str>, flags: &Flags) -> Outcome {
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

    async fn play_digit(&mut self, flags: &Flags) -> Outcome {
        let names = Names::of(flags)?;
        let key = key_of(flags)?;
        let mut outcome = Err("No participant party specified".into());
        for branch in self.branches.calls.get(names.call_id).ok_or(UNKNOWN_CALL)? {
            for side in
                (0..2).filter(|&side| flags.has("all") || branch.side_of(names.from) == Some(side))
            {
                outcome = outcome.or(branch
                    .session
                    .play_digit(side, key)
                    .await
                    .map_err(Failure::from));
            }
        }
        outcome.map(|()| json!({}))
    }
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
        "play dtmf" => &["address"],
        _ => &[],
    };
    let flags = flags.0.iter().filter(|flag| flag.is_under(unsupported));
    flags.map(|flag| flag.excerpt()).collect()
}

/// The digit that `play DTMF` asks for.
fn key_of(flags: &Flags) -> Result<Key, String> {
    let code = flags
        .value("code")
        .or(flags.value("digit"))
        .ok_or("No code given")?;
    let by_name = || code.parse().ok().and_then(Digit::from_char);
    let digit = code.parse().ok().map_or_else(by_name, Digit::from_code);
    let time = |name, default| {
        Ok::<_, String>(flags.number(name)?.unwrap_or(default).clamp(100, 5_000) as u64)
    };
    Ok(Key {
        digit: digit.ok_or("The code must be 0 to 15, or one of 0-9 * # A-D")?,
        duration: Duration::from_millis(time("duration", 250)?),
        pause: Duration::from_millis(time("pause", 100)?),
        volume: flags
            .number("volume")?
            .map_or(8, |volume| volume.unsigned_abs().min(63) as u8),
    })
}
