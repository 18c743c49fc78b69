//! `play media`, `stop media` and `play DTMF`.

use std::time::Duration;

use serde_json::json;

use super::selecting::Selector;
use super::{Commands, Failure, Outcome};
use crate::control::ng::flags::Flags;
use crate::control::ng::prompts::Loaded;
use crate::media::{Digit, Key, Playback};

impl Commands {
    pub(super) async fn play_media(&mut self, flags: &Flags, prompt: Option<Loaded>) -> Outcome {
        let selected = self.select(flags, Selector::of(flags)?)?;
        let count =
            |name| Ok::<_, String>(flags.number(name)?.filter(|it| *it > 0).map(|it| it as u64));
        let passes = count("repeat-times")?.map(|it| it.try_into().unwrap_or(u32::MAX));
        let least_duration = count("repeat-duration")?.map(Duration::from_millis);
        let playback = Playback {
            prompt: prompt.ok_or("No media file specified")??,
            start: count("start-pos")?.unwrap_or(0),
            passes: passes.or(least_duration.is_none().then_some(1)),
            least_duration,
        };
        let mut length = Duration::ZERO;
        for (branch, sides) in selected {
            for side in sides {
                length = length.max(branch.session.play(side, playback.clone()).await?);
            }
        }
        Ok(json!({"duration": length.as_millis() as u64}))
    }

    pub(super) async fn stop_media(&mut self, flags: &Flags) -> Outcome {
        let mut position = None;
        for (branch, sides) in self.select(flags, Selector::of(flags)?)? {
            for side in sides {
                position = position.max(branch.session.stop_playing(side).await?);
            }
        }
        Ok(json!({"last-frame-pos": position.ok_or("Not currently playing media")?}))
    }

    pub(super) async fn play_digit(&mut self, flags: &Flags) -> Outcome {
        let key = key_of(flags)?;
        let mut outcome = Err("No participant party specified".into());
        for (branch, sides) in self.select(flags, Selector::of(flags)?)? {
            for side in sides {
                let played = branch.session.play_digit(side, key).await;
                played
                    .iter()
                    .for_each(|()| branch.session.report_digit(side, key));
                outcome = outcome.or(played.map_err(Failure::from));
            }
        }
        outcome.map(|()| json!({}))
    }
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
