//! Changing the sample rate, a chunk at a time and without allocating.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Async, FixedAsync, Resampler as _, SincInterpolationParameters, SincInterpolationType,
    WindowFunction, calculate_cutoff,
};

/// The filter's length at the lower rate. It keeps the telephone band and delays by half of this.
const TAPS: usize = 96;
const WINDOW: WindowFunction = WindowFunction::Blackman;
/// Room for [`Resampler::trim`].
const MAX_TRIM: f64 = 1.01;

pub struct Resampler {
    inner: Async<f32>,
    delay_samples: usize,
    output: Vec<f32>,
}

impl Resampler {
    /// Works in chunks of 20 ms, whose length is exact on the `fixed` side.
    pub fn new(from: u32, to: u32, channels: usize, fixed: FixedAsync) -> anyhow::Result<Self> {
        let ratio = f64::from(to) / f64::from(from);
        let taps = ((TAPS as f64 / ratio.min(1.0)) as usize).next_multiple_of(8);
        let filter = SincInterpolationParameters::new(taps, WINDOW)
            .f_cutoff(calculate_cutoff(TAPS, WINDOW))
            .oversampling_factor(128)
            .interpolation(SincInterpolationType::Linear);
        let chunk = match fixed {
            FixedAsync::Input => from / 50,
            FixedAsync::Output => to / 50,
        };
        let inner = Async::new_sinc(ratio, MAX_TRIM, &filter, chunk as usize, channels, fixed)?;
        let output = vec![0.0; inner.output_frames_max() * channels];
        // Half the filter, less the step before the first output, which rubato's figure omits.
        let delay = (taps as f64 / 2.0 * ratio).round() as usize - 1;
        Ok(Self {
            inner,
            delay_samples: delay * channels,
            output,
        })
    }

    /// The samples that the next chunk must hold, all channels together.
    pub fn samples_wanted(&self) -> usize {
        self.inner.input_frames_next() * self.inner.nbr_channels()
    }

    /// The samples that come out before the first that went in, all channels together.
    pub fn delay_samples(&self) -> usize {
        self.delay_samples
    }

    /// Makes `share` more output from the same input: 0.001 is 1,000 ppm.
    #[cfg(feature = "devices")]
    pub fn trim(&mut self, share: f64) {
        use rubato::Adjustable;
        self.inner
            .set_resample_ratio_relative(1.0 + share, false)
            .expect("the trim is within MAX_TRIM");
    }

    /// Converts a chunk of [`Self::samples_wanted`] samples.
    pub fn convert(&mut self, input: &[f32]) -> &[f32] {
        let channels = self.inner.nbr_channels();
        let room = self.output.len() / channels;
        let input = InterleavedSlice::new(input, channels, input.len() / channels);
        let output = InterleavedSlice::new_mut(&mut self.output, channels, room);
        let (input, mut output) = input.ok().zip(output.ok()).expect("the lengths agree");
        let (_, made) = self
            .inner
            .process_into_buffer(&input, &mut output, None)
            .expect("the chunk is of the size wanted");
        &self.output[..made * channels]
    }
}
