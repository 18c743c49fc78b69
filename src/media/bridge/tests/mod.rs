//! Bridges on a virtual clock, fed by what real endpoints of ours send.

mod allocation;
mod blocking;
mod bundle;
mod copies;
mod digits;
mod forwarding;
mod opus;
mod prompts;
mod quality;
mod repacking;
mod resuming;
mod tones;
mod transcoding;

use std::f64::consts::TAU;
use std::sync::mpsc;

use amr_codec::{Band, Frame};
use test_support::{Audio, demo_speech, synthetic_speech};

use super::*;
use crate::media::Settings;
use crate::media::tests::rig::*;
use crate::negotiate::{Agreed, Codec};

impl PressSink for mpsc::Sender<Press> {
    fn write(&mut self, press: Press) {
        let _ = self.send(press);
    }
}

impl PacketSink for mpsc::Sender<Sent> {
    fn write(&mut self, _: usize, _: SocketAddr, octets: &[u8]) {
        let _ = self.send(Sent::rtp(0, octets.to_vec()));
    }
}

struct Bench {
    bridge: Bridge,
    wire: Wire,
    start: Instant,
}

fn plan(terms: [Agreed; 2]) -> Plan {
    Plan {
        media: "audio".into(),
        protocols: Default::default(),
        encodings: Default::default(),
        remotes: terms.each_ref().map(Agreed::remote),
        latching: Default::default(),
        is_early: false,
        offerer: 0,
        is_rtp: true,
        forwards: terms[0] == terms[1],
        unshared: Vec::new(),
        bundled: Vec::new(),
        events: Vec::new(),
        terms: Some(Box::new(terms)),
        mode_bounds: Vec::new(),
    }
}

impl Bench {
    fn new(plan: Plan) -> Self {
        let (start, mut wire) = (Instant::now(), Wire::default());
        let mut bridge = Bridge::new(SendSettings::default(), start);
        bridge.apply(Some(plan.into()), start, &mut wire);
        Self {
            bridge,
            wire,
            start,
        }
    }

    fn between(near: &Agreed, far: &Agreed) -> Self {
        Self::new(plan([near.clone(), far.clone()]))
    }

    fn now(&self) -> Instant {
        self.start + Duration::from_millis(self.wire.now)
    }

    fn run_until(&mut self, millisecond: u64) {
        while self.bridge.deadline() <= self.start + Duration::from_millis(millisecond) {
            let due = self.bridge.deadline();
            self.wire.now = (due - self.start).as_millis() as u64;
            self.bridge.on_timeout(due, &mut self.wire);
        }
        self.wire.now = self.wire.now.max(millisecond);
    }

    /// Delivers datagrams to a leg, in order of time.
    fn feed(&mut self, leg: usize, packets: &[Sent]) -> &mut Self {
        let mut packets = packets.to_vec();
        packets.sort_by_key(|sent| sent.at);
        for mut sent in packets {
            self.run_until(sent.at);
            sent.socket.leg = leg;
            let datagram = Datagram {
                socket: sent.socket,
                from: sent.to,
                octets: &mut sent.octets,
            };
            self.bridge
                .on_datagram(self.now(), datagram, &mut self.wire);
        }
        self
    }

    /// Delivers to leg 0 those of the packets that are due in a span of milliseconds.
    fn feed_during(&mut self, packets: &[Sent], span: std::ops::Range<u64>) -> &mut Self {
        self.feed(0, &during(packets, span.clone()));
        self.run_until(span.end - 1);
        self
    }

    fn set_rules(&mut self, rules: Rules) -> &mut Self {
        self.bridge.set_rules(0, rules, self.now(), &mut self.wire);
        self
    }

    /// Gives the keys that have been told of, each with a `!` if it was blocked.
    fn watch_digits(&mut self) -> impl Fn() -> String + use<> {
        let (sink, presses) = mpsc::channel::<Press>();
        self.bridge.report_digits_to(Box::new(sink));
        move || {
            let word =
                |it: Press| format!("{}{}", it.key.digit, ["", "!"][usize::from(it.is_blocked)]);
            presses.try_iter().map(word).collect()
        }
    }

    fn sent(&self, leg: usize, component: Component) -> Vec<Sent> {
        let mut sent = self.wire.on(component);
        sent.retain(|sent| sent.socket.leg == leg);
        sent
    }

    /// The RTP for the far side, once all that is held has gone.
    fn output(&mut self) -> Vec<Sent> {
        self.run_until(self.wire.now + 300);
        self.sent(1, Component::Rtp)
    }
}

fn during(packets: &[Sent], span: std::ops::Range<u64>) -> Vec<Sent> {
    let is_inside = |sent: &&Sent| span.contains(&sent.at);
    packets.iter().filter(is_inside).cloned().collect()
}

/// A far side for each way, and for `near`: forwarded, repacked and transcoded.
fn every_way(near: &Agreed) -> [Agreed; 3] {
    let mut renumbered = near.clone();
    renumbered.send.payload_type.0 = 98;
    renumbered.receive = vec![renumbered.send];
    let other = match near.send.codec.band() {
        Some(_) => agreed(Codec::Pcma),
        None => terms(Band::Wide, "", 20),
    };
    [near.clone(), renumbered, other]
}

fn terms(band: Band, fmtp: &str, ptime: u64) -> Agreed {
    Agreed {
        ptime: Duration::from_millis(ptime),
        ..agreed(amr(band, fmtp))
    }
}

/// The demo's speech, with its pause, as an endpoint sends it.
fn conversation(agreed: &Agreed) -> Vec<Sent> {
    let speech = demo_speech(agreed.send.codec.sample_rate());
    Rig::saying(agreed, SendSettings::default(), &speech.samples)
}

/// Speech with no pause.
fn monologue(agreed: &Agreed, seconds: f64) -> Vec<Sent> {
    let speech = synthetic_speech(3, agreed.send.codec.sample_rate(), seconds);
    Rig::saying(agreed, no_dtx(), &speech.samples)
}

/// Each frame that an endpoint would take from the packets, once, by its slot from the first.
fn timed_frames(agreed: &Agreed, packets: &[Sent]) -> Vec<(i64, Frame)> {
    let mut placed = Rig::hearing(agreed, packets).placed();
    placed.retain(|placed| !placed.frame.octets().is_empty());
    placed.sort_by_key(|placed| placed.slot);
    placed.dedup_by_key(|placed| placed.slot);
    placed
        .iter()
        .map(|frame| (frame.slot - placed[0].slot, frame.frame))
        .collect()
}

#[track_caller]
fn assert_one_line(packets: &[Sent]) {
    let first = packets[0].packet();
    for (n, sent) in packets.iter().enumerate() {
        assert_eq!(
            (
                sent.packet().ssrc,
                sent.packet().sequence.since(first.sequence)
            ),
            (first.ssrc, n as i64)
        );
    }
}

/// Speech with the keys 5 and # pressed in it.
fn dialing(agreed: &Agreed) -> Vec<Sent> {
    let speech = synthetic_speech(3, agreed.send.codec.sample_rate(), 1.5);
    let settings = Settings {
        send: no_dtx(),
        ..Settings::default()
    };
    let mut rig = Rig::new(agreed, settings, &speech.samples);
    rig.run_until(390);
    assert!(rig.endpoint.send_digit(key('5', 120)) && rig.endpoint.send_digit(key('#', 120)));
    rig.run_until(1_500);
    rig.wire.on(Component::Rtp)
}

/// Every packet's timestamp is within 140 ms of its time: no event is on a line of its own.
#[track_caller]
fn assert_in_time(agreed: &Agreed, packets: &[Sent]) {
    assert_one_line(packets);
    for sent in packets {
        let ticks = sent.packet().timestamp.since(packets[0].packet().timestamp);
        let lag = (sent.at - packets[0].at) as i64
            - ticks * 1_000 / i64::from(agreed.send.codec.clock_rate());
        assert!((-20..=140).contains(&lag), "{lag} ms at {} ms", sent.at);
    }
}

/// How many blocks of this many milliseconds are little but these two pitches.
fn blocks_with(audio: &Audio, pitches: [f64; 2], milliseconds: usize) -> usize {
    let share = |block: &[i16], hz: f64| {
        let step = TAU * hz / f64::from(audio.rate);
        let wave = |f: fn(f64) -> f64| -> f64 {
            let weigh = |(n, sample): (u32, &i16)| f64::from(*sample) * f(step * f64::from(n));
            (0..).zip(block).map(weigh).sum()
        };
        let energy: f64 = block.iter().map(|s| f64::from(*s).powi(2)).sum();
        2.0 * wave(f64::sin).hypot(wave(f64::cos)).powi(2) / block.len() as f64 / energy.max(1.0)
    };
    let blocks = audio
        .samples
        .chunks(audio.rate as usize * milliseconds / 1_000);
    (blocks.filter(|block| pitches.iter().all(|hz| share(block, *hz) > 0.4))).count()
}

fn peak(samples: &[i16]) -> u16 {
    samples.iter().map(|it| it.unsigned_abs()).max().unwrap()
}
