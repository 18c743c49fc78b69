//! ICE candidates that come after their description (RFC 8840).

use super::Session;
use crate::negotiate::{Description, Trickled};
use crate::relay::Error;

impl Session {
    /// Each section of `fragment` names its stream by `mid`, or else by its place.
    pub async fn add_candidates(&self, side: usize, fragment: &Description) -> Result<(), Error> {
        for (place, section) in fragment.streams().enumerate() {
            let forks = self.forks.active();
            // Before its answer, a side has only the `mid` of our offer: the offerer's, or the place.
            let with_mid = |mid: &str| {
                let declared = [side, 1 - side].map(|side| forks.stream_with_mid(side, mid));
                declared[0].or(declared[1]).or(mid.parse().ok())
            };
            let index = section.mid().map_or(Some(place), with_mid);
            let stream = index.and_then(|index| self.streams.get(index)?.as_ref());
            if let Some((stream, trickled)) = stream.zip(Trickled::read(section)) {
                let added = (stream.bridge).with(move |bridge, now, _| {
                    bridge.add_candidates(side, trickled.ufrag, trickled.candidates, now)
                });
                added.await.ok_or(Error::Fault)?;
            }
        }
        Ok(())
    }
}
