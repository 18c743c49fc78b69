//! Frames to words.

use amr_codec::{Band, SerialFrame};

use super::*;

/// Writes the frames of one stream.
#[derive(Clone, Debug)]
pub struct Packer {
    layout: Layout,
    order: ByteOrder,
    /// An ITU reader takes an empty good frame for SID_FIRST here.
    after_speech: bool,
}

impl Packer {
    /// A packer at the start of a stream.
    pub fn new(layout: Layout, order: ByteOrder) -> Self {
        Self {
            layout,
            order,
            after_speech: true,
        }
    }

    /// Appends a frame. A kind that its band lacks is written as NO_DATA.
    pub fn pack(&mut self, frame: &SerialFrame, output: &mut Vec<u8>) {
        let band = frame.mode().band();
        if !rx_types(band).contains(&frame.kind()) {
            return self.pack(&SerialFrame::new(NoData, frame.mode(), []), output);
        }
        if self.layout == Layout::Itu {
            return self.pack_itu(frame, output);
        }
        let number_in = |types: &[SerialKind]| types.iter().position(|&it| it == frame.kind());
        let (sync, number) = match number_in(tx_types(band)) {
            Some(number) if self.layout == Layout::Tx => (SYNC, number),
            _ => (OTHER_SYNC, number_in(rx_types(band)).unwrap_or_default()),
        };
        let (number, mode) = (number as u16, u16::from(frame.mode().index()));
        match band {
            Band::Wide => {
                self.put(&[sync, number, mode], output);
                self.put_bits(frame, WIDE_BIT_WORDS, output);
            }
            Band::Narrow => {
                let start = output.len();
                self.put(&[number], output);
                self.put_bits(frame, NARROW_BIT_WORDS, output);
                output.resize(start + 2 * (1 + NARROW_BITS), 0);
                self.put(
                    &[if frame.kind() == NoData {
                        NO_MODE
                    } else {
                        mode
                    }],
                    output,
                );
                output.resize(start + 2 * NARROW_WORDS, 0);
            }
        }
    }

    fn pack_itu(&mut self, frame: &SerialFrame, output: &mut Vec<u8>) {
        let (sync, has_bits) = match frame.kind() {
            SpeechGood | SpeechDegraded | SidUpdate => (SYNC, true),
            SpeechBad | SpeechLost | SidBad => (OTHER_SYNC, true),
            // A gap in speech must not read as the start of a pause.
            NoData | Onset if self.after_speech => (OTHER_SYNC, false),
            NoData | Onset | SidFirst => (SYNC, false),
        };
        if sync == SYNC {
            self.after_speech = matches!(frame.kind(), SpeechGood | SpeechDegraded);
        }
        if has_bits {
            self.put(&[sync, frame.bits().len() as u16], output);
            self.put_bits(frame, ITU_BIT_WORDS, output);
        } else {
            self.put(&[sync, 0], output);
        }
    }

    fn put(&self, words: &[u16], output: &mut Vec<u8>) {
        output.extend(words.iter().flat_map(|&word| self.order.octets(word)));
    }

    fn put_bits(&self, frame: &SerialFrame, words: [u16; 2], output: &mut Vec<u8>) {
        let [zero, one] = words.map(|word| u16::from_ne_bytes(self.order.octets(word)));
        let start = output.len();
        output.resize(start + 16 * frame.packed().len(), 0);
        let eights = output[start..].as_chunks_mut().0.as_chunks_mut::<8>().0;
        for (eight, &octet) in eights.iter_mut().zip(frame.packed()) {
            for (word, mask) in eight.iter_mut().zip(BIT_MASKS) {
                *word = (if u16::from(octet) & mask == 0 {
                    zero
                } else {
                    one
                })
                .to_ne_bytes();
            }
        }
        output.truncate(start + 2 * frame.bits().len());
    }
}
