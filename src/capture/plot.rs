//! Figures along a stream, in a fixed amount of memory.

const MOST_BUCKETS: usize = 1024;

/// A stretch of time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bucket {
    /// The indices of the lowest and highest mode of its speech.
    pub modes: Option<(u8, u8)>,
    /// The lowest mode requested.
    pub request: Option<u8>,
    pub has_pause: bool,
    /// Speech is missing or damaged, or a packet is lost.
    pub has_loss: bool,
    pub has_violation: bool,
    pub jitter_ms: Option<f32>,
}

impl Bucket {
    fn merged(self, other: Self) -> Self {
        fn both<T>(a: Option<T>, b: Option<T>, merge: impl Fn(T, T) -> T) -> Option<T> {
            a.into_iter().chain(b).reduce(merge)
        }
        Self {
            modes: both(self.modes, other.modes, |a, b| (a.0.min(b.0), a.1.max(b.1))),
            request: both(self.request, other.request, u8::min),
            has_pause: self.has_pause || other.has_pause,
            has_loss: self.has_loss || other.has_loss,
            has_violation: self.has_violation || other.has_violation,
            jitter_ms: both(self.jitter_ms, other.jitter_ms, f32::max),
        }
    }
}

/// Buckets of equal length, which doubles whenever they become too many.
#[derive(Debug, Default)]
pub struct Plot {
    pub buckets: Vec<Bucket>,
    doublings: u32,
}

impl Plot {
    pub fn slots_per_bucket(&self) -> u64 {
        1 << self.doublings
    }

    pub(super) fn add(&mut self, slot: u64, figures: Bucket) {
        while slot >> self.doublings >= MOST_BUCKETS as u64 {
            let pairs = self.buckets.chunks(2);
            self.buckets = pairs
                .map(|pair| pair[0].merged(pair[pair.len() - 1]))
                .collect();
            self.doublings += 1;
        }
        let index = (slot >> self.doublings) as usize;
        if index >= self.buckets.len() {
            self.buckets.resize(index + 1, Bucket::default());
        }
        self.buckets[index] = self.buckets[index].merged(figures);
    }
}
