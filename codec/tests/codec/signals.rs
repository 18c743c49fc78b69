//! Signals and channels made with integers alone, so that they are the same on every machine.

use amr_codec::SerialKind::{self, *};
use amr_codec::{Band, SerialFrame};

pub const KINDS: [SerialKind; 9] = [
    SpeechGood,
    SpeechDegraded,
    SpeechBad,
    SpeechLost,
    Onset,
    SidFirst,
    SidUpdate,
    SidBad,
    NoData,
];

/// A xorshift generator. It is our own because the digests depend on its every value.
pub struct Dice(pub u32);

impl Dice {
    pub fn below(&mut self, end: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 17;
        self.0 ^= self.0 << 5;
        (self.0 >> 4) as usize % end
    }

    fn within(&mut self, size: i64) -> i64 {
        self.below(2 * size as usize + 1) as i64 - size
    }
}

/// Pulses of a gliding period through two resonances.
fn vowel(dice: &mut Dice, length: usize, size: i64) -> Vec<i64> {
    let (mut period, mut until_pulse) = (25 + dice.below(200), 0);
    let mut formants = [7400 + dice.within(400), 3000 + dice.within(4000)].map(|tap| (tap, 0, 0));
    let mut next = || {
        let mut sample = dice.within(size / 64);
        if until_pulse == 0 {
            period = (period + dice.below(5) - 2).max(18);
            (sample, until_pulse) = (size, period);
        }
        until_pulse -= 1;
        for (tap, last, before) in &mut formants {
            sample += (*tap * *last - 3800 * *before) >> 12;
            (*last, *before) = (sample, *last);
        }
        sample
    };
    (0..length).map(|_| next()).collect()
}

/// 400 frames: vowels from faint to clipped, pauses in noise, a tone, full scale and silence.
pub fn talk(band: Band) -> Vec<i16> {
    let (dice, frame) = (&mut Dice(26_073), band.frame_samples());
    let mut samples = Vec::new();
    for size in [600, 8, 2000, 60_000, 300, 1200] {
        for _ in 0..3 {
            samples.extend(vowel(dice, 8 * frame, size));
        }
        samples.extend((0..30 * frame).map(|_| dice.within(size.min(1000) / 8)));
    }
    let mut tone = (0, 9000);
    samples.extend((0..30 * frame).map(|_| {
        tone = (((7000 * tone.0) >> 12) - tone.1, tone.0);
        tone.0
    }));
    samples.extend((0..10 * frame).map(|n| if n / 23 % 2 == 0 { 32767 } else { -32768 }));
    samples.extend((0..10 * frame).map(|_| dice.within(32768)));
    samples.resize(400 * frame, 0);
    samples
        .into_iter()
        .map(|sample| sample.clamp(-32768, 32767) as i16)
        .collect()
}

/// The frames after a channel that garbles one in eight, and is down for long twice.
pub fn damaged(frames: &[SerialFrame]) -> Vec<SerialFrame> {
    let mut dice = Dice(26_091);
    let damage = |(index, frame): (usize, &SerialFrame)| match (index, dice.below(8)) {
        (115..123 | 195..255, _) => SerialFrame::new(NoData, frame.mode(), []),
        (_, 0) => {
            let kind = KINDS[dice.below(KINDS.len())];
            SerialFrame::new(
                kind,
                frame.mode(),
                frame.bits().map(|bit| bit != (dice.below(10) == 0)),
            )
        }
        _ => *frame,
    };
    frames.iter().enumerate().map(damage).collect()
}
