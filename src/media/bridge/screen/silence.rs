//! Silence in the place of a packet's speech, in the same codec.

use std::sync::OnceLock;

use amr_codec::{Encoder, Frame, Mode, SidKind};
use amr_rtp_payload::{Header, Interleave, MAX_CHANNELS};

use crate::media::bridge::copy::{MAX_PACKET, PacketCopy};
use crate::media::leg::Content;
use crate::media::wire::{ClockRate, Timestamp};
use crate::media::{MAX_FRAME_SAMPLES, codecs};
use crate::negotiate::Codec;

/// The frames from one SID_UPDATE to the next, as an encoder sends them.
const SID_PERIOD: i64 = 8;

#[derive(Default)]
pub struct Silencer {
    last_sid: Option<Timestamp>,
}

impl Silencer {
    /// `None` where the silence needs no packet: in AMR, between two SID frames.
    pub fn replace(&mut self, speech: &PacketCopy) -> Option<PacketCopy> {
        let (incoming, buffer) = (speech.speech()?, &mut [0; MAX_PACKET]);
        let payload = match incoming.content {
            Content::Amr(codec @ Codec::Amr(fmtp), payload) => {
                let period = SID_PERIOD * ClockRate(codec.clock_rate()).frame_ticks();
                let timestamp = incoming.packet.timestamp;
                if (self.last_sid).is_some_and(|last| timestamp.since(last).abs() < period) {
                    return None;
                }
                self.last_sid = Some(timestamp);
                let alone = |_| Interleave {
                    length: 0,
                    index: 0,
                };
                let header = Header {
                    interleave: payload.header().interleave.map(alone),
                    ..payload.header()
                };
                let block = [silent_sid(fmtp.mode_set().lowest()); MAX_CHANNELS];
                let length = fmtp
                    .format()
                    .pack(header, &block[..fmtp.channels()], buffer);
                &buffer[..length.ok()?]
            }
            Content::Waveform(codec, octets) => codecs::silence(codec, octets, buffer)?,
            _ => return None,
        };
        speech.with_payload(payload)
    }

    /// Speech has gone since, so the next silence starts with a SID.
    pub fn reset(&mut self) {
        self.last_sid = None;
    }
}

/// The SID_UPDATE of digital silence. No SID_FIRST goes before it, since for that a decoder makes
/// noise at the level of the last speech.
fn silent_sid(mode: Mode) -> Frame {
    static FRAMES: [[OnceLock<Frame>; 9]; 2] = [const { [const { OnceLock::new() }; 9] }; 2];
    let band = mode.band();
    *FRAMES[band as usize][usize::from(mode.index())].get_or_init(|| {
        let (mut encoder, pcm) = (Encoder::with_dtx(band), [0; MAX_FRAME_SAMPLES]);
        std::iter::repeat_with(|| encoder.encode(mode, &pcm[..band.frame_samples()]))
            .map_while(Result::ok)
            .find(|frame| frame.sid_kind() == Some(SidKind::Update))
            .expect("silence is a pause")
    })
}
