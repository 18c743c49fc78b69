//! Video that shares this audio's ports and keys on both legs. It crosses as it is, whatever is
//! done to the audio.

use std::time::Instant;

use super::Bridge;
use super::copy::Arrival;
use super::screen::Muting;
use crate::media::leg::{Flaw, Received};
use crate::media::task::Outlet;

impl Bridge {
    /// Returns false if the audio has still to take the packet.
    pub(super) fn carry_bundled(
        &mut self,
        now: Instant,
        from: usize,
        arrival: &Arrival<'_>,
        out: &mut dyn Outlet,
    ) -> bool {
        let Some(plan) = self.plan.as_ref().filter(|plan| !plan.bundled.is_empty()) else {
            return false;
        };
        match &arrival.received {
            Received::Flawed(Flaw::UnknownType, Some(packet))
                if plan.bundled.contains(&packet.payload_type) =>
            {
                let mutings = (self.screens[from].as_ref()).map(|screen| screen.mutings());
                let [is_recorded, is_sent] =
                    mutings.unwrap_or_default().map(|it| it == Muting::Off);
                self.legs[from].count_as_forwarded(now, &arrival.received, packet.payload);
                if is_recorded {
                    self.record(from, arrival);
                }
                if is_sent {
                    self.legs[1 - from].forward(now, arrival.octets, packet.payload, out);
                }
                true
            }
            // Lanes keep reports to themselves, and the video needs its feedback.
            Received::Report if self.lanes.is_some() => {
                self.legs[1 - from].forward_report(now, arrival.octets, out);
                false
            }
            _ => false,
        }
    }
}
