//! Ring and ringback on the speaker.

use std::f32::consts::TAU;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::device::Headset;
use super::remix::to_integer;
use super::sound::{Role, Sound};
use crate::media::{FRAME, PcmFormat};

const FORMAT: PcmFormat = PcmFormat {
    rate: 16_000,
    channels: 1,
};
/// Each burst fades in and out over this many seconds, so that it does not click.
const RAMP: f32 = 0.005;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    /// A call is coming in.
    Ring,
    /// The other phone is ringing: 425 Hz, one second in five (ETSI TR 101 041).
    Ringback,
}

impl Tone {
    /// Sounds until the guard is dropped. It is silent if tones are off or there is no speaker.
    pub fn play(self, sound: &Sound) -> DropGuard {
        let (sound, stop) = (sound.clone(), CancellationToken::new());
        if sound.settings.borrow().tones {
            tokio::spawn(stop.clone().run_until_cancelled_owned(self.sound(sound)));
        }
        stop.drop_guard()
    }

    async fn sound(self, sound: Sound) {
        let Ok(Ok((_headset, (_, mut speaker)))) =
            spawn_blocking(move || Headset::open(&sound, FORMAT, &[Role::Speaker])).await
        else {
            return;
        };
        let (period, _) = self.cadence();
        let samples = (0..period.as_secs() as u32 * FORMAT.rate).cycle();
        let mut samples =
            samples.map(|index| to_integer(self.sample(index as f32 / FORMAT.rate as f32)));
        let mut clock = tokio::time::interval(FRAME);
        loop {
            clock.tick().await;
            speaker.write(
                &samples
                    .by_ref()
                    .take(FORMAT.block_samples())
                    .collect::<Vec<_>>(),
            );
        }
    }

    /// The period, and the start, length and pitch of each burst in it.
    fn cadence(self) -> (Duration, &'static [(f32, f32, f32)]) {
        match self {
            Self::Ring => (
                Duration::from_secs(3),
                &[
                    (0.0, 0.2, 660.0),
                    (0.2, 0.2, 880.0),
                    (0.6, 0.2, 660.0),
                    (0.8, 0.2, 880.0),
                ],
            ),
            Self::Ringback => (Duration::from_secs(5), &[(0.0, 1.0, 425.0)]),
        }
    }

    fn sample(self, time: f32) -> f32 {
        let burst = |&(start, length, pitch): &(f32, f32, f32)| {
            let time = time - start;
            (time.min(length - time) / RAMP).clamp(0.0, 1.0) * (TAU * pitch * time).sin()
        };
        0.2 * self.cadence().1.iter().map(burst).sum::<f32>()
    }
}
