//! Tests of the encoder and the decoder that need no data from outside.

mod any_input;
mod digests;
mod homing;
mod resources;
mod signals;

use amr_codec::{Band, Mode};

const BANDS: [Band; 2] = [Band::Narrow, Band::Wide];

fn every_mode() -> impl Iterator<Item = Mode> {
    BANDS.into_iter().flat_map(Band::modes)
}
