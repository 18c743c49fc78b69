//! A call's PCM, both ways, for a program that brings its own audio.

use rtrb::{Consumer, Producer, RingBuffer};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::media::{AudioPorts, PcmFormat, PcmSink, PcmSource, Source, Supply};

/// 200 ms: the most delay that a talker who runs ahead can build up here.
const BLOCKS_TO_CALL: usize = 10;
/// Two seconds. A listener further behind misses audio.
const BLOCKS_FROM_CALL: usize = 100;

/// The program's end.
pub struct Pipe {
    pub format: PcmFormat,
    pub to_call: Producer<i16>,
    pub from_call: Consumer<i16>,
    _open: DropGuard,
}

impl Pipe {
    /// Also gives the call's end, and what tells it that this one has been dropped.
    pub fn new(format: PcmFormat) -> (Self, AudioPorts, CancellationToken) {
        let (to_call, said) = RingBuffer::new(BLOCKS_TO_CALL * format.block_samples());
        let (heard, from_call) = RingBuffer::new(BLOCKS_FROM_CALL * format.block_samples());
        let ports = AudioPorts {
            format,
            source: Source::Pcm(Box::new(Said(said))),
            pcm_sinks: vec![Box::new(Heard(heard))],
            frame_sink: None,
        };
        let closed = CancellationToken::new();
        (
            Self {
                format,
                to_call,
                from_call,
                _open: closed.clone().drop_guard(),
            },
            ports,
            closed,
        )
    }
}

struct Said(Consumer<i16>);

impl PcmSource for Said {
    fn read(&mut self, pcm: &mut [i16]) -> Supply {
        if self.0.pop_entire_slice(pcm).is_err() {
            pcm.fill(0);
        }
        Supply::More
    }
}

struct Heard(Producer<i16>);

impl PcmSink for Heard {
    fn write(&mut self, pcm: &[i16]) {
        let _ = self.0.push_entire_slice(pcm);
    }
}
