//! ICE candidates that come in INFO requests, after their description (RFC 8840).

use anyhow::{Context, Result};

use super::stream::{MEDIA_FAULT, Stream};
use crate::negotiate::{Description, Trickled};

/// A caller trickles while we ring, and there is no media yet to take its candidates.
const MAX_WAITING: usize = 16;

impl Stream {
    /// A fragment that cannot be read is ignored, since the peer's own checks may still find us.
    pub async fn on_fragment(&mut self, text: &str) -> Result<()> {
        if let Ok(fragment) = Description::parse_fragment(text) {
            self.trickled
                .extend(fragment.streams().filter_map(Trickled::read));
            (self.trickled).drain(..self.trickled.len().saturating_sub(MAX_WAITING));
        }
        self.pass_candidates_on().await
    }

    pub(super) async fn pass_candidates_on(&mut self) -> Result<()> {
        let Some(running) = self.running.as_ref().filter(|_| !self.trickled.is_empty()) else {
            return Ok(());
        };
        let transport = self.agreed().and_then(|agreed| agreed.transport.as_ref());
        let ours = transport.and_then(|it| it.ours.mid.clone());
        let mut trickled = std::mem::take(&mut self.trickled);
        trickled.retain(|it| it.mid.is_none() || ours.is_none() || it.mid == ours);
        let added = running.endpoint.with(move |endpoint, now, _| {
            for section in trickled {
                endpoint.add_candidates(section.ufrag, section.candidates, now);
            }
        });
        added.await.context(MEDIA_FAULT)
    }
}
