//! The peer's event reports, gathered into one notice for each key (RFC 4733 2.5.2).

use std::time::{Duration, Instant};

use super::{Digit, EventReport};
use crate::media::task::Event;
use crate::media::wire::Timestamp;

/// A key whose reports stop for this long has lost its end.
const PATIENCE: Duration = Duration::from_millis(300);

struct Press {
    start: Timestamp,
    report: EventReport,
    /// The earlier segments of an event too long for one (2.5.1.3).
    earlier: Duration,
    heard: Instant,
    is_told: bool,
}

#[derive(Default)]
pub struct Listener(Option<Press>);

impl Listener {
    /// Takes the report in the peer's newest packet.
    pub fn on_report(
        &mut self,
        now: Instant,
        (start, marker): (Timestamp, bool),
        report: EventReport,
        tell: &mut impl FnMut(Event),
    ) {
        let same_key = self
            .0
            .as_mut()
            .filter(|press| press.report.code == report.code);
        match same_key {
            Some(press) if press.start == start => (press.report, press.heard) = (report, now),
            Some(press) if !press.is_told && !marker && press.report.duration.as_secs() > 0 => {
                press.earlier += press.report.duration;
                (press.start, press.report, press.heard) = (start, report, now);
            }
            _ => {
                self.finish(tell);
                self.0 = Some(Press {
                    start,
                    report,
                    earlier: Duration::ZERO,
                    heard: now,
                    is_told: false,
                });
            }
        }
        if report.has_ended {
            self.finish(tell);
        }
    }

    pub fn on_timeout(&mut self, now: Instant, tell: &mut impl FnMut(Event)) {
        if self
            .0
            .as_ref()
            .is_some_and(|press| now - press.heard >= PATIENCE)
        {
            self.finish(tell);
        }
    }

    fn finish(&mut self, tell: &mut impl FnMut(Event)) {
        if let Some(press) = &mut self.0
            && !std::mem::replace(&mut press.is_told, true)
            && let Some(digit) = Digit::from_code(press.report.code)
        {
            let duration = press.earlier + press.report.duration;
            tell(Event::Digit { digit, duration });
        }
    }
}
