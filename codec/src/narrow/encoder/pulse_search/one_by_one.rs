//! The search of two to four pulses: each is put in its best place, given those before it.

use std::array::from_fn;
use std::hint::select_unpredictable;

use super::book::Book;
use crate::kernel::{Merit, Simd, greedy_pulses, ranks};

/// Tries each set of tracks in `turns` rotations, from the first track's `starts` best slots.
#[inline(always)]
pub fn search<S: Simd, const PULSES: usize>(
    simd: S,
    book: &Book<5, 8>,
    track_sets: &[[usize; PULSES]],
    turns: usize,
    starts: i32,
) -> [usize; PULSES] {
    let Book {
        correlations,
        energies,
        overlaps,
    } = book;
    let mut promising = [[true; 8]; 5];
    if starts < 8 {
        for (promising, values) in promising.iter_mut().zip(correlations) {
            let ranks = ranks::<_, 8>(simd, &from_fn(|slot| values[slot] << 4 | slot as i32));
            *promising = from_fn(|slot| (ranks[slot] < starts) | (values[slot] == 0x7fff));
        }
    }
    let (mut best, mut positions) = (Merit::NONE, track_sets[0]);
    for set in track_sets {
        for turn in 0..turns {
            let tracks: [_; PULSES] = from_fn(|pulse| set[(pulse + PULSES - turn) % PULSES]);
            let outcomes = greedy_pulses(simd, tracks, correlations, energies, overlaps);
            let mut winner = None;
            for (lane, &promising) in promising[tracks[0]].iter().enumerate() {
                let merit = outcomes.merit(lane);
                let wins = promising & merit.beats(best);
                (best, winner) = select_unpredictable(wins, (merit, Some(lane)), (best, winner));
            }
            if let Some(lane) = winner {
                let slot = |pulse: usize| outcomes.slots[(pulse + turn) % PULSES][lane] as usize;
                positions = from_fn(|pulse| 5 * slot(pulse) + set[pulse]);
            }
        }
    }
    positions
}
