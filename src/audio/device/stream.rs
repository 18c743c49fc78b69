//! Starting a cpal stream in the device's own format, with a ring at its callback.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, Sample, SampleFormat, Stream, StreamConfig};
use rtrb::{Consumer, Producer, RingBuffer};

use super::catalogue::find;
use super::pace::{Pace, Watch};
use crate::audio::sound::Role;
use crate::media::PcmFormat;

/// cpal tries again after most errors, and ALSA's PulseAudio plugin gives some as it starts. They
/// are a failure only if they keep coming for this long.
const RECOVERY_TIME: Duration = Duration::from_secs(3);

const ERROR_PAUSE: Duration = Duration::from_millis(2);

/// The error that stopped a stream.
type Failure = Arc<OnceLock<cpal::Error>>;

/// A stream, which stops when dropped.
pub struct Running {
    _stream: Stream,
    failure: Failure,
    is_strained: Arc<AtomicBool>,
}

impl Running {
    /// Its callbacks keep coming late.
    pub fn is_strained(&self) -> bool {
        self.is_strained.load(Ordering::Relaxed)
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.get().map(cpal::Error::to_string)
    }
}

/// A stream, the worker's end of its ring, and the format of what is in the ring.
pub type Started<Ring> = (Running, Ring, PcmFormat);

/// Calls `$build` with the Rust type of a sample format.
macro_rules! with_sample_type {
    ($format:expr, $build:ident $arguments:tt) => {
        match $format {
            SampleFormat::I8 => $build::<i8> $arguments,
            SampleFormat::I16 => $build::<i16> $arguments,
            SampleFormat::I24 => $build::<cpal::I24> $arguments,
            SampleFormat::I32 => $build::<i32> $arguments,
            SampleFormat::I64 => $build::<i64> $arguments,
            SampleFormat::U8 => $build::<u8> $arguments,
            SampleFormat::U16 => $build::<u16> $arguments,
            SampleFormat::U24 => $build::<cpal::U24> $arguments,
            SampleFormat::U32 => $build::<u32> $arguments,
            SampleFormat::U64 => $build::<u64> $arguments,
            SampleFormat::F32 => $build::<f32> $arguments,
            SampleFormat::F64 => $build::<f64> $arguments,
            other => bail!("its sample format, {other}, is not PCM"),
        }
    };
}

pub fn capture(id: Option<&str>, pace: Pace) -> Result<Started<Consumer<f32>>> {
    let device = find(Role::Microphone, id)?;
    let native = device.default_input_config()?;
    start(native.config(), pace, |config, failure, watch| {
        with_sample_type!(
            native.sample_format(),
            build_capture(&device, config, failure, watch)
        )
    })
}

pub fn playback(id: Option<&str>, pace: Pace) -> Result<Started<Producer<f32>>> {
    let device = find(Role::Speaker, id)?;
    let native = device.default_output_config()?;
    start(native.config(), pace, |config, failure, watch| {
        with_sample_type!(
            native.sample_format(),
            build_playback(&device, config, failure, watch)
        )
    })
}

/// Asks for a short buffer, and takes the device's own if that is refused.
fn start<Ring>(
    native: StreamConfig,
    pace: Pace,
    build: impl Fn(StreamConfig, &Failure, Watch) -> Result<(Stream, Ring)>,
) -> Result<Started<Ring>> {
    let prompt = StreamConfig {
        buffer_size: BufferSize::Fixed(
            native.sample_rate * pace.period().as_millis() as u32 / 1000,
        ),
        ..native
    };
    let (failure, is_strained) = (Failure::default(), Arc::<AtomicBool>::default());
    let attempt = |config| build(config, &failure, Watch::new(pace, is_strained.clone()));
    let (stream, ring) = attempt(prompt).or_else(|_| attempt(native))?;
    stream.play()?;
    let format = PcmFormat {
        rate: native.sample_rate,
        channels: native.channels.into(),
    };
    Ok((
        Running {
            _stream: stream,
            is_strained,
            failure,
        },
        ring,
        format,
    ))
}

fn build_capture<T: cpal::SizedSample>(
    device: &cpal::Device,
    config: StreamConfig,
    failure: &Failure,
    mut watch: Watch,
) -> Result<(Stream, Consumer<f32>)>
where
    f32: cpal::FromSample<T>,
{
    let (mut producer, consumer) = ring_of_a_second(config);
    let callback = move |samples: &[T], _: &_| {
        watch.on_callback(Instant::now());
        // All or nothing, so that channels keep their places.
        if let Ok(chunk) = producer.write_chunk_uninit(samples.len()) {
            chunk.fill_from_iter(samples.iter().map(|sample| sample.to_sample()));
        }
    };
    let stream = device.build_input_stream(config, callback, on_error(failure), None)?;
    Ok((stream, consumer))
}

fn build_playback<T: cpal::SizedSample + cpal::FromSample<f32>>(
    device: &cpal::Device,
    config: StreamConfig,
    failure: &Failure,
    mut watch: Watch,
) -> Result<(Stream, Producer<f32>)> {
    let (producer, mut consumer) = ring_of_a_second(config);
    let callback = move |samples: &mut [T], _: &_| {
        watch.on_callback(Instant::now());
        samples.fill(T::EQUILIBRIUM);
        if let Ok(chunk) = consumer.read_chunk(consumer.slots().min(samples.len())) {
            for (sample, value) in samples.iter_mut().zip(chunk) {
                *sample = value.to_sample();
            }
        }
    };
    let stream = device.build_output_stream(config, callback, on_error(failure), None)?;
    Ok((stream, producer))
}

fn ring_of_a_second(config: StreamConfig) -> (Producer<f32>, Consumer<f32>) {
    RingBuffer::new(config.sample_rate as usize * usize::from(config.channels))
}

fn on_error(failure: &Failure) -> impl FnMut(cpal::Error) + Send + 'static {
    let failure = Failure::clone(failure);
    let (mut run_began, mut latest) = (Instant::now(), Instant::now());
    move |error| {
        if latest.elapsed() > RECOVERY_TIME / 10 {
            run_began = Instant::now();
        }
        latest = Instant::now();
        let has_stopped = match error.kind() {
            ErrorKind::DeviceNotAvailable | ErrorKind::StreamInvalidated => true,
            ErrorKind::Xrun => false,
            _ => {
                // cpal tries again at once, which would take a whole core.
                std::thread::sleep(ERROR_PAUSE);
                run_began.elapsed() > RECOVERY_TIME
            }
        };
        if has_stopped {
            failure.get_or_init(|| error);
        }
    }
}
