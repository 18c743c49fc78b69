//! What was negotiated and what happened, as rows for people to read.

use std::fmt::Display;

use anyhow::Result;

use crate::media::{FrameCounts, Stats};
use crate::negotiate::{Agreed, Codec};
use crate::phone::{CallEvent, CallSummary, Outcome};

pub fn row(label: &str, text: impl Display) -> String {
    format!("{label:<10} {text}")
}

/// Tells the row for `event`, if it has one.
pub fn event(event: &CallEvent, tell: impl Fn(String)) {
    tell(match event {
        CallEvent::Progress(status) => row("Progress", status),
        CallEvent::EarlyMedia(agreed) => row("Early", terms(agreed)),
        CallEvent::Connected(agreed) => row("Connected", terms(agreed)),
        CallEvent::Changed(agreed) => row("Changed", terms(agreed)),
        CallEvent::Digit(digit, length) => row(
            "Digit",
            format_args!("{digit} for {} ms", length.as_millis()),
        ),
        _ => return,
    });
}

/// Tells the rows of a call that had media, and gives its fault.
pub fn conclude(outcome: Outcome, tell: impl Fn(String)) -> Result<()> {
    if let Outcome::Connected { report, .. } = &outcome {
        tell(ended(report));
        sent(&report.stats)
            .into_iter()
            .chain(received(&report.stats))
            .for_each(tell);
    }
    outcome.into_result().map(drop)
}

pub fn ended(report: &CallSummary) -> String {
    let seconds = report.stats.duration.as_secs_f64();
    row(
        "Ended",
        format_args!("after {seconds:.1} s: {}", report.end),
    )
}

pub fn sent(stats: &Stats) -> Vec<String> {
    let (traffic, frames) = (stats.leg.sent, &stats.frames_sent);
    let mut rows = vec![row("Sent", volume(traffic.packets, traffic.octets, stats))];
    rows.extend(modes(frames));
    if frames.mode.is_some() || frames.sid > 0 {
        let FrameCounts {
            speech,
            sid,
            no_data,
            ..
        } = frames;
        let saving = 100.0 * frames.dtx_saving();
        let text =
            format!("{saving:.0}% of frames saved: {speech} speech, {sid} SID, {no_data} not sent");
        rows.push(row("  DTX", text));
    }
    rows
}

pub fn received(stats: &Stats) -> Vec<String> {
    let (leg, playout) = (&stats.leg, &stats.playout);
    let mut rows = vec![row(
        "Received",
        volume(leg.received.packets, leg.received.octets, stats),
    )];
    rows.extend(modes(&stats.frames_received));
    let loss = format!(
        "{} lost, {} late, {} frames concealed; jitter {:.1} ms",
        leg.lost,
        playout.late,
        playout.concealed,
        leg.jitter.as_secs_f64() * 1000.0
    );
    rows.push(row("  Loss", loss));
    rows.extend(leg.quality.map(|it| row("  Quality", it.mos().to_string())));
    let drops = leg.dropped;
    if drops != Default::default() {
        let mut text = format!(
            "{} malformed, {} duplicate, {} of an unknown type, {} from strangers",
            drops.malformed, drops.duplicate, drops.unknown_type, drops.stray
        );
        if drops.unauthentic > 0 {
            text += &format!(", {} that failed SRTP's check", drops.unauthentic);
        }
        rows.push(row("  Dropped", text));
    }
    rows
}

fn terms(agreed: &Agreed) -> String {
    let codec = agreed.send.codec;
    let mut parts = vec![format!("{codec} at {} kHz", codec.sample_rate() / 1000)];
    if let Codec::Amr(fmtp) = codec {
        let aligned = fmtp.format().is_octet_aligned();
        parts.push(
            if aligned {
                "octet-aligned"
            } else {
                "bandwidth-efficient"
            }
            .to_owned(),
        );
        let format = fmtp.format();
        let options = [
            (format.has_crc(), "crc"),
            (format.has_robust_sorting(), "robust-sorting"),
            (format.has_interleaving(), "interleaving"),
        ];
        parts.extend(options.iter().filter(|it| it.0).map(|it| it.1.to_owned()));
        parts.extend((format.channels() > 1).then(|| format!("{} channels", format.channels())));
        parts.push(if fmtp.has_mode_set() {
            format!("mode-set {}", fmtp.mode_set())
        } else {
            "all modes".to_owned()
        });
    }
    parts.extend(agreed.is_encrypted().then(|| "SRTP".to_owned()));
    parts.push(format!("{} ms packets", agreed.ptime.as_millis()));
    parts.push(match (agreed.direction.send, agreed.direction.receive) {
        (true, true) => format!("to {}", agreed.remote_rtp),
        (true, false) => "on hold: we only send".to_owned(),
        (false, true) => "on hold: we only receive".to_owned(),
        (false, false) => "on hold".to_owned(),
    });
    parts.join(", ")
}

fn volume(packets: u64, octets: u64, stats: &Stats) -> String {
    let rate = 8.0 * octets as f64 / stats.duration.as_millis().max(1) as f64;
    format!("{packets} packets, {rate:.1} kbit/s of payload")
}

fn modes(frames: &FrameCounts) -> Option<String> {
    let used = frames.mode?.band().modes().filter_map(|mode| {
        let count = frames.by_mode[usize::from(mode.index())];
        (count > 0).then(|| format!("{count} frames at {mode} kbit/s"))
    });
    Some(row("  Modes", used.collect::<Vec<_>>().join(", ")))
}
