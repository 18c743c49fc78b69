//! The search of the algebraic codebooks (TS 26.090 5.7.2).
//!
//! The sign of a pulse is fixed beforehand by its position. A set of pulses is then judged by the
//! square of its correlation with the target, over the energy of its response.

use crate::fixed::{Fixed, Long, Short, inverse_root};
use crate::kernel::{Covariance, Merit, PairSearch, Side, Simd, Tracks};
use crate::kernel::{
    by_track, correlate_ahead, each, energy, greedy_pulses, ranks, vectorised, window,
};
use crate::narrow::pulses::{self, Pulse, TRACK_PAIRS};
use crate::narrow::{Rate, SUBFRAME, Subframe};

pub struct PulseSearch<'a> {
    pub rate: Rate,
    pub subframe: usize,
    pub target: &'a Subframe,
    /// In Q12, sharpened.
    pub response: &'a Subframe,
}

impl PulseSearch<'_> {
    /// Sets the indices, and gives the filtered code. `residual` is the target before filtering.
    pub fn run(&self, residual: impl Fn() -> Subframe, fields: &mut [usize]) -> Subframe {
        match self.rate {
            Rate::R4_75 | Rate::R5_15 => self.few(&TRACK_PAIRS[self.subframe], 1, 8, fields),
            Rate::R5_9 => {
                let tracks = [
                    [1, 0],
                    [1, 1],
                    [1, 2],
                    [1, 4],
                    [3, 0],
                    [3, 1],
                    [3, 2],
                    [3, 4],
                ];
                self.few(&tracks, 1, 8, fields)
            }
            Rate::R6_7 => self.few(&[[0, 1, 2], [0, 1, 4], [0, 3, 2], [0, 3, 4]], 3, 6, fields),
            Rate::R7_4 | Rate::R7_95 => self.few(&[[0, 1, 2, 3], [0, 1, 2, 4]], 4, 4, fields),
            Rate::R10_2 => self.many::<4, 16, 10, 8>(&residual(), fields),
            Rate::R12_2 => self.many::<5, 8, 8, 10>(&residual(), fields),
        }
    }

    /// Tries each set of tracks in `turns` rotations, from the first track's `starts` best slots.
    fn few<const PULSES: usize>(
        &self,
        track_sets: &[[usize; PULSES]],
        turns: usize,
        starts: i32,
        fields: &mut [usize],
    ) -> Subframe {
        let correlations = self.correlations::<5>(1);
        let (signs, response) = (&correlations, &self.normalised_response());
        let positions = vectorised!(|simd| {
            let mut overlaps = Covariance::new();
            let book = Book::<5, 8>::new(simd, signs, signs, response, &mut overlaps);
            let promising = book.promising_slots(simd, starts);
            let (mut best, mut positions) = (Merit::NONE, track_sets[0]);
            for set in track_sets {
                for turn in 0..turns {
                    let tracks = std::array::from_fn(|pulse| set[(pulse + PULSES - turn) % PULSES]);
                    let outcomes = greedy_pulses::<_, PULSES>(
                        simd,
                        tracks,
                        &book.correlations,
                        &book.energies,
                        book.overlaps,
                    );
                    let mut winner = None;
                    for (lane, &promising) in promising[tracks[0]].iter().enumerate() {
                        let merit = Merit {
                            square: outcomes.squares[lane] as i16,
                            energy: outcomes.energies[lane] as i16,
                        };
                        let wins = promising & merit.beats(best);
                        (best, winner) = std::hint::select_unpredictable(
                            wins,
                            (merit, Some(lane)),
                            (best, winner),
                        );
                    }
                    if let Some(lane) = winner {
                        positions = std::array::from_fn(|pulse| {
                            5 * outcomes.slots[(pulse + turn) % PULSES][lane] as usize + set[pulse]
                        });
                    }
                }
            }
            positions
        });
        self.send(positions, signs, fields)
    }

    /// Puts two pulses on each of `T` tracks, with signs that heed the residual too.
    fn many<const T: usize, const W: usize, const SLOTS: usize, const PULSES: usize>(
        &self,
        residual: &Subframe,
        fields: &mut [usize],
    ) -> Subframe {
        let correlations = &self.correlations::<T>(2);
        let scale = |signal| inverse_root(energy(signal).plus(256)).shifted(5).high();
        let (of_residual, of_correlations) = (scale(residual), scale(correlations));
        let signs: &Subframe = &each(move |n| {
            let blend = residual[n]
                .product(of_residual)
                .plus_product(correlations[n], of_correlations);
            blend.shifted(10).rounded()
        });
        let peaks: [i32; T] = std::array::from_fn(|track| {
            let keys = (0..SLOTS).map(|slot| {
                i32::from(signs[slot * T + track].magnitude()) << 8
                    | (255 - 16 * track - slot) as i32
            });
            keys.max().unwrap_or_default()
        });
        let lead = (!peaks.into_iter().max().unwrap_or_default() & 0xff) as usize / 16;
        let (peaks, response) = (
            peaks.map(|key| !key as usize % 16),
            &self.normalised_response(),
        );
        let positions = vectorised!(|simd| {
            let (mut overlaps, mut room) = (Covariance::new(), [[0; W]; W]);
            let book = Book::<T, W>::new(simd, correlations, signs, response, &mut overlaps);
            let mut tracks: [usize; PULSES] = std::array::from_fn(|pulse| (lead + pulse) % T);
            let mut best = (Merit::NONE, tracks);
            for _ in 1..T {
                let outcome =
                    book.place_in_pairs::<_, SLOTS, PULSES>(simd, &tracks, &peaks, &mut room);
                if outcome.0.beats(best.0) {
                    best = outcome;
                }
                tracks = std::array::from_fn(|pulse| {
                    tracks[if pulse == 0 {
                        0
                    } else {
                        pulse % (PULSES - 1) + 1
                    }]
                });
            }
            best.1
        });
        self.send(positions, signs, fields)
    }

    /// The target's correlation with a pulse at each position, scaled so that the peaks of `T`
    /// tracks sum with `spare` bits left.
    fn correlations<const T: usize>(&self, spare: i32) -> Subframe {
        let sums = correlate_ahead(0, self.response, self.target);
        let mut peaks = [0; T];
        for slot in sums.as_chunks::<T>().0 {
            peaks = std::array::from_fn(|track| slot[track].magnitude().max(peaks[track]));
        }
        let shift = peaks
            .into_iter()
            .fold(5, |total: i32, peak| total.plus(peak >> 1))
            .headroom()
            - spare;
        let (left, right) = (shift.max(0), (-shift).max(0));
        each(move |n| (sums[n] >> right).shifted(left).rounded())
    }

    /// The response, scaled to an energy just under one.
    fn normalised_response(&self) -> Subframe {
        let (response, energy) = (self.response, energy(self.response).plus(2));
        if energy.high() == i16::MAX {
            return each(|n| response[n] >> 1);
        }
        let gain = i32::from(inverse_root(energy >> 1).shifted(7).high().times(32440));
        each(move |n| ((i32::from(response[n]) * gain + 32) >> 6).clipped())
    }

    fn send<const PULSES: usize>(
        &self,
        positions: [usize; PULSES],
        signs: &Subframe,
        fields: &mut [usize],
    ) -> Subframe {
        let pulses = positions.map(|position| Pulse {
            position,
            negative: signs[position] < 0,
        });
        pulses::encode(self.rate, self.subframe, &pulses, fields);
        let mut padded = [0; 2 * SUBFRAME];
        padded[SUBFRAME..].copy_from_slice(self.response);
        let sizes = if self.rate == Rate::R12_2 {
            [8192, -8192]
        } else {
            [i16::MAX, i16::MIN]
        };
        let (padded, pulses) = (&padded, &pulses);
        vectorised!(|_simd| {
            let mut sums = [0; SUBFRAME];
            for pulse in pulses {
                let (response, size) = (
                    window::<_, SUBFRAME>(padded, SUBFRAME - pulse.position),
                    sizes[usize::from(pulse.negative)],
                );
                for (sum, &sample) in sums.iter_mut().zip(response) {
                    *sum = sum.plus_product(sample, size);
                }
            }
            let mut filtered = [0; SUBFRAME];
            for (sample, sum) in filtered.iter_mut().zip(sums) {
                *sample = sum.rounded();
            }
            filtered
        })
    }
}

/// What the merit of any set of pulses is summed from, with their signs applied. All in Q15.
struct Book<'a, const T: usize, const W: usize> {
    correlations: Tracks<T, W>,
    energies: Tracks<T, W>,
    overlaps: &'a Covariance<T, W>,
}

impl<'a, const T: usize, const W: usize> Book<'a, T, W> {
    #[inline(always)]
    fn new<S: Simd>(
        simd: S,
        correlations: &Subframe,
        signs: &Subframe,
        response: &Subframe,
        overlaps: &'a mut Covariance<T, W>,
    ) -> Self {
        let (mut signed, mut factors) = ([0; SUBFRAME], [[0; SUBFRAME]; 2]);
        for n in 0..SUBFRAME {
            let negative = signs[n] < 0;
            signed[n] = if negative {
                correlations[n].negated()
            } else {
                correlations[n]
            };
            // The products of two signs of 32767.
            (factors[0][n], factors[1][n]) = if negative {
                (-32767, 32766)
            } else {
                (32766, -32767)
            };
        }
        let factors: [Tracks<T, W>; 2] = [by_track(&factors[0]), by_track(&factors[1])];
        overlaps.fill(simd, response, 0);
        let energies = overlaps.diagonal();
        for slot in 0..SUBFRAME / T {
            for (track, row) in overlaps.rows[slot].iter_mut().enumerate() {
                let factors = &factors[usize::from(signs[slot * T + track] < 0)];
                for (sums, factors) in row.iter_mut().zip(factors) {
                    *sums = Covariance::<T, W>::signed(simd, sums, factors);
                }
                row[track][slot] = energies[track][slot];
            }
        }
        Self {
            correlations: by_track(&signed),
            energies,
            overlaps,
        }
    }

    /// Which slots are among the `count` of their track that correlate best.
    #[inline(always)]
    fn promising_slots<S: Simd>(&self, simd: S, count: i32) -> [[bool; W]; T] {
        let mut promising = [[true; W]; T];
        if count < W as i32 {
            for (promising, values) in promising.iter_mut().zip(&self.correlations) {
                let ranks = ranks::<_, W>(
                    simd,
                    &std::array::from_fn(|slot| values[slot] << 4 | slot as i32),
                );
                *promising =
                    std::array::from_fn(|slot| (ranks[slot] < count) | (values[slot] == 0x7fff));
            }
        }
        promising
    }

    /// Puts the first two pulses on the peaks of their tracks, and searches the rest two at a
    /// time. The energy is halved at each step, to stay in 16 bits.
    #[inline(always)]
    fn place_in_pairs<S: Simd, const SLOTS: usize, const PULSES: usize>(
        &self,
        simd: S,
        tracks: &[usize; PULSES],
        peaks: &[usize; T],
        room: &mut [[i32; W]; W],
    ) -> (Merit, [usize; PULSES]) {
        let [(a, at_a), (b, at_b)] = [0, 1].map(|pulse| (tracks[pulse], peaks[tracks[pulse]]));
        let mut correlation = (self.correlations[a][at_a] + self.correlations[b][at_b]).clipped();
        let mut energy = self.energies[a][at_a]
            + self.energies[b][at_b]
            + 2 * self.overlaps.rows[at_a][a][b][at_b];
        // What a pulse in each slot would add to the energy of those placed.
        let mut added = self.energies;
        let (mut slots, mut merit) = ([at_a; PULSES], Merit::NONE);
        slots[1] = at_b;
        for step in 1..PULSES / 2 {
            let [newest, next] = [2, 1]
                .map(|back| &self.overlaps.rows[slots[2 * step - back]][tracks[2 * step - back]]);
            for track in 0..T {
                for slot in 0..W {
                    added[track][slot] += 2 * (newest[track][slot] + next[track][slot]);
                }
            }
            let (a, b) = (tracks[2 * step], tracks[2 * step + 1]);
            let (shift, coarseness) = (3 + step as i32, if step < 3 { 3 } else { 4 });
            let mut first = Side {
                correlations: self.correlations[a],
                energies: added[a],
            };
            let mut second = Side {
                correlations: self.correlations[b],
                energies: added[b],
            };
            for slot in 0..W {
                first.correlations[slot] =
                    (first.correlations[slot] + i32::from(correlation)).clamp(-0x8000, 0x7fff);
                first.energies[slot] += energy;
                let rounded = (second.energies[slot] + (1 << (coarseness - 1))) >> coarseness;
                second.energies[slot] = rounded.clamp(-0x8000, 0x7fff) << coarseness;
            }
            let search = PairSearch::<W, SLOTS, _> {
                first: &first,
                second: &second,
                tried: (1 << SLOTS) - 1,
                overlaps: |slot: usize| &self.overlaps.rows[slot][a][b],
                bias: 1 << (shift - 1),
                shift,
            };
            let pair = search.run(simd, room);
            slots[2 * step..][..2].copy_from_slice(&pair.slots);
            (correlation, merit) = (pair.correlation, pair.merit);
            energy = i32::from(merit.energy) << shift;
        }
        (
            merit,
            std::array::from_fn(|pulse| slots[pulse] * T + tracks[pulse]),
        )
    }
}
