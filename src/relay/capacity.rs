//! How many calls this machine can transcode.
//!
//! A burst of calls is set up before any of its media flows, so the workers' load cannot tell. The
//! cost is measured once instead, and each call that will transcode takes its share in advance.

use std::time::{Duration, Instant};

use amr_codec::{Band, Decoder, Encoder};

use crate::media::FRAME;

/// The share of each worker that transcoding may take. The rest is for cold caches, for calls
/// between the two AMR bands, and for the other calls.
const SHARE: f64 = 0.6;
/// Resampling, G.711, and four packets through the kernel.
const OTHER_COSTS: Duration = Duration::from_micros(40);
const FRAMES_MEASURED: usize = 25;

pub fn transcoded_calls(workers: usize) -> usize {
    let (band, mut rng) = (Band::Wide, fastrand::Rng::with_seed(1));
    let (mut encoder, mut decoder) = (Encoder::with_dtx(band), Decoder::new(band));
    let mut costs = [(); FRAMES_MEASURED].map(|()| {
        let mut pcm: [i16; 320] =
            std::array::from_fn(|n| (n % 80) as i16 * 60 + rng.i16(-3_000..0));
        let start = Instant::now();
        let frame = encoder.encode(band.highest_mode(), &pcm);
        frame
            .and_then(|frame| decoder.decode(&frame, &mut pcm))
            .expect("all is of the band");
        start.elapsed()
    });
    costs.sort_unstable();
    let calls_a_worker = SHARE * FRAME.div_duration_f64(costs[FRAMES_MEASURED / 2] + OTHER_COSTS);
    ((calls_a_worker * workers as f64) as usize).max(1)
}
