//! Short histories of a parameter, newest first.

/// Adds the newest value and drops the oldest.
#[inline]
pub fn push<T: Copy, const N: usize>(history: &mut [T; N], newest: T) {
    history.copy_within(..N - 1, 1);
    history[0] = newest;
}

#[inline]
pub fn median_of_five<T: Copy + Ord>(&[a, b, c, d, e]: &[T; 5]) -> T {
    // Neither the least nor the greatest of the first four can be the median.
    let (low, high) = (a.min(b).max(c.min(d)), a.max(b).min(c.max(d)));
    e.clamp(low.min(high), low.max(high))
}

pub fn median_of_nine(mut values: [i16; 9]) -> i16 {
    *values.select_nth_unstable(4).1
}

/// The last sixteen outcomes of a test.
#[derive(Clone, Copy, Default)]
pub struct Flags(u16);

impl Flags {
    pub fn push(&mut self, flag: bool) {
        self.0 = self.0 << 1 | u16::from(flag);
    }

    pub fn clear(&mut self, newest: u32) {
        self.0 = self.0 >> newest << newest;
    }

    /// Without the newest.
    pub fn before(self) -> Self {
        Self(self.0 >> 1)
    }

    pub fn all(self, newest: u32) -> bool {
        self.0.trailing_ones() >= newest
    }

    pub fn none(self, newest: u32) -> bool {
        self.0.trailing_zeros() >= newest
    }
}
