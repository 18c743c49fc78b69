//! Digits that come by signalling.

use super::Session;
use crate::media::{DigitError, Key, Press, PressSink};
use crate::relay::Error;

impl Session {
    /// Plays a digit as if side `from` had pressed it.
    pub async fn play_digit(&self, from: usize, key: Key) -> Result<(), Error> {
        let mut outcome = Err(DigitError::UnknownCodec);
        for (_, _, bridge) in self.bridges() {
            if outcome == Err(DigitError::UnknownCodec) {
                let played =
                    bridge.with(move |bridge, now, out| bridge.play_digit(from, key, now, out));
                outcome = played.await.ok_or(Error::Fault)?;
            }
        }
        Ok(outcome?)
    }

    /// Tells of it as of a digit in the media.
    pub fn report_digit(&self, side: usize, key: Key) {
        self.relay.calls.digit_sink(self.id).write(Press {
            side,
            key,
            source: None,
            is_blocked: self.blocking.rules(side).blocks_digits,
        });
    }
}
