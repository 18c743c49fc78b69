//! CPU time a frame, in every mode, beside opencore-amr, vo-amrwbenc and ffmpeg's own decoders.
//!
//! Arguments, if any, choose modes by name: `cargo bench -p amr-codec -- "AMR-WB 12.65"`.

#[expect(unsafe_code, reason = "the other codecs are C libraries")]
mod peers;

use std::hint::black_box;
use std::{env, fs};

use amr_codec::{Band, Decoder, Encoder, Frame, Mode, simd_path};
use rustix::time::{ClockId, clock_gettime};
use test_support::Audio;

use self::peers::{Ffmpeg, PeerDecoder, PeerEncoder};

/// Five sentences of a LibriVox recording, from Debian's pocketsphinx-testdata.
const SPEECH: &str = "/usr/share/pocketsphinx/test/data/librivox";
/// The codecs take turns at this many frames, so that all meet the same load on the machine.
const TURN: usize = 50;
/// The speech is coded this often, and the best time of each turn counts.
const ROUNDS: usize = 7;

fn speech(band: Band) -> Vec<i16> {
    let entries = fs::read_dir(SPEECH).expect("`make bench` installs the speech");
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "wav"));
    paths.sort();
    let read = |path| Audio::read_wav(path).resampled(band.sample_rate()).samples;
    paths.iter().flat_map(read).collect()
}

/// Microseconds of this thread's CPU time for all the items.
fn time<T>(items: &[T], work: impl FnMut(&T)) -> f64 {
    let now = || {
        let time = clock_gettime(ClockId::ThreadCPUTime);
        time.tv_sec as f64 * 1e6 + time.tv_nsec as f64 / 1e3
    };
    let start = now();
    items.iter().for_each(work);
    now() - start
}

/// For each turn: our encoder and the peer's; our decoder, the peer's and ffmpeg's.
fn round(mode: Mode, input: &[&[i16]], frames: &[Frame]) -> Vec<[f64; 5]> {
    let band = mode.band();
    let stored = |frame: &Frame| [&[mode.index() << 3 | 4], frame.octets()].concat();
    let stored: Vec<_> = frames.iter().map(stored).collect();
    let (mut encoder, mut decoder) = (Encoder::new(band), Decoder::new(band));
    let (mut peer_encoder, mut peer_decoder) = (PeerEncoder::new(band), PeerDecoder::new(band));
    let mut ffmpeg = Ffmpeg::new(band);
    let packets: Vec<_> = stored.iter().map(|frame| Ffmpeg::packet(frame)).collect();
    let mut pcm = vec![0; band.frame_samples()];
    let turn = |start: usize| {
        let turn = start..input.len().min(start + TURN);
        [
            time(&input[turn.clone()], |pcm| {
                _ = black_box(encoder.encode(mode, pcm).unwrap())
            }),
            time(&input[turn.clone()], |pcm| peer_encoder.encode(mode, pcm)),
            time(&frames[turn.clone()], |frame| {
                decoder.decode(frame, black_box(&mut pcm)).unwrap()
            }),
            time(&stored[turn.clone()], |frame| peer_decoder.decode(frame)),
            time(&packets[turn], |packet| ffmpeg.decode(packet)),
        ]
    };
    (0..input.len()).step_by(TURN).map(turn).collect()
}

/// The same five, in microseconds a frame.
fn measure(mode: Mode, input: &[&[i16]]) -> [f64; 5] {
    let mut encoder = Encoder::new(mode.band());
    let frames: Vec<_> = input
        .iter()
        .map(|pcm| encoder.encode(mode, pcm).unwrap())
        .collect();
    let rounds: Vec<_> = (0..ROUNDS).map(|_| round(mode, input, &frames)).collect();
    std::array::from_fn(|codec| {
        let best = |turn: usize| {
            rounds
                .iter()
                .map(|round| round[turn][codec])
                .fold(f64::MAX, f64::min)
        };
        (0..rounds[0].len()).map(best).sum::<f64>() / input.len() as f64
    })
}

fn main() {
    let chosen: Vec<_> = env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    println!(
        "Microseconds a frame, on the {} path, and how many times faster ours is.\n",
        simd_path()
    );
    println!("| Mode | Encode | Baseline | Ratio | Decode | Baseline | Ratio | ffmpeg | Ratio |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for band in [Band::Narrow, Band::Wide] {
        let speech = speech(band);
        let input: Vec<_> = speech.chunks_exact(band.frame_samples()).collect();
        for mode in band.modes() {
            if !chosen.is_empty() && !chosen.contains(&format!("{mode:?}")) {
                continue;
            }
            let [encode, peer_encode, decode, peer_decode, ffmpeg] = measure(mode, &input);
            let beside = |ours: f64, theirs: f64| format!("{theirs:.1} | {:.1}", theirs / ours);
            println!(
                "| {mode:?} | {encode:.1} | {} | {decode:.1} | {} | {} |",
                beside(encode, peer_encode),
                beside(decode, peer_decode),
                beside(decode, ffmpeg)
            );
        }
    }
}
