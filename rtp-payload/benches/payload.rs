//! Time and allocations to pack and to unpack a payload of one frame: `cargo bench -p amr-rtp-payload`.
//!
//! Each figure is the fastest of many short batches, which leaves out the machine's other work.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use amr_codec::{Band, Frame, FrameType, Mode};
use amr_rtp_payload::{Format, Header};

const LIMIT_NS: f64 = 100.0;
const BATCHES: usize = 300;
const CALLS_IN_BATCH: u32 = 5_000;

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

struct CountingAllocator;

#[expect(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn nanoseconds(mut call: impl FnMut()) -> f64 {
    let batch = |_| {
        let start = Instant::now();
        (0..CALLS_IN_BATCH).for_each(|_| call());
        start.elapsed().as_secs_f64() * 1e9 / f64::from(CALLS_IN_BATCH)
    };
    (0..BATCHES).map(batch).fold(f64::INFINITY, f64::min)
}

/// Prints one row, and returns whether it is within the limits.
fn measure(mode: Mode, framing: &str, format: Format) -> bool {
    let (band, frame_type) = (mode.band(), FrameType::Speech(mode));
    let octets = vec![0xa7; frame_type.octet_count(band)];
    let frames = [Frame::new(band, frame_type, &octets).unwrap()];
    let (mut buffer, mut length) = ([0; 128], 0);

    let before = ALLOCATIONS.load(Ordering::Relaxed);
    let pack = nanoseconds(|| {
        let (format, header, frames) = black_box((format, Header::default(), &frames[..]));
        length = format.pack(header, frames, black_box(&mut buffer)).unwrap();
    });
    let unpack = nanoseconds(|| {
        let payload = black_box(format)
            .unpack(black_box(&buffer[..length]))
            .unwrap();
        black_box(payload.header());
        for frame in payload.frames() {
            black_box(&frame);
        }
    });
    let allocations = ALLOCATIONS.load(Ordering::Relaxed) - before;

    let mode = format!("{mode:?}");
    println!("{mode:<14}{framing:<21}{pack:>8.1}{unpack:>11.1}{allocations:>13}");
    pack.max(unpack) < LIMIT_NS && allocations == 0
}

fn main() -> ExitCode {
    println!(
        "{:<14}{:<21} pack ns  unpack ns  allocations",
        "mode", "framing"
    );
    let mut is_within_limits = true;
    for (band, index) in [(Band::Narrow, 7), (Band::Wide, 2), (Band::Wide, 8)] {
        for (framing, format) in [
            ("bandwidth-efficient", Format::bandwidth_efficient(band)),
            ("octet-aligned", Format::octet_aligned(band)),
            (
                "octet-aligned, crc",
                Format::octet_aligned(band).with_crc(true),
            ),
        ] {
            is_within_limits &= measure(band.mode(index).unwrap(), framing, format);
        }
    }
    if is_within_limits {
        return ExitCode::SUCCESS;
    }
    eprintln!("a payload took {LIMIT_NS} ns or more, or allocated");
    ExitCode::FAILURE
}
