//! How far to back off, from the loss in successive reports (RFC 4867 3.7.1, 6).

use amr_codec::Mode;

/// The loss at which each level of protection begins.
const THRESHOLDS: [f32; 2] = [0.03, 0.15];
/// A level ends after this many reports with under half its threshold.
const CALM_REPORTS: u8 = 2;

#[derive(Default)]
pub struct Congestion {
    level: usize,
    calm_reports: u8,
}

impl Congestion {
    pub fn on_loss(&mut self, fraction: f32) {
        let called_for = THRESHOLDS.iter().filter(|&&t| fraction >= t).count();
        self.level = self.level.max(called_for);
        let is_calm = self.level > 0 && fraction < THRESHOLDS[self.level - 1] / 2.0;
        self.calm_reports = if is_calm { self.calm_reports + 1 } else { 0 };
        if self.calm_reports == CALM_REPORTS {
            (self.level, self.calm_reports) = (self.level - 1, 0);
        }
    }

    /// How many times to repeat each frame: 0 when all is well.
    pub fn level(&self) -> usize {
        self.level
    }
}

/// The highest mode that, sent `1 + level` times, takes no more than `mode` sent once.
pub fn backed_off(mode: Mode, level: usize) -> Mode {
    let fits = |lower: &Mode| lower.frame_bits() * (1 + level) <= mode.frame_bits();
    mode.band()
        .modes()
        .rfind(fits)
        .unwrap_or(mode.band().lowest_mode())
}
