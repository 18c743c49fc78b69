//! What a sender does about loss: a lower mode, repeated frames, or a request to the peer.

use amr_rtp_payload::Cmr;

use super::congestion::backed_off;
use super::{Coder, Sender, at_most};
use crate::media::leg::Loss;
use crate::negotiate::Codec;

impl Sender {
    pub fn on_loss(&mut self, loss: Loss) {
        if let Some(fraction) = loss.outbound {
            self.on_outbound_loss(fraction);
        }
        if let Some(fraction) = loss.inbound {
            self.on_inbound_loss(fraction);
        }
    }

    fn on_outbound_loss(&mut self, fraction: f32) {
        self.outbound.on_loss(fraction);
        if let (Coder::Packets(packets), true) = (&mut self.coder, self.settings.adapt) {
            packets.encoder.expect_loss(fraction);
        }
        let level = if self.settings.adapt {
            self.outbound.level()
        } else {
            0
        };
        let repeats = if self.peer_knows_redundancy { level } else { 0 };
        let repeats = repeats.max(self.settings.redundancy);
        if let Some(amr) = self.amr() {
            amr.modes.back_off = level;
            amr.packetizer.set_redundancy(repeats);
        }
    }

    fn on_inbound_loss(&mut self, fraction: f32) {
        let before = self.inbound.level();
        self.inbound.on_loss(fraction);
        let level = self.inbound.level();
        if let Codec::Amr(fmtp) = self.codec()
            && self.settings.request_on_loss
            && level != before
        {
            let mode = at_most(
                fmtp.mode_set(),
                backed_off(fmtp.mode_set().highest(), level),
            );
            self.request(if level == 0 {
                Cmr::NONE
            } else {
                Cmr::request(mode)
            });
        }
    }
}
