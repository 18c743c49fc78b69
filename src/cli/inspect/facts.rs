//! A summary in words, for the table and the page alike.

use crate::capture::{Basis, Changes, FileSummary, StreamSummary};

const CHANGES_SHOWN: usize = 6;

pub fn headline(summary: &FileSummary) -> String {
    match summary.streams.len() {
        0 => format!("{}, no AMR stream", summary.format),
        count => format!("{}, {}", summary.format, counted(count as u64, "stream")),
    }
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
        "{}, payload type {} ({basis})",
        rtp.format, rtp.payload_type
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
    rows.extend(stream.violations.iter().map(|it| {
        let (what, clause, count, first) = (it.description, it.clause, it.count, it.first_seconds);
        (
            "Violation",
            format!("{what} (RFC 4867 {clause}): {count}, first at {first:.2} s"),
        )
    }));
    if stream.violations.is_empty() {
        rows.push(("Violations", "none".into()));
    }
    rows
}

fn changes(changes: &Changes) -> String {
    let shown = changes.list.iter().take(CHANGES_SHOWN).map(|change| {
        let value = match (change.kbit_s, change.mode) {
            (Some(rate), _) => rate.to_string(),
            (None, 15) => "no request".into(),
            (None, reserved) => format!("reserved {reserved}"),
        };
        format!("{value} at {:.2} s", change.seconds)
    });
    let more = changes.count.saturating_sub(CHANGES_SHOWN as u64);
    list(shown.chain((more > 0).then(|| format!("and {more} more"))))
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
