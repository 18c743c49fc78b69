//! The keys that either side presses, heard in every way across a bridge.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Instant;

use super::copy::Arrival;
use crate::media::digits::{EventReport, Key, Listener};
use crate::media::leg::Received;
use crate::media::task::Event;
use crate::media::wire::Timestamp;

/// A key that a side has pressed and released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Press {
    pub side: usize,
    pub key: Key,
    /// Where its packets came from. A key that came by signalling has none.
    pub source: Option<IpAddr>,
    /// It came while digits were blocked, so it is a secret.
    pub is_blocked: bool,
}

/// Is told of every key. It must not block.
pub trait PressSink: Send {
    fn write(&mut self, press: Press);
}

#[derive(Default)]
pub struct DigitWatch {
    listeners: [Listener; 2],
    /// Blocked keys are kept apart, so that one whose end is lost is still told as blocked.
    blocked: Option<Box<[Listener; 2]>>,
    volumes: [u8; 2],
    /// Tones have no timestamp to tell two keys apart, so they are counted.
    tones: [u32; 2],
    pub sources: [Option<IpAddr>; 2],
    pub has_heard_events: [bool; 2],
    /// The keys that were not blocked.
    pub events: VecDeque<Event>,
    pub sink: Option<Box<dyn PressSink>>,
}

impl DigitWatch {
    pub fn new() -> Self {
        Self {
            listeners: [0, 1].map(Listener::on_leg),
            // One packet can end a key that lost its end, and another.
            events: VecDeque::with_capacity(2),
            ..Self::default()
        }
    }

    /// Gives whether the packet is a telephone-event.
    pub fn hear(&mut self, now: Instant, from: usize, arrival: &Arrival<'_>) -> bool {
        self.hear_event(now, from, arrival, false)
    }

    pub fn hear_blocked(&mut self, now: Instant, from: usize, arrival: &Arrival<'_>) {
        self.hear_event(now, from, arrival, true);
    }

    fn hear_event(
        &mut self,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        is_blocked: bool,
    ) -> bool {
        let Received::Media(incoming) = &arrival.received else {
            return false;
        };
        let Some(report) = incoming.event() else {
            return false;
        };
        (self.sources[from], self.has_heard_events[from]) = (Some(arrival.source.ip()), true);
        if incoming.order.is_newest {
            let header = (incoming.packet.timestamp, incoming.packet.marker);
            self.volumes[from] = report.volume;
            self.listen(from, is_blocked, |it, mut tell| {
                it.on_report(now, header, report, &mut tell)
            });
        }
        true
    }

    /// Gives what stands for the key's timestamp. The tones of a side that sends events too are not
    /// told, since they are the same keys.
    pub fn hear_tone(
        &mut self,
        now: Instant,
        from: usize,
        report: EventReport,
        is_new: bool,
        is_blocked: bool,
    ) -> Timestamp {
        self.tones[from] = self.tones[from].wrapping_add(is_new.into());
        let start = Timestamp(self.tones[from]);
        if !self.has_heard_events[from] {
            self.volumes[from] = report.volume;
            self.listen(from, is_blocked, |it, mut tell| {
                it.on_report(now, (start, is_new), report, &mut tell)
            });
        }
        start
    }

    /// Runs `step` on a listener, and passes on the keys that it tells of.
    fn listen(
        &mut self,
        side: usize,
        is_blocked: bool,
        step: impl FnOnce(&mut Listener, &mut dyn FnMut(Event)),
    ) {
        let listeners = match is_blocked {
            true => (self.blocked).get_or_insert_with(|| [0, 1].map(Listener::on_leg).into()),
            false => &mut self.listeners,
        };
        step(&mut listeners[side], &mut |event| {
            let Event::Digit {
                digit, duration, ..
            } = event
            else {
                return;
            };
            let key = Key {
                volume: self.volumes[side],
                ..Key::new(digit, duration)
            };
            if let Some(sink) = &mut self.sink {
                sink.write(Press {
                    side,
                    key,
                    source: self.sources[side],
                    is_blocked,
                });
            }
            if !is_blocked {
                self.events.push_back(event);
            }
        });
    }

    pub fn on_timeout(&mut self, now: Instant) {
        for side in 0..2 {
            self.listen(side, false, |it, mut tell| it.on_timeout(now, &mut tell));
            if self.blocked.is_some() {
                self.listen(side, true, |it, mut tell| it.on_timeout(now, &mut tell));
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let blocked = self.blocked.iter().flat_map(|it| it.iter());
        let listeners = self.listeners.iter().chain(blocked);
        listeners.filter_map(Listener::deadline).min()
    }
}
