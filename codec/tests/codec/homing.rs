//! The frames that put an encoder or a decoder back in its initial state (TS 26.173 5).

use amr_codec::{Band, Decoder, Encoder, Mode, SerialFrame, SerialKind};

use crate::every_mode;
use crate::signals::talk;

/// TS 26.173 table 9: the decoder's homing frames, in words of 15 bits.
const TABLE_9: [&[u16]; 9] = [
    &[3168, 29954, 29213, 16121, 64, 13440, 30624, 16430, 19008],
    &[
        3168, 31665, 9943, 9123, 15599, 4358, 20248, 2048, 17040, 27787, 16816, 13888,
    ],
    &[
        3168, 31665, 9943, 9128, 3647, 8129, 30930, 27926, 18880, 12319, 496, 1042, 4061, 20446,
        25629, 28069, 13948,
    ],
    &[
        3168, 31665, 9943, 9131, 24815, 655, 26616, 26764, 7238, 19136, 6144, 88, 4158, 25733,
        30567, 30494, 221, 20321, 17823,
    ],
    &[
        3168, 31665, 9943, 9131, 24815, 700, 3824, 7271, 26400, 9528, 6594, 26112, 108, 2068,
        12867, 16317, 23035, 24632, 7528, 1752, 6759, 24576,
    ],
    &[
        3168, 31665, 9943, 9135, 14787, 14423, 30477, 24927, 25345, 30154, 916, 5728, 18978, 2048,
        528, 16449, 2436, 3581, 23527, 29479, 8237, 16810, 27091, 19052, 0,
    ],
    &[
        3168, 31665, 9943, 9129, 8637, 31807, 24646, 736, 28643, 2977, 2566, 25564, 12930, 13960,
        2048, 834, 3270, 4100, 26920, 16237, 31227, 17667, 15059, 20589, 30249, 29123, 0,
    ],
    &[
        3168, 31665, 9943, 9132, 16748, 3202, 28179, 16317, 30590, 15857, 19960, 8818, 21711,
        21538, 4260, 16690, 20224, 3666, 4194, 9497, 16320, 15388, 5755, 31551, 14080, 3574, 15932,
        50, 23392, 26053, 31216,
    ],
    &[
        3168, 31665, 9943, 9134, 24776, 5857, 18475, 28535, 29662, 14321, 16725, 4396, 29353,
        10003, 17068, 20504, 720, 0, 8465, 12581, 28863, 24774, 9709, 26043, 7941, 27649, 13965,
        15236, 18026, 22047, 16681, 3968,
    ],
];

fn from_table_9(mode: Mode) -> SerialFrame {
    let words = TABLE_9[usize::from(mode.index())].iter();
    let bits = words.flat_map(|word| (0..15).rev().map(move |bit| word >> bit & 1 == 1));
    SerialFrame::new(SerialKind::SpeechGood, mode, bits)
}

fn homing_pcm(band: Band) -> Vec<i16> {
    vec![8; band.frame_samples()]
}

fn encode(encoder: &mut Encoder, mode: Mode, pcm: &[i16]) -> Vec<SerialFrame> {
    let frames = pcm.chunks(mode.band().frame_samples());
    frames
        .map(|pcm| encoder.encode_serial(mode, pcm).unwrap())
        .collect()
}

fn decode(decoder: &mut Decoder, frames: &[SerialFrame]) -> Vec<i16> {
    let size = frames[0].mode().band().frame_samples();
    let mut pcm = vec![0; frames.len() * size];
    for (frame, pcm) in frames.iter().zip(pcm.chunks_mut(size)) {
        decoder.decode_serial(frame, pcm).unwrap();
    }
    pcm
}

fn some_speech(band: Band) -> Vec<i16> {
    talk(band)[..20 * band.frame_samples()].to_vec()
}

#[test]
fn a_new_encoder_turns_its_homing_frame_into_that_of_table_9() {
    for mode in Band::Wide.modes() {
        let ours = encode(&mut Encoder::new(Band::Wide), mode, &homing_pcm(Band::Wide))[0];
        // The table has zeros for the high-band gains that end each subframe of 23.85.
        let is_gain = |bit| {
            [152, 258, 367, 473]
                .iter()
                .any(|&at| (at..at + 4).contains(&bit))
        };
        let bits = ours
            .bits()
            .enumerate()
            .map(|(at, bit)| bit && !(mode.index() == 8 && is_gain(at)));
        assert_eq!(
            SerialFrame::new(ours.kind(), mode, bits),
            from_table_9(mode)
        );
    }
}

#[test]
fn a_new_decoder_turns_the_frames_of_table_9_into_the_encoders_homing_frame() {
    for mode in Band::Wide.modes() {
        let pcm = decode(&mut Decoder::new(Band::Wide), &[from_table_9(mode)]);
        assert_eq!(pcm, homing_pcm(Band::Wide), "{mode:?}");
    }
}

#[test]
fn an_encoder_is_as_new_after_its_homing_frame() {
    for mode in every_mode() {
        let (band, speech) = (mode.band(), some_speech(mode.band()));
        let mut encoder = Encoder::with_dtx(band);
        let first = encode(&mut encoder, mode, &speech);
        assert_ne!(encode(&mut encoder, mode, &speech), first, "{mode:?}");
        encode(&mut encoder, mode, &homing_pcm(band));
        assert_eq!(encode(&mut encoder, mode, &speech), first, "{mode:?}");
    }
}

#[test]
fn a_decoder_decodes_one_homing_frame_and_is_then_as_new() {
    for mode in every_mode() {
        let band = mode.band();
        let homing = encode(&mut Encoder::new(band), mode, &homing_pcm(band));
        let speech = encode(&mut Encoder::new(band), mode, &some_speech(band));
        let mut decoder = Decoder::new(band);
        let first = decode(&mut decoder, &speech);
        assert_ne!(decode(&mut decoder, &homing), homing_pcm(band), "{mode:?}");
        assert_eq!(decode(&mut decoder, &homing), homing_pcm(band), "{mode:?}");
        assert_eq!(decode(&mut decoder, &speech), first, "{mode:?}");
    }
}
