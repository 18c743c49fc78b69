//! Loss concealment for codecs that have none: the last pitch period, repeated as it fades.

/// The pitch periods searched, and the stretch compared to find one.
const SHORTEST_PERIOD_MS: usize = 5;
const LONGEST_PERIOD_MS: usize = 15;
const MATCH_MS: usize = 20;
/// Full level for this long, then a straight fade to nothing, as in G.711 appendix I.
const HOLD_MS: usize = 10;
const FADE_MS: usize = 50;
/// The cross-fade back to real audio.
const BLEND_MS: usize = 4;

pub struct Concealment {
    samples_per_ms: usize,
    history: Box<[i16]>,
    period: usize,
    /// Samples made up since the last that were received.
    made_up: usize,
}

impl Concealment {
    pub fn new(sample_rate: u32) -> Self {
        let samples_per_ms = sample_rate as usize / 1_000;
        Self {
            samples_per_ms,
            history: vec![0; (MATCH_MS + LONGEST_PERIOD_MS) * samples_per_ms].into(),
            period: 1,
            made_up: 0,
        }
    }

    pub fn on_received(&mut self, pcm: &mut [i16]) {
        if self.made_up > 0 {
            let blend = (BLEND_MS * self.samples_per_ms) as i32;
            for (step, sample) in (0..blend).zip(pcm.iter_mut()) {
                let mixed = i32::from(*sample) * step + self.next_sample() * (blend - step);
                *sample = (mixed / blend) as i16;
            }
            self.made_up = 0;
        }
        self.history.copy_within(pcm.len().., 0);
        let kept = self.history.len() - pcm.len();
        self.history[kept..].copy_from_slice(pcm);
    }

    pub fn conceal(&mut self, pcm: &mut [i16]) {
        if self.made_up == 0 {
            self.period = self.pitch_period();
        }
        pcm.fill_with(|| self.next_sample() as i16);
    }

    fn next_sample(&mut self) -> i32 {
        let fade = FADE_MS * self.samples_per_ms;
        let end = HOLD_MS * self.samples_per_ms + fade;
        let level = (end - self.made_up).min(fade);
        let sample = self.history[self.history.len() - self.period + self.made_up % self.period];
        self.made_up = end.min(self.made_up + 1);
        i32::from(sample) * level as i32 / fade as i32
    }

    /// The lag at which the history differs least from itself.
    fn pitch_period(&self) -> usize {
        let start = self.history.len() - MATCH_MS * self.samples_per_ms;
        let difference = |lag: &usize| -> u32 {
            let pairs = self.history[start..]
                .iter()
                .zip(&self.history[start - lag..]);
            pairs.map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
        };
        let lags = SHORTEST_PERIOD_MS * self.samples_per_ms..=start;
        lags.min_by_key(difference).unwrap_or(start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_voice_is_continued_and_then_fades_out() {
        let voice = |n: usize| (n % 57) as i16 * 100 - 2_800;
        let mut concealment = Concealment::new(8_000);
        for block in 0..2 {
            concealment.on_received(&mut std::array::from_fn::<_, 160, _>(|n| {
                voice(block * 160 + n)
            }));
        }
        let mut pcm = [0; 160];
        concealment.conceal(&mut pcm);
        assert!((0..80).all(|n| pcm[n] == voice(320 + n)));
        for _ in 0..3 {
            concealment.conceal(&mut pcm);
        }
        assert_eq!(pcm, [0; 160]);
    }
}
