use amr_codec::FrameType;

use super::*;

const BAND: Band = Band::Wide;
const NONE: Frame = Frame::no_data(BAND);

fn speech(mode: u8, fill: u8) -> Frame {
    let frame_type = FrameType::Speech(BAND.mode(mode).unwrap());
    Frame::new(BAND, frame_type, &vec![fill; frame_type.octet_count(BAND)]).unwrap()
}

/// Through a window of 4 slots that fills gaps of up to 100.
fn ordered(channels: usize, arrivals: impl IntoIterator<Item = (i64, u8, Frame)>) -> Vec<Frame> {
    let mut window = ReorderWindow::new(BAND, channels, 4);
    let mut frames = Vec::new();
    let mut emit = |slot: Slot| {
        frames.extend_from_slice(slot.frames);
        Ok::<_, ()>(())
    };
    for (slot, channel, frame) in arrivals {
        let placed = PlacedFrame {
            slot,
            channel,
            frame,
            request: Cmr::NONE,
        };
        window.push(placed, 100, &mut emit).unwrap();
        assert!(window.slots_held() <= 5);
    }
    window.flush(&mut emit).unwrap();
    frames
}

#[test]
fn late_frames_take_their_places_and_gaps_are_filled() {
    let [a, b, c] = [1, 2, 3].map(|fill| speech(0, fill));
    let frames = ordered(1, [(0, 0, b), (-2, 0, a), (8, 0, a), (4, 0, c), (3, 0, b)]);
    assert_eq!(
        frames,
        [a, NONE, b, NONE, NONE, NONE, c, NONE, NONE, NONE, a]
    );
}

#[test]
fn the_best_copy_is_kept_whichever_comes_first() {
    let bad = speech(8, 1).with_quality(false);
    let rising = [NONE, Frame::lost(BAND), bad, speech(0, 1), speech(2, 1)];
    for &[worse, better] in rising.array_windows() {
        assert_eq!(ordered(1, [(7, 0, worse), (7, 0, better)]), [better]);
        assert_eq!(ordered(1, [(7, 0, better), (7, 0, worse)]), [better]);
    }
}

#[test]
fn channels_keep_their_places() {
    let [a, b] = [1, 2].map(|fill| speech(0, fill));
    let frames = ordered(2, [(1, 1, b), (0, 0, a), (1, 2, a)]);
    assert_eq!(frames, [a, NONE, NONE, b]);
}

#[test]
fn a_jump_forward_is_cut_to_the_limit() {
    let a = speech(0, 1);
    assert_eq!(ordered(1, [(i64::MIN, 0, a), (i64::MAX, 0, a)]).len(), 102);
}

#[test]
fn a_stray_frame_from_the_future_does_not_cost_the_rest_of_the_call() {
    let call = (1..40).map(|slot| (slot, 0, speech(0, slot as u8)));
    let stray = [(0, 0, speech(0, 0)), (1_000_000, 0, speech(1, 0))];
    let frames = ordered(1, stray.into_iter().chain(call.clone()));
    assert!(frames.ends_with(&call.map(|(_, _, frame)| frame).collect::<Vec<_>>()));
}
