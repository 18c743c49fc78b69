//! Copying runs of bits to and from any bit position, a word at a time. Top bits come first.

const WORD: usize = size_of::<u64>();

/// The `width` bits, at most 8, from bit `position` on. Bits past the end read as zero.
#[inline]
pub(crate) fn field(source: &[u8], position: usize, width: usize) -> u8 {
    let octet = |index| source.get(index).copied().unwrap_or(0);
    let pair = u16::from_be_bytes([octet(position / 8), octet(position / 8 + 1)]);
    (pair << (position % 8) >> (16 - width)) as u8
}

/// Fills `target` from bit `position` on. Bits past the end read as zero.
#[inline]
pub(crate) fn read(source: &[u8], position: usize, target: &mut [u8]) {
    let (source, shift) = (&source[position / 8..], position % 8);
    let Some(last_word) = target.len().checked_sub(WORD) else {
        for (index, octet) in target.iter_mut().enumerate() {
            *octet = field(source, index * 8 + shift, 8);
        }
        return;
    };
    let mut copy_word = |at: usize| {
        let next = source.get(at + WORD).copied().unwrap_or(0);
        let word = word_at(source, at) << shift | u64::from(next) << shift >> 8;
        target[at..at + WORD].copy_from_slice(&word.to_be_bytes());
    };
    // The last word overlaps the one before it, so no odd octets are left over.
    (0..last_word).step_by(WORD).for_each(&mut copy_word);
    copy_word(last_word);
}

#[inline]
fn word_at(octets: &[u8], at: usize) -> u64 {
    let mut word = [0; WORD];
    word.copy_from_slice(&octets[at..at + WORD]);
    u64::from_be_bytes(word)
}

/// Appends bits to a buffer that is known to have room.
pub(crate) struct Writer<'a> {
    target: &'a mut [u8],
    position: usize,
}

impl<'a> Writer<'a> {
    #[inline]
    pub(crate) fn new(target: &'a mut [u8]) -> Self {
        Self {
            target,
            position: 0,
        }
    }

    /// Appends a value of `width` bits, at most 8.
    #[inline]
    pub(crate) fn put_field(&mut self, value: u8, width: usize) {
        self.put(&[value << (8 - width)], width);
    }

    /// Appends `count` bits, given padded with zeros to a whole octet.
    #[inline(always)]
    pub(crate) fn put(&mut self, source: &[u8], count: usize) {
        let (start, shift) = (self.position / 8, self.position % 8);
        self.position += count;
        let target = &mut self.target[start..self.position.div_ceil(8)];
        if shift == 0 {
            return target.copy_from_slice(source);
        }
        // The low `shift` bits of `carry` go before the next source octet.
        let mut carry = target[0] >> (8 - shift);
        let (words, odd_octets) = source.as_chunks::<WORD>();
        let (whole, rest) = target.split_at_mut(words.len() * WORD);
        for (to, from) in whole.as_chunks_mut::<WORD>().0.iter_mut().zip(words) {
            let word = u64::from(carry) << (64 - shift) | u64::from_be_bytes(*from) >> shift;
            *to = word.to_be_bytes();
            carry = from[WORD - 1];
        }
        for (index, to) in rest.iter_mut().enumerate() {
            let from = odd_octets.get(index).copied().unwrap_or(0);
            *to = carry << (8 - shift) | from >> shift;
            carry = from;
        }
    }
}
