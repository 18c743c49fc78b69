//! Audio to packets: the encoder, its mode and the packetizer, on one line of timestamps.

mod mode_control;
mod packetizer;

use std::time::Duration;

use amr_codec::{Encoder, Frame, FrameType, Mode};
use amr_rtp_payload::{Cmr, Fmtp};
use mode_control::ModeControl;
use packetizer::{Packed, Packetizer, blocks_per_packet};

use super::leg::{MAX_PAYLOAD, Outgoing};
use super::port::PcmFormat;
use super::stats::FrameCounts;
use super::waveform::{BLOCK_OCTETS, WaveformEncoder};
use super::wire::{ClockRate, Timestamp};
use super::{MAX_CHANNELS, MAX_FRAME_SAMPLES};
use crate::negotiate::{Agreed, Codec, SpeechType};

/// Our own choices in sending AMR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SendSettings {
    /// Source-controlled rate: SID frames in a pause, and nothing between them.
    pub dtx: bool,
    /// The mode to send in unless the peer asks for a lower one; the highest allowed if `None`.
    pub narrow_mode: Option<Mode>,
    pub wide_mode: Option<Mode>,
    /// How many earlier packets each packet repeats, within max-red.
    pub redundancy: usize,
}

impl Default for SendSettings {
    fn default() -> Self {
        Self {
            dtx: true,
            narrow_mode: None,
            wide_mode: None,
            redundancy: 0,
        }
    }
}

/// The part of an agreement that a sender is built for.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Terms {
    speech: SpeechType,
    ptime: Duration,
    max_ptime: Option<Duration>,
}

struct AmrCoder {
    fmtp: Fmtp,
    encoders: Vec<Encoder>,
    modes: ModeControl,
    packetizer: Packetizer,
}

struct WaveformCoder {
    encoder: WaveformEncoder,
    blocks_per_packet: usize,
    waiting: Vec<u8>,
    starts_talkspurt: bool,
}

enum Coder {
    Amr(Box<AmrCoder>),
    Waveform(WaveformCoder),
}

pub struct Sender {
    terms: Terms,
    settings: SendSettings,
    coder: Coder,
    /// The timestamp of slot 0.
    origin: Timestamp,
    /// The slot of the next 20 ms.
    slot: i64,
    pub counts: FrameCounts,
}

/// Takes the payloads that a sender makes.
pub type Emit<'a> = dyn FnMut(Outgoing<'_>) + 'a;

impl Sender {
    pub fn new(agreed: &Agreed, settings: SendSettings) -> Self {
        let terms = Terms::of(agreed);
        Self {
            terms,
            settings,
            coder: Coder::new(terms, settings),
            origin: Timestamp(fastrand::u32(..)),
            slot: 0,
            counts: FrameCounts::default(),
        }
    }

    /// Starts afresh if the terms have changed. Timestamps run on.
    pub fn renegotiate(&mut self, agreed: &Agreed, emit: &mut Emit<'_>) {
        let terms = Terms::of(agreed);
        if terms != self.terms {
            self.flush(emit);
            self.origin = self.terms.timestamp(self.origin, self.slot);
            (self.terms, self.slot) = (terms, 0);
            self.coder = Coder::new(terms, self.settings);
        }
    }

    /// The shape of what [`Self::send_pcm`] takes.
    pub fn format(&self) -> PcmFormat {
        PcmFormat::of(&self.terms.speech.codec)
    }

    /// Takes the CMR of the peer's newest packet.
    pub fn on_request(&mut self, cmr: Cmr) {
        if let Coder::Amr(amr) = &mut self.coder {
            amr.modes.on_request(cmr);
        }
    }

    /// Sets the CMR of our packets. One outside the mode-set is not sent (RFC 4867 8.1).
    pub fn request(&mut self, cmr: Cmr) {
        if let Coder::Amr(amr) = &mut self.coder {
            let mode = cmr.mode(amr.fmtp.band());
            let is_allowed = mode.is_some_and(|mode| amr.fmtp.mode_set().contains(mode));
            amr.packetizer.cmr = if is_allowed { cmr } else { Cmr::NONE };
        }
    }

    /// Encodes the next 20 ms.
    pub fn send_pcm(&mut self, pcm: &[i16], emit: &mut Emit<'_>) {
        match &mut self.coder {
            Coder::Amr(amr) => {
                let (block, channels) = (amr.encode(self.slot, pcm), amr.encoders.len());
                self.send_frames(&block[..channels], emit);
            }
            Coder::Waveform(waveform) => {
                waveform.waiting.extend(waveform.encoder.encode(pcm));
                let is_full = waveform.waiting.len() == waveform.blocks_per_packet * BLOCK_OCTETS;
                self.counts.speech += 1;
                self.slot += 1;
                if is_full {
                    self.flush(emit);
                }
            }
        }
    }

    /// Sends the next 20 ms as they are. A frame that the peer did not agree to becomes NO_DATA.
    pub fn send_frames(&mut self, frames: &[Frame], emit: &mut Emit<'_>) {
        let (terms, origin) = (self.terms, self.origin);
        if let Coder::Amr(amr) = &mut self.coder {
            let mut block = [Frame::no_data(amr.fmtp.band()); MAX_CHANNELS];
            let block = &mut block[..amr.encoders.len()];
            for (place, frame) in block.iter_mut().zip(frames) {
                if may_send(&amr.fmtp, frame) {
                    *place = *frame;
                }
                self.counts.count(place);
            }
            let emit = &mut |packed: Packed<'_>| emit(terms.outgoing(origin, packed));
            amr.packetizer.push(self.slot, block, emit);
        }
        self.slot += 1;
    }

    /// Lets 20 ms pass with nothing sent, as on hold.
    pub fn skip(&mut self, emit: &mut Emit<'_>) {
        self.flush(emit);
        let (terms, origin) = (self.terms, self.origin);
        match &mut self.coder {
            Coder::Amr(amr) => {
                let block = [Frame::no_data(amr.fmtp.band()); MAX_CHANNELS];
                let emit = &mut |packed: Packed<'_>| emit(terms.outgoing(origin, packed));
                amr.packetizer
                    .push(self.slot, &block[..amr.encoders.len()], emit);
            }
            Coder::Waveform(waveform) => waveform.starts_talkspurt = true,
        }
        self.slot += 1;
    }

    /// Sends what is waiting for its packet to fill.
    pub fn flush(&mut self, emit: &mut Emit<'_>) {
        let (terms, origin) = (self.terms, self.origin);
        let emit = &mut |packed: Packed<'_>| emit(terms.outgoing(origin, packed));
        match &mut self.coder {
            Coder::Amr(amr) => amr.packetizer.flush(emit),
            Coder::Waveform(waveform) if !waveform.waiting.is_empty() => {
                emit(Packed {
                    slot: self.slot - (waveform.waiting.len() / BLOCK_OCTETS) as i64,
                    marker: std::mem::take(&mut waveform.starts_talkspurt),
                    payload: &waveform.waiting,
                });
                waveform.waiting.clear();
            }
            Coder::Waveform(_) => {}
        }
    }
}

fn may_send(fmtp: &Fmtp, frame: &Frame) -> bool {
    frame.band() == fmtp.band()
        && match frame.frame_type() {
            FrameType::Speech(mode) => fmtp.mode_set().contains(mode),
            FrameType::Sid | FrameType::SpeechLost | FrameType::NoData => true,
            FrameType::GsmEfrSid | FrameType::TdmaEfrSid | FrameType::PdcEfrSid => false,
        }
}

impl Terms {
    fn of(agreed: &Agreed) -> Self {
        Self {
            speech: agreed.send,
            ptime: agreed.ptime,
            max_ptime: agreed.max_ptime,
        }
    }

    fn timestamp(&self, origin: Timestamp, slot: i64) -> Timestamp {
        origin.plus(slot * ClockRate(self.speech.codec.clock_rate()).frame_ticks())
    }

    fn outgoing<'a>(&self, origin: Timestamp, packed: Packed<'a>) -> Outgoing<'a> {
        Outgoing {
            payload_type: self.speech.payload_type,
            marker: packed.marker,
            timestamp: self.timestamp(origin, packed.slot),
            payload: packed.payload,
        }
    }
}

impl Coder {
    fn new(terms: Terms, settings: SendSettings) -> Self {
        let Codec::Amr(fmtp) = terms.speech.codec else {
            let blocks =
                blocks_per_packet(terms.ptime, terms.max_ptime, MAX_PAYLOAD / BLOCK_OCTETS);
            return Self::Waveform(WaveformCoder {
                encoder: WaveformEncoder::new(terms.speech.codec),
                blocks_per_packet: blocks,
                waiting: Vec::with_capacity(blocks * BLOCK_OCTETS),
                starts_talkspurt: true,
            });
        };
        let band = fmtp.band();
        let encoder = if settings.dtx {
            Encoder::with_dtx
        } else {
            Encoder::new
        };
        let preferred = [settings.narrow_mode, settings.wide_mode]
            .into_iter()
            .flatten();
        let mut packetizer = Packetizer::new(&fmtp, terms.ptime, terms.max_ptime);
        packetizer.set_redundancy(settings.redundancy);
        Self::Amr(Box::new(AmrCoder {
            fmtp,
            encoders: (0..fmtp.channels()).map(|_| encoder(band)).collect(),
            modes: ModeControl::new(&fmtp, preferred.into_iter().find(|m| m.band() == band)),
            packetizer,
        }))
    }
}

impl AmrCoder {
    fn encode(&mut self, slot: i64, pcm: &[i16]) -> [Frame; MAX_CHANNELS] {
        let (mode, channels) = (self.modes.mode_for(slot), self.encoders.len());
        let mut block = [Frame::no_data(mode.band()); MAX_CHANNELS];
        let samples = &mut [0; MAX_FRAME_SAMPLES][..mode.band().frame_samples()];
        for (channel, encoder) in self.encoders.iter_mut().enumerate() {
            for (sample, all) in samples.iter_mut().zip(pcm.chunks_exact(channels)) {
                *sample = all[channel];
            }
            block[channel] = encoder
                .encode(mode, samples)
                .expect("mode and PCM are of the band");
            if block[channel].speech_mode().is_some() {
                self.modes.on_speech_sent();
            }
        }
        block
    }
}
