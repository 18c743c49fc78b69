//! Which mode to encode the next frame in (RFC 4867 4.3.1, 8.1).

use amr_codec::Mode;
use amr_rtp_payload::{Cmr, Fmtp, ModeSet};

use super::congestion::backed_off;

/// The highest mode of the set that is not above `bound`, or else its lowest.
pub fn at_most(set: ModeSet, bound: Mode) -> Mode {
    set.iter()
        .rfind(|mode| *mode <= bound)
        .unwrap_or(set.lowest())
}

pub struct ModeControl {
    set: ModeSet,
    period: i64,
    neighbours_only: bool,
    /// Our own bound on the mode.
    pub preferred: Option<Mode>,
    /// The level of congestion.
    pub back_off: usize,
    /// The peer's bound.
    requested: Option<Mode>,
    current: Mode,
    /// The peer has seen speech in the current mode, so one more step is a step to a neighbour.
    is_shown: bool,
}

impl ModeControl {
    pub fn new(fmtp: &Fmtp, preferred: Option<Mode>) -> Self {
        let mut control = Self {
            set: fmtp.mode_set(),
            period: i64::from(fmtp.mode_change_period()),
            neighbours_only: fmtp.mode_change_neighbor(),
            preferred,
            requested: None,
            back_off: 0,
            current: fmtp.mode_set().highest(),
            is_shown: false,
        };
        control.current = control.target();
        control
    }

    /// A request stands until the next. One outside the mode-set is ignored.
    pub fn on_request(&mut self, cmr: Cmr) {
        match cmr.mode(self.current.band()) {
            Some(mode) if self.set.contains(mode) => self.requested = Some(mode),
            None if cmr == Cmr::NONE => self.requested = None,
            _ => {}
        }
    }

    pub fn on_speech_sent(&mut self) {
        self.is_shown = true;
    }

    fn target(&self) -> Mode {
        let bounds = [self.preferred, self.requested].into_iter().flatten();
        let bound = backed_off(bounds.fold(self.set.highest(), Mode::min), self.back_off);
        at_most(self.set, bound)
    }

    pub fn mode_for(&mut self, slot: i64) -> Mode {
        let (current, target) = (self.current, self.target());
        let may_change = slot % self.period == 0 && (self.is_shown || !self.neighbours_only);
        if target != current && may_change {
            let neighbour = if target < current {
                self.set.iter().rfind(|mode| *mode < current)
            } else {
                self.set.iter().find(|mode| *mode > current)
            };
            self.current = neighbour.filter(|_| self.neighbours_only).unwrap_or(target);
            self.is_shown = false;
        }
        self.current
    }
}

#[cfg(test)]
mod tests {
    use amr_codec::Band;

    use super::*;

    fn control(fmtp: &str, preferred: Option<u8>) -> ModeControl {
        let fmtp = Fmtp::parse(Band::Wide, 1, fmtp).unwrap();
        ModeControl::new(&fmtp, preferred.and_then(|index| Band::Wide.mode(index)))
    }

    /// The modes of the speech frames in `slots`, after a request.
    fn modes(control: &mut ModeControl, cmr: u8, slots: std::ops::Range<i64>) -> Vec<u8> {
        control.on_request(Cmr::from_bits(cmr));
        let speak = |slot| {
            let mode = control.mode_for(slot);
            control.on_speech_sent();
            mode.index()
        };
        slots.map(speak).collect()
    }

    #[test]
    fn a_request_bounds_the_mode_until_it_is_lifted() {
        let mut control = control("", None);
        assert_eq!(modes(&mut control, 15, 0..1), [8]);
        assert_eq!(modes(&mut control, 2, 1..3), [2, 2]);
        assert_eq!(modes(&mut control, 15, 3..4), [8]);
    }

    #[test]
    fn a_request_outside_the_set_leaves_the_last_one_standing() {
        let mut control = control("mode-set=0,1,2,8", None);
        assert_eq!(modes(&mut control, 1, 0..1), [1]);
        assert_eq!(modes(&mut control, 4, 1..2), [1]);
        assert_eq!(modes(&mut control, 12, 2..3), [1]);
    }

    #[test]
    fn changes_come_every_second_frame_and_go_to_a_neighbour_in_the_set() {
        let fmtp = "mode-set=0,1,2,8;mode-change-period=2;mode-change-neighbor=1";
        let mut control = control(fmtp, None);
        assert_eq!(modes(&mut control, 15, 0..1), [8]);
        assert_eq!(modes(&mut control, 0, 1..8), [8, 2, 2, 1, 1, 0, 0]);
    }

    #[test]
    fn a_pause_hides_no_steps() {
        let mut control = control("mode-change-neighbor=1", None);
        assert_eq!(modes(&mut control, 15, 0..1), [8]);
        control.on_request(Cmr::from_bits(0));
        assert_eq!(
            (1..9).map(|slot| control.mode_for(slot).index()).min(),
            Some(7)
        );
    }

    #[test]
    fn the_preferred_mode_gives_way_to_the_set() {
        assert_eq!(modes(&mut control("mode-set=0,2,8", Some(4)), 8, 0..1), [2]);
        assert_eq!(modes(&mut control("mode-set=2,8", Some(0)), 15, 0..1), [2]);
    }
}
