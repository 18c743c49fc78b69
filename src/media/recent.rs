//! Which of the latest numbers in a rising series have been seen: packets, or slots.

#[derive(Clone, Copy, Default)]
pub struct Recent {
    highest: i64,
    /// Bit n is set if `highest - n` has been seen.
    seen: u128,
}

impl Recent {
    /// How far below the highest a number can still be told apart.
    pub const REACH: i64 = u128::BITS as i64 - 1;

    /// A series that should begin with `first`.
    pub fn before(first: i64) -> Self {
        Self {
            highest: first - 1,
            seen: 0,
        }
    }

    /// A series that has had every number up to `highest`.
    pub fn through(highest: i64) -> Self {
        Self {
            highest,
            seen: u128::MAX,
        }
    }

    pub fn highest(&self) -> i64 {
        self.highest
    }

    pub fn is_empty(&self) -> bool {
        self.seen == 0
    }

    pub fn contains(&self, number: i64) -> bool {
        u32::try_from(self.highest - number).is_ok_and(|age| self.seen.unbounded_shr(age) & 1 == 1)
    }

    /// Returns false if the number has been seen, or is too old to tell.
    pub fn insert(&mut self, number: i64) -> bool {
        let shifted = |bits: u128, by: i64| bits.unbounded_shl(by.min(Self::REACH + 1) as u32);
        if number > self.highest {
            (self.seen, self.highest) = (shifted(self.seen, number - self.highest), number);
        }
        let bit = shifted(1, self.highest - number);
        let is_new = bit & !self.seen != 0;
        self.seen |= bit;
        is_new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_new_once_and_only_while_it_is_within_reach() {
        let mut recent = Recent::before(0);
        let numbers = [0, 200, 200, 73, 73, 72, 1 << 40, 200];
        assert_eq!(
            numbers.map(|number| recent.insert(number)),
            [true, true, false, true, false, false, true, false]
        );
    }
}
