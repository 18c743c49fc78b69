//! A summary in words, for the table and the page alike.

use crate::capture::{Basis, Changes, FileSummary, KeyPress, StreamSummary, Violation};
use crate::cli::capture_input::Part;

const CHANGES_SHOWN: usize = 6;
const PACKETS_SHOWN: usize = 8;
const DIGITS_SHOWN: usize = 32;

pub fn headline(summary: &FileSummary) -> String {
    let decoded = match summary.streams.len() {
        0 => "no AMR stream".into(),
        count => counted(count as u64, "stream"),
    };
    match summary.other_streams.len() {
        0 => format!("{}, {decoded}", summary.format),
        count => format!("{}, {decoded}, {count} not decoded", summary.format),
    }
}

/// The summary's notes, and for several files how to find a packet in them.
pub fn notes(summary: &FileSummary, files: &[Part]) -> Vec<String> {
    let starts = files.iter().filter(|_| files.len() > 1);
    let starts =
        starts.map(|file| format!("{} starts with packet {}", file.name, file.first_packet));
    summary.notes.iter().cloned().chain(starts).collect()
}

/// Such as `123#`.
pub fn dialled(digits: &[KeyPress]) -> String {
    let keys = digits.iter().take(DIGITS_SHOWN).map(|it| it.digit.as_str());
    keys.chain((digits.len() > DIGITS_SHOWN).then_some("..."))
        .collect()
}

pub fn title(stream: &StreamSummary) -> String {
    match &stream.rtp {
        Some(rtp) => format!("SSRC {}  {} -> {}", rtp.ssrc, rtp.source, rtp.destination),
        None => format!("{} frames", stream.band),
    }
}

pub fn format(stream: &StreamSummary) -> String {
    let Some(rtp) = &stream.rtp else {
        return format!(
            "{}, {}",
            stream.band,
            counted(stream.channels as u64, "channel")
        );
    };
    let basis = match rtp.format_from {
        Basis::Sdp => "from SDP",
        Basis::Packets => "worked out from the packets",
        Basis::Flags => "from the flags",
    };
    format!(
        "{}, payload type {} ({basis}){}",
        rtp.format,
        rtp.payload_type,
        if rtp.srtp { ", decrypted" } else { "" }
    )
}

pub fn length(stream: &StreamSummary) -> String {
    let skipped = stream.rtp.as_ref().map(|rtp| rtp.counts.skipped_seconds);
    let skipped = skipped.filter(|&seconds| seconds > 0.0);
    let skipped =
        skipped.map(|seconds| format!(", without {seconds:.2} s of gaps too long to fill"));
    format!(
        "{:.2} s{}",
        stream.duration_seconds,
        skipped.unwrap_or_default()
    )
}

/// Labels and their texts, which may hold text from the capture.
pub fn rows(stream: &StreamSummary) -> Vec<(&'static str, String)> {
    let frames = &stream.frames;
    let modes = stream.modes.iter().map(|it| {
        format!(
            "{} kbit/s {:.1}%",
            it.kbit_s,
            percent(it.frames, frames.speech)
        )
    });
    let mut rows = vec![
        ("Format", format(stream)),
        ("Length", length(stream)),
        (
            "Frames",
            format!(
                "{}: {} speech, {} SID, {} NO_DATA, {} missing; {} damaged",
                frames.total,
                frames.speech,
                frames.sid,
                frames.no_data,
                frames.missing,
                frames.damaged
            ),
        ),
        ("DTX", format!("{:.1}% of frames", 100.0 * stream.dtx_share)),
        ("Modes", list(modes)),
        ("Over time", changes(&stream.mode_changes)),
        ("CMR", changes(&stream.requests)),
    ];
    rows.extend(stream.mos_estimate.map(|it| ("Quality", it.to_string())));
    let Some(rtp) = &stream.rtp else { return rows };
    let counts = &rtp.counts;
    rows.splice(
        0..0,
        rtp.call_id.clone().map(|call_id| ("Call-ID", call_id)),
    );
    rows.extend([
        (
            "Packets",
            format!(
                "{}: {} duplicates dropped, {} reordered, {} discarded, {} timestamp jumps",
                counts.packets,
                counts.duplicates,
                counts.reordered,
                counts.discarded,
                counts.timestamp_jumps
            ),
        ),
        (
            "Loss",
            format!(
                "{}, {:.1}%",
                counted(counts.lost, "packet"),
                percent(counts.lost, counts.lost + counts.packets)
            ),
        ),
        (
            "Jitter",
            format!(
                "{:.1} ms mean, {:.1} ms at most",
                counts.mean_jitter_ms, counts.max_jitter_ms
            ),
        ),
    ]);
    if !rtp.digits.is_empty() {
        let press = |it: &KeyPress| {
            format!(
                "{} at {:.2} s for {} ms",
                it.digit, it.seconds, it.duration_ms
            )
        };
        rows.push((
            "Digits",
            first_of(
                rtp.digits.iter().map(press),
                DIGITS_SHOWN,
                rtp.digits.len() as u64,
            ),
        ));
    }
    rows.extend(
        stream
            .violations
            .iter()
            .map(|it| ("Violation", violation(it))),
    );
    if stream.violations.is_empty() {
        rows.push(("Violations", "none".into()));
    }
    rows
}

fn violation(it: &Violation) -> String {
    let (what, clause, count, first) = (it.description, it.clause, it.count, it.first_seconds);
    let packets = first_of(it.packets.iter().map(u64::to_string), PACKETS_SHOWN, count);
    let noun = if count == 1 { "packet" } else { "packets" };
    format!("{what} (RFC 4867 {clause}): {count}, first at {first:.2} s; {noun} {packets}")
}

fn changes(changes: &Changes) -> String {
    let shown = changes.list.iter().map(|change| {
        let value = match (change.kbit_s, change.mode) {
            (Some(rate), _) => rate.to_string(),
            (None, 15) => "no request".into(),
            (None, reserved) => format!("reserved {reserved}"),
        };
        format!("{value} at {:.2} s", change.seconds)
    });
    first_of(shown, CHANGES_SHOWN, changes.count)
}

fn first_of(items: impl Iterator<Item = String>, shown: usize, count: u64) -> String {
    let more = count.saturating_sub(shown as u64);
    list(
        items
            .take(shown)
            .chain((more > 0).then(|| format!("and {more} more"))),
    )
}

fn list(items: impl Iterator<Item = String>) -> String {
    items
        .reduce(|all, item| format!("{all}, {item}"))
        .unwrap_or("none".into())
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
