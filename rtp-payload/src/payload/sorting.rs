//! Robust sorting order (4.4.4): every frame's first octet, then every second octet, and so on.

use amr_codec::Frame;

/// For each n, where octet n of the next frame lies in the speech data.
#[derive(Clone, Debug)]
pub(super) struct RobustOrder([u16; Frame::MAX_OCTETS]);

impl RobustOrder {
    /// From the length in octets of each frame of the payload.
    pub(super) fn new(lengths: impl Iterator<Item = usize>) -> Self {
        let mut places = [0; Frame::MAX_OCTETS];
        for length in lengths {
            // Octet n comes after each frame's first n octets.
            for (n, place) in (0..).zip(&mut places) {
                *place += (length as u16).min(n);
            }
        }
        Self(places)
    }

    pub(super) fn write(&mut self, frame: &[u8], data: &mut [u8]) {
        for (octet, place) in frame.iter().zip(&mut self.0) {
            data[usize::from(*place)] = *octet;
            *place += 1;
        }
    }

    pub(super) fn read(&mut self, data: &[u8], frame: &mut [u8]) {
        for (octet, place) in frame.iter_mut().zip(&mut self.0) {
            *octet = data[usize::from(*place)];
            *place += 1;
        }
    }
}
