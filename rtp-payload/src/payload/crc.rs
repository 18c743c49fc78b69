//! The frame CRC (4.4.2.1).
//!
//! The RFC's register shifts right while a frame's bits come from the top of each octet. Its
//! mirror image shifts left, and so takes whole octets as they are.

use amr_codec::{Band, FrameType};

use crate::class_a;

const MIRRORED_POLYNOMIAL: u8 = 0b1011_1000_u8.reverse_bits();

/// Each register value after eight shifts.
const AFTER_OCTET: [u8; 256] = {
    let mut table = [0; 256];
    let mut register = 0;
    while register < table.len() {
        table[register] = shift(register as u8, 8);
        register += 1;
    }
    table
};

const fn shift(mut register: u8, mut steps: usize) -> u8 {
    while steps > 0 {
        register = (register << 1) ^ ((register >> 7) * MIRRORED_POLYNOMIAL);
        steps -= 1;
    }
    register
}

pub(super) fn of(band: Band, frame_type: FrameType, octets: &[u8]) -> u8 {
    over(octets, class_a::bit_count(band, frame_type))
}

fn over(octets: &[u8], bits: usize) -> u8 {
    let (whole, rest) = octets.split_at(bits / 8);
    let register = whole.iter().fold(0, |register, octet| {
        AFTER_OCTET[usize::from(register ^ octet)]
    });
    let odd_bits = rest
        .first()
        .map_or(0, |octet| octet & !(0xff >> (bits % 8)));
    shift(register ^ odd_bits, bits % 8).reverse_bits()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_check_value_is_0xec() {
        assert_eq!(super::over(b"123456789", 72), 0xec);
    }
}
