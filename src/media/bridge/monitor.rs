//! Both sides of a relayed call as PCM, for a listener. It runs on the listener's thread, so the
//! call's worker pays only for the copies.

use std::time::Instant;

use super::Feed;
use crate::media::convert::Converter;
use crate::media::receive::{ReceiveStats, Receiver};
use crate::media::{MAX_BLOCK_SAMPLES, MAX_FRAME_SAMPLES, PcmFormat};

const MONO: PcmFormat = PcmFormat {
    rate: Monitor::FORMAT.rate,
    channels: 1,
};

struct Channel {
    feed: Feed,
    /// Made for the codec of the first packet.
    receiver: Option<Receiver>,
    converter: Converter,
}

pub struct Monitor {
    channels: [Channel; 2],
    start: Instant,
}

impl Monitor {
    /// The caller, then the callee. It is wideband whatever the codecs are, since those can change.
    pub const FORMAT: PcmFormat = PcmFormat {
        rate: 16_000,
        channels: 2,
    };

    /// `start` is no later than the making of the taps.
    pub fn new(feeds: [Feed; 2], start: Instant) -> Self {
        let channels = feeds.map(|feed| Channel {
            feed,
            receiver: None,
            converter: Converter::default(),
        });
        Self { channels, start }
    }

    /// Whether the stream that it taps has gone.
    pub fn has_ended(&self) -> bool {
        self.channels.iter().all(|it| it.feed.is_abandoned())
    }

    /// Fills `pcm` with the 20 ms that are due at `now`.
    pub fn read(&mut self, now: Instant, pcm: &mut [i16]) {
        for (side, channel) in self.channels.iter_mut().enumerate() {
            let mono = &mut [0; MAX_FRAME_SAMPLES];
            channel.read(self.start, now, mono);
            let places = pcm[side..].iter_mut().step_by(Self::FORMAT.channels);
            places.zip(mono).for_each(|(place, it)| *place = *it);
        }
    }
}

impl Channel {
    fn read(&mut self, start: Instant, now: Instant, mono: &mut [i16]) {
        while let Ok(copy) = self.feed.pop() {
            if let Some(speech) = copy.speech()
                && let Some(codec) = speech.content.codec()
            {
                let new = || Receiver::new(codec, start, ReceiveStats::default());
                (self.receiver.get_or_insert_with(new)).receive(copy.time, &speech, |_| {});
            }
        }
        if let Some(receiver) = &mut self.receiver {
            let format = receiver.format();
            let decoded = &mut [0; MAX_BLOCK_SAMPLES][..format.block_samples()];
            receiver.play(now, decoded);
            self.converter.convert(format, decoded, MONO, mono);
        }
    }
}
