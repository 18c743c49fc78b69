//! What an application asks of a relay in the course of a call: prompts, muting, digits and copies.
//!
//! The near end speaks, and the far end listens. A relay that refuses a command does not fail.

use std::f64::consts::TAU;
use std::ops::Range;

use amr_codec::Band;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::audio::WavWriter;
use crate::conform::check::Level::GoodPractice;
use crate::conform::check::{Check, Need, Outcome, Stop, require};
use crate::conform::heard::Heard;
use crate::conform::script::{PCMA_SAMPLES, Packet, Script};
use crate::conform::speech::{self, Clip};
use crate::conform::trial::Trial;
use crate::conform::wire::{Format, PCMA, Rtp, Sdp, audio, from_a_law};
use crate::media::PcmFormat;

type Procedure = fn(&mut Trial<'_>) -> Outcome;

/// The ticks at which a service starts and ends.
const SERVICE: Range<usize> = 10..40;
/// Those at which it must have taken effect, and those at which it must be over.
const DURING: Range<usize> = 20..40;
const AFTER: Range<usize> = 45..usize::MAX;
/// The key 5 (ITU-T Q.23), and the ticks in which it sounds.
const FIVE_HZ: [f64; 2] = [770.0, 1_336.0];
const TONE: Range<usize> = 20..25;
/// Of 32,768: -54 dB.
const QUIET_PEAK: u16 = 64;

pub fn checks() -> Vec<Check> {
    let services: [(&str, &str, &str, Procedure); 11] = [
        (
            "prompt",
            "ng: play media",
            "A prompt is heard, within the listener's mode-set",
            prompt,
        ),
        (
            "prompt-in-one-stream",
            "RFC 3550 5.1",
            "A prompt goes on in the SSRC and the sequence numbers of the audio around it",
            prompt_in_one_stream,
        ),
        (
            "stop-media",
            "ng: stop media",
            "A prompt stops when it is told to",
            stop_media,
        ),
        (
            "block-media",
            "ng: block media",
            "Nothing is heard of a blocked side until it is unblocked",
            block_media,
        ),
        (
            "silence-g711",
            "ng: silence media",
            "A silenced side's G.711 goes on, and is silent",
            silence_g711,
        ),
        (
            "silence-amr",
            "RFC 4867 3.4",
            "A silenced side's AMR is SID frames",
            silence_amr,
        ),
        (
            "block-events",
            "ng: block DTMF",
            "A blocked digit does not cross, and one after the block does",
            block_events,
        ),
        (
            "block-tones",
            "ng: block DTMF",
            "A blocked digit does not cross as a tone",
            block_tones,
        ),
        (
            "tones-to-events",
            "RFC 4733 2.5.1",
            "A digit that comes as a tone in G.711 leaves as an event, and not in the AMR",
            tones_to_events,
        ),
        (
            "digit-report",
            "ng: DTMF-log-dest",
            "A digit is reported once, with its side and its length",
            digit_report,
        ),
        (
            "subscriber",
            "ng: subscribe request",
            "A subscriber gets a side's frames until it is unsubscribed, and so does the peer",
            subscriber,
        ),
    ];
    let check = |(name, clause, expectation, procedure): (&str, &str, &str, Procedure)| {
        let rule = GoodPractice.rule(&format!("service.{name}"), clause, expectation);
        rule.on(Need::Relay, procedure)
    };
    services.map(check).into()
}

/// Sets up a call in which both ends take this type, and events. Gives the near end's events.
fn connect(trial: &mut Trial<'_>, format: Format) -> Outcome<Format> {
    let events = Format::events(format.clock_rate());
    trial.bridge(&audio(&[format.clone(), events.clone()]), &format)?;
    Ok(events)
}

/// The keys that play the second phrase to the far end.
fn playing() -> Value {
    let (samples, mut file) = (Clip::Second.samples(Band::Narrow), Vec::new());
    let format = PcmFormat {
        rate: Band::Narrow.sample_rate(),
        channels: 1,
    };
    let writer = WavWriter::with_length(&mut file, format, samples.len());
    (writer.and_then(|mut it| it.write(&samples))).expect("memory takes every write");
    json!({"from-tag": "far", "blob64": STANDARD.encode(file)})
}

fn of_near_end() -> Value {
    json!({"from-tag": "near", "flags": ["directional"]})
}

fn within(heard: &Heard, ticks: Range<usize>) -> Vec<&Packet> {
    let packets = heard.packets.iter();
    packets.filter(|it| ticks.contains(&it.tick)).collect()
}

fn peak(samples: impl IntoIterator<Item = i16>) -> u16 {
    samples
        .into_iter()
        .map(i16::unsigned_abs)
        .max()
        .unwrap_or(0)
}

fn peak_of_pcma(packets: &[&Packet]) -> u16 {
    let speech = packets.iter().filter(|it| it.rtp.payload_type == PCMA);
    peak(
        speech
            .flat_map(|it| &it.rtp.payload)
            .copied()
            .map(from_a_law),
    )
}

/// Speech, with a command and its opposite around [`SERVICE`].
fn serviced(script: Script, [start, end]: [&'static str; 2]) -> Script {
    (script.cue(SERVICE.start, start, of_near_end())).cue(SERVICE.end, end, of_near_end())
}

/// A second of silence in PCMA, with the key 5 in it.
fn tone_of_five() -> Script {
    let sample = |n: usize| match TONE.contains(&(n / PCMA_SAMPLES)) {
        true => FIVE_HZ
            .map(|hz| 7_000.0 * (TAU * hz * n as f64 / 8_000.0).sin())
            .iter()
            .sum::<f64>() as i16,
        false => 0,
    };
    Script::pcma(&Vec::from_iter((0..50 * PCMA_SAMPLES).map(sample)))
        .noting("the key 5 as tones at 400 ms")
}

/// The code of each key whose end came.
fn keys(heard: &Heard) -> Vec<u8> {
    let events = heard.packets.iter().map(|it| &it.rtp);
    let is_end = |rtp: &&Rtp| {
        rtp.payload_type != heard.format.number && matches!(rtp.payload[..], [_, 0x80..=0xff, _, _])
    };
    let mut ends: Vec<_> = events.filter(is_end).collect();
    ends.dedup_by_key(|rtp| rtp.timestamp);
    ends.iter().map(|rtp| rtp.payload[0]).collect()
}

fn prompt(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, trial.usual().with("mode-set=0,2"))?;
    let script = trial.script(Clip::Second)?;
    let last = script.packets.len() - 1;
    let script = script.lose("only the last", |index| index < last);
    let heard = trial.play(&script.cue(0, "play media", playing()))?;
    heard.says(Clip::Second)?;
    heard.keeps_to(&[0, 2])
}

fn prompt_in_one_stream(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, trial.usual())?;
    let script = trial
        .script(Clip::First)?
        .cue(SERVICE.start, "play media", playing());
    let heard = trial.play(&script.cue(SERVICE.end, "stop media", json!({"from-tag": "far"})))?;
    require!(
        !within(&heard, AFTER).is_empty(),
        "no packet after the prompt"
    );
    heard.is_one_stream()
}

fn stop_media(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, Format::pcma())?;
    let script = Script::pcma(&[0; 50 * PCMA_SAMPLES]).lose("only the last", |index| index < 49);
    let script = script.cue(0, "play media", playing());
    let heard = trial.play(&script.cue(SERVICE.start, "stop media", json!({"from-tag": "far"})))?;
    require!(
        !within(&heard, 0..DURING.start).is_empty(),
        "no packet of the prompt"
    );
    let late = within(&heard, DURING).len();
    require!(late == 0, "{late} packets after `stop media`");
    Ok(())
}

fn block_media(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, trial.usual())?;
    let heard = trial.play(&serviced(
        trial.script(Clip::First)?,
        ["block media", "unblock media"],
    ))?;
    let leaked = within(&heard, DURING).len();
    require!(leaked == 0, "{leaked} packets under the block");
    require!(
        !within(&heard, AFTER).is_empty(),
        "no packet after the block"
    );
    Ok(())
}

fn silence_g711(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, Format::pcma())?;
    let script = Script::pcma(&Clip::First.samples(Band::Narrow));
    let heard = trial.play(&serviced(script, ["silence media", "unsilence media"]))?;
    let silenced = within(&heard, DURING);
    require!(
        silenced.len() >= DURING.len() / 2,
        "{} packets in the silence",
        silenced.len()
    );
    let peak = peak_of_pcma(&silenced);
    require!(peak < QUIET_PEAK, "samples of up to {peak} in the silence");
    require!(
        peak_of_pcma(&within(&heard, AFTER)) >= QUIET_PEAK,
        "no speech after the silence"
    );
    Ok(())
}

fn silence_amr(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, trial.usual())?;
    let heard = trial.play(&serviced(
        trial.script(Clip::First)?,
        ["silence media", "unsilence media"],
    ))?;
    let mut frames = heard.frames(0)?;
    frames.retain(|it| DURING.contains(&it.packet.tick));
    let sids = frames.iter().filter(|it| it.frame.is_sid()).count();
    require!(
        sids > 0 && sids == frames.len(),
        "{sids} SID frames among {} in the silence",
        frames.len()
    );
    Ok(())
}

fn block_events(trial: &mut Trial<'_>) -> Outcome {
    let events = connect(trial, trial.usual())?;
    let script = trial
        .script(Clip::First)?
        .digit(&events, 4, DURING.start)
        .digit(&events, 7, AFTER.start);
    let keys = keys(&trial.play(&serviced(script, ["block DTMF", "unblock DTMF"]))?);
    require!(
        keys == [7],
        "the digits {keys:?}, where 4 was blocked and 7 was not"
    );
    Ok(())
}

fn block_tones(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, Format::pcma())?;
    let heard = trial.play(&serviced(tone_of_five(), ["block DTMF", "unblock DTMF"]))?;
    let (all, keys) = (within(&heard, 0..usize::MAX), keys(&heard));
    require!(!all.is_empty(), "no packet");
    let peak = peak_of_pcma(&all);
    require!(
        peak < QUIET_PEAK && keys.is_empty(),
        "samples of up to {peak}, and the digits {keys:?}"
    );
    Ok(())
}

fn tones_to_events(trial: &mut Trial<'_>) -> Outcome {
    trial.bridge(&audio(&[Format::pcma()]), &trial.usual())?;
    if !trial.onward.formats().iter().any(Format::is_events) {
        return Err(Stop::NotSupported("it does not add telephone-event".into()));
    }
    let heard = trial.play(&tone_of_five())?;
    let keys = keys(&heard);
    require!(keys == [5], "the digits {keys:?} for the tones of 5");
    // A receiver needs more than 23 ms of a tone to take it for a key (ITU-T Q.24).
    let decoded = speech::decode(trial.target.layout.band, &heard.timeline(0)?);
    let frames = decoded.chunks(trial.target.layout.band.frame_samples());
    let loud = frames
        .filter(|frame| peak(frame.iter().copied()) > 3_000)
        .count();
    require!(loud <= 1, "{} ms of the tone in the audio too", loud * 20);
    Ok(())
}

fn digit_report(trial: &mut Trial<'_>) -> Outcome {
    let events = connect(trial, trial.usual())?;
    let (address, _) = trial.open_third_party("")?;
    let again = json!({"from-tag": "near", "to-tag": "far", "sdp": trial.offered.0, "DTMF-log-dest": address});
    trial.request("offer", again)?;
    let heard = trial.play(&trial.script(Clip::First)?.digit(&events, 5, DURING.start))?;
    let reports = heard
        .aside
        .iter()
        .map(|it| serde_json::from_slice::<Value>(&it.1));
    let reports: Vec<_> = reports.map(Result::unwrap_or_default).collect();
    let [report] = &reports[..] else {
        require!(reports.is_empty(), "{} reports of one digit", reports.len());
        return Err(Stop::NotSupported(
            "it takes no DTMF-log-dest in an offer".into(),
        ));
    };
    let told = json!([
        report["type"],
        report["source_tag"],
        report["event"],
        report["duration"]
    ]);
    require!(
        told == json!(["DTMF", "near", 5, 100]),
        "the report {report}"
    );
    Ok(())
}

fn subscriber(trial: &mut Trial<'_>) -> Outcome {
    connect(trial, trial.usual())?;
    let offer = trial.request("subscribe request", json!({"from-tag": "near"}))?;
    let formats = Sdp(offer["sdp"].as_str().unwrap_or_default().into()).formats();
    let (_, answer) = trial.open_third_party(&(audio(&formats) + "a=recvonly\r\n"))?;
    let tag = &offer["to-tag"];
    (trial.request("subscribe answer", json!({"to-tag": tag, "sdp": answer})))
        .map_err(Stop::unlawful)?;
    let script = trial.script(Clip::First)?;
    let heard = trial.play(&script.clone().cue(
        SERVICE.end,
        "unsubscribe",
        json!({"to-tag": tag}),
    ))?;
    heard.has_frames_of(&script)?;

    let late = heard
        .aside
        .iter()
        .filter(|it| AFTER.contains(&it.0))
        .count();
    require!(late == 0, "{late} packets after `unsubscribe`");
    let copies = heard
        .aside
        .iter()
        .filter_map(|it| Some(Rtp::read(&it.1)?.payload));
    let sent = script.packets.iter().map(|it| it.rtp.payload.clone());
    let same = copies
        .zip(sent)
        .take_while(|(copy, sent)| copy == sent)
        .count();
    require!(
        same >= DURING.len(),
        "copies of only the first {same} packets"
    );
    Ok(())
}
