//! How long to wait for a packet: as long as the slowest of the recent ones took.
//!
//! Times here are transits in milliseconds: arrival less place in the stream. The two clocks
//! share no origin, so only their differences mean anything.

/// The window is this many buckets of this many packets: four seconds of speech.
const BUCKETS: usize = 8;
const BUCKET_PACKETS: u32 = 25;
/// Slack for the packet that is a little slower than any before it.
const MARGIN_MS: i64 = 8;
/// More slack until the first buckets are full, when little is known.
const WARM_UP_PACKETS: u32 = 2 * BUCKET_PACKETS;
const WARM_UP_MARGIN_MS: i64 = 20;
/// Conversation is lost beyond this anyway.
pub const MAX_DELAY_MS: i64 = 1_000;

#[derive(Clone, Copy)]
struct Bucket {
    quickest: i64,
    slowest: i64,
}

pub struct DelayEstimate {
    buckets: [Bucket; BUCKETS],
    packets: u32,
}

impl DelayEstimate {
    pub fn new(first_transit: i64) -> Self {
        let bucket = Bucket {
            quickest: first_transit,
            slowest: first_transit,
        };
        Self {
            buckets: [bucket; BUCKETS],
            packets: 0,
        }
    }

    pub fn on_transit(&mut self, transit: i64) {
        let bucket = &mut self.buckets[(self.packets / BUCKET_PACKETS) as usize % BUCKETS];
        if self.packets.is_multiple_of(BUCKET_PACKETS) {
            (bucket.quickest, bucket.slowest) = (transit, transit);
        }
        bucket.quickest = bucket.quickest.min(transit);
        bucket.slowest = bucket.slowest.max(transit);
        self.packets = self.packets.wrapping_add(1);
    }

    pub fn quickest(&self) -> i64 {
        self.buckets
            .iter()
            .fold(i64::MAX, |min, b| min.min(b.quickest))
    }

    /// The transit at which frames should be played.
    pub fn target(&self) -> i64 {
        let slowest = self
            .buckets
            .iter()
            .fold(i64::MIN, |max, b| max.max(b.slowest));
        let margin = if self.packets < WARM_UP_PACKETS {
            WARM_UP_MARGIN_MS
        } else {
            MARGIN_MS
        };
        (slowest + margin).min(self.quickest() + MAX_DELAY_MS)
    }
}
