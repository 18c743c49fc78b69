//! A relay that forwards, and one that transcodes.

use amr_codec::Band;

use super::{BANDS, OFFER_ANSWER};
use crate::conform::check::Level::{GoodPractice, Must};
use crate::conform::check::Need::Relay;
use crate::conform::check::{Check, Outcome, Stop, require};
use crate::conform::heard::Heard;
use crate::conform::script::{DIGIT_TICKS, PCMA_SAMPLES, Script};
use crate::conform::speech::{self, Clip};
use crate::conform::trial::Trial;
use crate::conform::wire::{Format, PCMA, audio, from_a_law};

/// Frames that lie well inside the pause of a paused clip.
const PAUSE: std::ops::Range<usize> = 55..95;
const MAX_NOISE_ERROR_DB: f64 = 6.0;

pub fn checks() -> Vec<Check> {
    forwarding()
        .into_iter()
        .chain(BANDS.into_iter().flat_map(transcoding))
        .chain(pauses_and_digits())
        .chain([quality()])
        .collect()
}

fn forwarding() -> Vec<Check> {
    vec![
        GoodPractice
            .rule(
                "relay.forwarding",
                "RFC 3550 7.1",
                "Between ends that agree, frames cross bit for bit, SID too",
            )
            .on(Relay, |trial| {
                trial
                    .bridge(&audio(&[trial.usual()]), &trial.usual())
                    .map_err(Stop::unlawful)?;
                let script = trial
                    .script(Clip::Paused)?
                    .lose("with a pause", |index| index >= 45);
                trial.play(&script)?.has_frames_of(&script)
            }),
        Must.rule(
            "relay.mode-set-of-offer",
            OFFER_ANSWER,
            "The offerer's mode-set reaches the answerer, and comes back",
        )
        .on(Relay, |trial| {
            let format = trial.usual().with("mode-set=0,2");
            let answered = trial.bridge(&audio(std::slice::from_ref(&format)), &format)?;
            let onward = trial
                .onward
                .formats()
                .into_iter()
                .find(|onward| onward.is_like(&format))
                .unwrap_or_default();
            require!(
                onward.mode_set() == format.mode_set(),
                "an onward offer of {onward}"
            );
            require!(
                answered.mode_set() == format.mode_set(),
                "an answer of {answered}"
            );
            Ok(())
        }),
        Must.rule(
            "relay.mode-set-of-answer",
            OFFER_ANSWER,
            "A mode-set that only the answer has reaches the offerer",
        )
        .on(Relay, |trial| {
            let far = trial.usual().with("mode-set=0,2");
            let answered = trial.bridge(&audio(&[trial.usual()]), &far)?;
            require!(
                answered.mode_set() == far.mode_set(),
                "an answer of {answered}"
            );
            Ok(())
        }),
    ]
}

fn transcoding((band, name): (Band, &str)) -> [Check; 3] {
    let from_pcma = move |trial: &mut Trial<'_>, fmtp: &str| {
        trial.bridge(&audio(&[Format::pcma()]), &trial.usual_in(band).with(fmtp))?;
        trial.play(&Script::pcma(&Clip::First.samples(Band::Narrow)))
    };
    [
        GoodPractice
            .rule(
                &format!("relay.{name}.to-pcma"),
                "RFC 3550 7.1",
                "What arrives as G.711 is the speech that was sent",
            )
            .on(Relay, move |trial| {
                trial.bridge(&audio(&[trial.usual_in(band)]), &Format::pcma())?;
                trial.speak(Clip::First)?.says(Clip::First)
            }),
        GoodPractice
            .rule(
                &format!("relay.{name}.from-pcma"),
                "RFC 3550 7.1",
                "What arrives is the speech that was sent as G.711",
            )
            .on(Relay, move |trial| from_pcma(trial, "")?.says(Clip::First)),
        Must.rule(
            &format!("relay.{name}.mode-set"),
            "RFC 4867 8.1",
            "Answered with `mode-set=0,2`, its encoder sends no other mode",
        )
        .on(Relay, move |trial| {
            from_pcma(trial, "mode-set=0,2")?.keeps_to(&[0, 2])
        }),
    ]
}

fn decibels(samples: impl Iterator<Item = i16>) -> f64 {
    let (power, count) = samples.fold((1.0, 1.0), |(power, count), sample| {
        (power + f64::from(sample).powi(2), count + 1.0)
    });
    10.0 * f64::log10(power / count)
}

fn comfort_noise(trial: &mut Trial<'_>) -> Outcome {
    trial.bridge(&audio(&[trial.usual()]), &Format::pcma())?;
    let script = trial
        .script(Clip::PausedInNoise)?
        .noting("with a pause over steady noise")
        .lose("cut short after it", |index| index >= 70);
    let heard = trial.play(&script)?;
    let packets: Vec<_> = heard.of_type(PCMA).map(|packet| &packet.rtp).collect();
    let span = PAUSE.start * PCMA_SAMPLES..PAUSE.end * PCMA_SAMPLES;
    let inside = packets
        .iter()
        .filter(|rtp| span.contains(&(rtp.timestamp.wrapping_sub(packets[0].timestamp) as usize)));
    let samples: Vec<_> = inside
        .flat_map(|rtp| &rtp.payload)
        .copied()
        .map(from_a_law)
        .collect();
    require!(
        samples.len() * 10 >= span.len() * 9,
        "{} ms of audio for {} ms of the pause",
        samples.len() / 8,
        span.len() / 8
    );
    let decoded = speech::decode(Band::Narrow, &trial.frames(Clip::PausedInNoise)?);
    let error = decibels(samples.into_iter()) - decibels(decoded[span].iter().copied());
    require!(
        error.abs() <= MAX_NOISE_ERROR_DB,
        "noise {error:+.0} dB from the level that the SID frames give"
    );
    Ok(())
}

/// Sends a digit, and requires it to arrive once, with its length.
fn digit(trial: &mut Trial<'_>, near: Format, far: &Format, tick: usize) -> Outcome<Heard> {
    trial.bridge(&audio(&[near, Format::events(8000)]), far)?;
    let events =
        [&trial.answer, &trial.onward].map(|sdp| sdp.formats().into_iter().find(Format::is_events));
    let [Some(near), Some(far)] = events else {
        return Err(Stop::NotSupported(
            "it does not carry telephone-event".into(),
        ));
    };
    let heard = trial.play(&trial.script(Clip::Paused)?.digit(&near, 5, tick))?;
    let ends: Vec<_> = heard
        .of_type(far.number)
        .map(|packet| &packet.rtp)
        .filter(|rtp| rtp.payload.get(1).is_some_and(|flags| flags & 0x80 != 0))
        .collect();
    require!(!ends.is_empty(), "no end of a digit");
    let [high, low] = ((DIGIT_TICKS as u32 * far.frame_step()) as u16).to_be_bytes();
    for end in &ends {
        let is_right = matches!(end.payload[..], [5, _, h, l] if [h, l] == [high, low]);
        require!(
            is_right && end.timestamp == ends[0].timestamp,
            octets = &end.write(),
            "another digit or length than 5 for 100 ms at {} Hz",
            far.clock_rate()
        );
    }
    Ok(heard)
}

fn pauses_and_digits() -> Vec<Check> {
    let transcoded = |tick| {
        move |trial: &mut Trial<'_>| {
            let heard = digit(trial, trial.usual(), &Format::pcma(), tick)?;
            heard.is_one_stream()?;
            heard.says(Clip::First)
        }
    };
    vec![
        GoodPractice
            .rule(
                "relay.comfort-noise",
                "TS 26.092 6",
                "Through a pause the G.711 side gets steady noise, at \
                 the level that the SID frames give",
            )
            .on(Relay, comfort_noise),
        GoodPractice
            .rule(
                "relay.digit-in-speech",
                "RFC 4733 2.5.1",
                "While it transcodes, a digit crosses in one line of \
                 sequence numbers with the speech",
            )
            .on(Relay, transcoded(10)),
        GoodPractice
            .rule(
                "relay.digit-in-pause",
                "RFC 4733 2.5.1",
                "While it transcodes, a digit in a pause crosses in one \
                 line of sequence numbers with the speech",
            )
            .on(Relay, transcoded(93)),
        GoodPractice
            .rule(
                "relay.digit-at-8000",
                "RFC 4733 2.1",
                "A digit of `telephone-event/8000` beside AMR-WB keeps its length",
            )
            .on(Relay, |trial| {
                digit(trial, trial.usual_in(Band::Wide), &Format::pcma(), 10).map(drop)
            }),
    ]
}

fn quality() -> Check {
    let expectation =
        "`query` gives a stream that loses one packet in five that loss, and a MOS of at most 3";
    let rule = GoodPractice.rule("relay.mos", "ITU-T P.800.1", expectation);
    rule.on(Relay, |trial| {
        trial.bridge(&audio(&[trial.usual()]), &trial.usual())?;
        let script = trial.script(Clip::First)?;
        trial.play(&script.lose("with one in 5 lost", |index| index % 5 == 2))?;
        let reply = trial.query()?;
        let ssrc = &reply["tags"]["near"]["medias"][0]["streams"][0]["SSRC"];
        let average = &reply["SSRC"][ssrc.to_string()]["average MOS"];
        let [Some(tenths), Some(loss)] = ["MOS", "packet loss"].map(|key| average[key].as_u64())
        else {
            return Err(Stop::NotSupported(
                "it gives no MOS without RTCP from both ends".into(),
            ));
        };
        require!(
            (10..=30).contains(&tenths) && (15..=25).contains(&loss),
            "a MOS of {:.1}, and {loss}% loss",
            tenths as f64 / 10.0
        );
        Ok(())
    })
}
