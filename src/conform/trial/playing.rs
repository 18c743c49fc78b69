//! Makes scripts for a trial's call, and plays them in real time.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::Trial;
use super::reporting::Reporter;
use crate::conform::check::{Evidence, Outcome, Stop};
use crate::conform::heard::Heard;
use crate::conform::packet_log::End;
use crate::conform::script::{Packet, Packing, Script};
use crate::conform::speech::Clip;
use crate::conform::target::Role;
use crate::conform::wire::{Frame, Layout, Rtp, Timing};

const TICK: Duration = Duration::from_millis(20);
/// How long to listen after the last packet.
const LINGER_TICKS: usize = 15;
/// A mode that every mode-set of the checks holds.
pub const USUAL_MODE: u8 = 2;

impl Trial<'_> {
    pub fn layout(&self) -> Outcome<Layout> {
        self.sending
            .layout()
            .ok_or_else(|| Stop::came(format!("an answer that takes {}", self.sending), &[]))
    }

    pub fn pack(&self, frames: &[Frame], packing: Packing) -> Outcome<Script> {
        Ok(Script::amr(&self.sending, self.layout()?, frames, packing))
    }

    /// A clip in a mode that the answer allows.
    pub fn frames(&self, clip: Clip) -> Outcome<Vec<Frame>> {
        let band = self.layout()?.band;
        let answered = self
            .answer
            .formats()
            .into_iter()
            .find(|format| format.number == self.sending.number);
        let allowed = answered
            .unwrap_or(self.sending.clone())
            .mode_set()
            .filter(|modes| !modes.contains(&USUAL_MODE));
        let mode = allowed.and_then(|modes| band.mode(*modes.first()?));
        Ok(clip.frames(band, mode.map_or(USUAL_MODE, |mode| mode.index())))
    }

    pub fn script(&self, clip: Clip) -> Outcome<Script> {
        self.pack(&self.frames(clip)?, Packing::SINGLE)
    }

    pub fn speak(&mut self, clip: Clip) -> Outcome<Heard> {
        self.play(&self.script(clip)?)
    }

    pub fn play(&mut self, script: &Script) -> Outcome<Heard> {
        self.play_until(script, |_| false)
    }

    /// Sends in real time, and stops early once `is_enough`.
    pub fn play_until(
        &mut self,
        script: &Script,
        is_enough: impl Fn(&Heard) -> bool,
    ) -> Outcome<Heard> {
        let destination = self
            .destination
            .ok_or(Stop::came("an answer with no address for media", &[]))?;
        let bare = self.target.link.bare();
        let datagrams = bare.map_or_else(
            || script.datagrams(),
            |bare| bare.carry_on(script).datagrams(),
        );
        let sample = datagrams
            .get(datagrams.len() / 4)
            .map(|(_, octets)| octets.clone());
        self.sent = Evidence {
            words: script.words(),
            octets: sample.unwrap_or_default(),
        };
        let listener = if self.target.link.role() == Role::Relay {
            End::Far
        } else {
            End::Near
        };
        let mut heard = Heard {
            format: self.hearing.clone(),
            ..Heard::default()
        };
        let (mut due, mut waiting) = (Instant::now(), datagrams.iter().peekable());
        let mut reporter = Reporter::default();
        for tick in 0..script.ticks() + LINGER_TICKS {
            self.has_stalled |= due.elapsed() > TICK;
            for (_, command, keys) in script.cues.iter().filter(|cue| cue.0 == tick) {
                self.request(command, keys.clone())?;
            }
            while let Some((_, octets)) = waiting.next_if(|(at, _)| *at <= tick) {
                self.packets.send(false, destination, octets)?;
                heard
                    .sent
                    .extend(Rtp::read(octets).map(|rtp| Timing::of(&rtp, Instant::now())));
            }
            if let Some(port) = self.rtcp_port
                && let Some(report) = reporter.poll(tick, &mut heard, self.sending.clock_rate())
            {
                self.packets
                    .send(true, SocketAddr::new(destination.ip(), port), &report)?;
            }
            due += TICK;
            for datagram in self
                .packets
                .receive_until(due)?
                .into_iter()
                .filter(|datagram| datagram.end == listener)
            {
                if Some(datagram.socket) == self.third_party {
                    heard.aside.push((tick, datagram.octets));
                } else if datagram.is_rtcp {
                    heard.reports.push((datagram.time, datagram.octets));
                } else if let Some(rtp) = Rtp::read(&datagram.octets) {
                    reporter
                        .received
                        .extend((listener == End::Near).then(|| Timing::of(&rtp, datagram.time)));
                    heard.packets.push(Packet { tick, rtp });
                }
            }
            if is_enough(&heard) {
                self.sent.words += &format!(", stopped after {} ms", (tick + 1) * 20);
                break;
            }
        }
        bare.inspect(|bare| bare.note_sent(&heard.sent));
        Ok(heard)
    }
}
