//! A link in a snapshot: all that it has learned since its peer's SDP.

use std::net::IpAddr;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Link;
use crate::media::leg::connectivity::{Path, SavedPath};
use crate::media::leg::keys::{SavedContexts, SrtpContexts};
use crate::media::leg::latch::SavedLatch;
use crate::media::task::Component;
use crate::media::wire::{Sequence, Ssrc};
use crate::media::{Outdated, Resumption};

#[derive(Serialize, Deserialize)]
pub struct SavedLink {
    signalling_ip: Option<IpAddr>,
    latches: [SavedLatch; 2],
    sdes: SavedContexts,
    paths: Vec<SavedPath>,
}

impl Link {
    fn paths(&mut self) -> impl Iterator<Item = &mut Path> {
        self.connectivity.iter_mut().flat_map(|it| &mut it.paths)
    }

    /// Says that a new snapshot is needed, if there has been one.
    pub fn outdate_snapshot(&self) {
        self.outdated.iter().for_each(Outdated::raise);
    }

    /// Sees that the next snapshot has a stream of our own, even before its first packet.
    pub fn expect(&mut self, ssrc: Ssrc, first: Sequence) {
        if let Some(srtp) = self
            .contexts(Component::Rtp)
            .and_then(SrtpContexts::sending)
        {
            srtp.expect(ssrc, first);
        }
    }

    /// `pace` is the most packets a second that one SSRC is expected to send.
    pub fn save(&mut self, now: Instant, pace: u32, outdated: &Outdated) -> SavedLink {
        self.outdated = Some(outdated.clone());
        SavedLink {
            signalling_ip: self.latching.signalling_ip,
            latches: self.latches.each_ref().map(|it| it.save(now)),
            sdes: self.srtp.save(now, pace),
            paths: self.paths().map(|it| it.save(now, pace)).collect(),
        }
    }

    /// Call it once the link has its remote, and before any packet.
    pub fn resume(&mut self, saved: &SavedLink, at: Resumption) {
        self.latching.signalling_ip = self.latching.signalling_ip.or(saved.signalling_ip);
        for port in [Component::Rtp, Component::Rtcp] {
            let hosts = self.hosts(port);
            self.latches[port as usize].resume(&saved.latches[port as usize], &hosts, at);
        }
        self.srtp = SrtpContexts::resume(&saved.sdes, at);
        (self.srtp).set_keys(self.remote.as_ref().and_then(|it| it.srtp.as_deref()));
        for (path, saved) in self.paths().zip(&saved.paths) {
            path.resume(saved, at);
        }
    }

    /// Sends no more SRTP under any SSRC that a snapshot has.
    pub fn leave_saved_streams(&mut self) {
        self.srtp.leave_saved_streams();
        self.paths()
            .filter_map(Path::srtp)
            .for_each(SrtpContexts::leave_saved_streams);
    }
}
