//! One packet's way across: forwarded, through a lane, or left out.

use std::time::Instant;

use super::Bridge;
use super::copy::Arrival;
use super::forward::Verdict;
use super::lane::Exit;
use crate::media::leg::{FIXED_HEADER, Incoming, Received};
use crate::media::task::{Component, Outlet};

impl Bridge {
    pub(super) fn admit(
        &mut self,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        out: &mut dyn Outlet,
    ) {
        self.record(from, arrival);
        self.carry(now, from, arrival, out);
    }

    pub(super) fn record(&mut self, from: usize, arrival: &Arrival<'_>) {
        if let Some(recorder) = &mut self.recorder {
            recorder.write(from, arrival.source, arrival.octets);
        }
    }

    pub(super) fn carry(
        &mut self,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        out: &mut dyn Outlet,
    ) {
        let received = &arrival.received;
        if self.digits.hear(now, from, arrival) && self.withholds_digits[1 - from] {
            return self.withhold(now, from, arrival, out);
        }
        let gives_way = match received {
            Received::Media(incoming) => {
                self.take_request(from, incoming);
                self.gives_way_to_prompt(now, from, incoming, out)
            }
            Received::Report | Received::MalformedReport => false,
            _ => self.is_playing_to(1 - from),
        };
        let Some(plan) = &self.plan else {
            return;
        };
        if gives_way || (plan.is_early && from == plan.offerer) {
            return;
        }
        if self.lanes.is_none() {
            if self.forwarders[from].awaits_splice {
                self.legs[1 - from].link.outdate_snapshot();
            }
            let verdict = match received {
                Received::Flawed(_, None) if arrival.octets.len() < FIXED_HEADER => Verdict::Drop,
                _ if plan.forwards => self.forwarders[from].judge(now, received, plan, from),
                Received::Media(_) => Verdict::Convert,
                _ => Verdict::Drop,
            };
            match verdict {
                Verdict::Pass(content) => {
                    self.count_as_forwarded(now, from, arrival);
                    self.precedents.note(from, arrival.source, received);
                    let far = &mut self.legs[1 - from];
                    return match content {
                        Component::Rtp => self.forwarders[from].send(now, arrival, far, out),
                        Component::Rtcp => far.forward_report(now, arrival.octets, out),
                    };
                }
                Verdict::Drop => return,
                Verdict::Convert => {
                    self.terminate(now, out);
                    if let Received::Media(incoming) = received {
                        self.take_request(from, incoming);
                    }
                }
            }
        }
        match (received, &mut self.lanes) {
            (Received::Media(incoming), _) => self.pass_through_lane(now, from, incoming, out),
            (Received::Report, Some(lanes)) => lanes[1 - from].on_loss(self.legs[from].take_loss()),
            _ => {}
        }
    }

    /// Leaves a packet out, in such a way that the far side sees no loss.
    pub(super) fn withhold(
        &mut self,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        out: &mut dyn Outlet,
    ) {
        let is_playing = self.is_playing_to(1 - from);
        if let Received::Media(incoming) = &arrival.received {
            self.take_request(from, incoming);
        }
        match (&arrival.received, &mut self.lanes) {
            (received, None) => {
                // Video keeps its numbers, since its receiver asks for lost packets by them.
                if self.plan.as_ref().is_some_and(|plan| plan.is_audio()) && !is_playing {
                    self.forwarders[from].skip(now, received);
                }
                self.count_as_forwarded(now, from, arrival);
            }
            (Received::Media(incoming), Some(lanes)) if !is_playing => {
                lanes[from].skip(incoming, &mut Exit::new(&mut self.legs[1 - from], now, out));
            }
            _ => {}
        }
    }

    fn count_as_forwarded(&mut self, now: Instant, from: usize, arrival: &Arrival<'_>) {
        let payload = (arrival.received.packet()).map_or(arrival.octets, |packet| packet.payload);
        self.legs[from].count_as_forwarded(now, &arrival.received, payload);
    }

    /// A side's CMR bounds whatever we encode for it.
    fn take_request(&mut self, from: usize, incoming: &Incoming<'_>) {
        if let Some(player) = &mut self.players[from] {
            player.on_request(incoming);
        }
        if let Some((lanes, cmr)) = self.lanes.as_mut().zip(incoming.request()) {
            lanes[1 - from].sender.on_request(cmr);
        }
    }

    pub(super) fn pass_through_lane(
        &mut self,
        now: Instant,
        from: usize,
        incoming: &Incoming<'_>,
        out: &mut dyn Outlet,
    ) {
        let hears_prompt = self.is_playing_to(from);
        let Some(lanes) = &mut self.lanes else {
            return;
        };
        let reencoded = lanes[from].reencoded();
        lanes[from].on_packet(incoming, &mut Exit::new(&mut self.legs[1 - from], now, out));
        if lanes[from].reencoded() > reencoded && !hears_prompt {
            lanes[1 - from].repeat_request(&mut Exit::new(&mut self.legs[from], now, out));
        }
    }
}
