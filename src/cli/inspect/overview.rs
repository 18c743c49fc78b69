//! The table that opens a report: each call, and under it its streams.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::{Duration, UNIX_EPOCH};

use super::facts;
use crate::capture::{FileSummary, OtherStream, StreamSummary};
use crate::cli::markup::text as markup;
use crate::cli::output::escaped;
use crate::media::MosEstimate;

const HEADINGS: [&str; 12] = [
    "Start (UTC)",
    "SSRC",
    "Source",
    "Destination",
    "Codec",
    "Length",
    "Packets",
    "Lost",
    "Longest gap",
    "Est. MOS",
    "Violations",
    "Digits",
];

struct Row<'a> {
    call_id: Option<&'a str>,
    start_time: f64,
    /// The name of a stream that has a section of its own.
    name: Option<&'a str>,
    cells: [String; HEADINGS.len()],
}

fn date(seconds: f64) -> String {
    // Half a millisecond makes up for the rounding of `seconds`.
    let time = UNIX_EPOCH + Duration::from_secs_f64(seconds + 0.0005);
    humantime::format_rfc3339_millis(time)
        .to_string()
        .replace('T', " ")
        .replace('Z', "")
}

fn average(estimate: Option<MosEstimate>) -> String {
    estimate.map_or("-".into(), |it| format!("{:.1}", it.average))
}

impl<'a> Row<'a> {
    fn of_stream(stream: &'a StreamSummary) -> Option<Self> {
        let rtp = stream.rtp.as_ref()?;
        Some(Self {
            call_id: rtp.call_id.as_deref(),
            start_time: rtp.start_time,
            name: Some(&stream.name),
            cells: [
                date(rtp.start_time),
                rtp.ssrc.clone(),
                rtp.source.to_string(),
                rtp.destination.to_string(),
                stream.band.to_string(),
                format!("{:.2} s", stream.duration_seconds),
                rtp.counts.packets.to_string(),
                rtp.counts.lost.to_string(),
                format!("{:.0} ms", rtp.counts.longest_gap_ms),
                average(stream.mos_estimate),
                stream
                    .violations
                    .iter()
                    .map(|it| it.count)
                    .sum::<u64>()
                    .to_string(),
                facts::dialled(&rtp.digits),
            ],
        })
    }

    fn of_other(stream: &'a OtherStream) -> Self {
        let unnamed = || format!("type {}", stream.payload_type);
        Self {
            call_id: stream.call_id.as_deref(),
            start_time: stream.start_time,
            name: None,
            cells: [
                date(stream.start_time),
                stream.ssrc.clone(),
                stream.source.to_string(),
                stream.destination.to_string(),
                format!(
                    "{}, not decoded",
                    stream.codec.clone().unwrap_or_else(unnamed)
                ),
                format!("{:.2} s", stream.duration_seconds),
                stream.packets.to_string(),
                "-".into(),
                format!("{:.0} ms", stream.longest_gap_ms),
                average(stream.mos_estimate),
                "-".into(),
                facts::dialled(&stream.digits),
            ],
        }
    }
}

/// Each call's title and rows. The streams of no known call come last.
fn groups(summary: &FileSummary) -> Vec<(String, Vec<Row<'_>>)> {
    let decoded = summary.streams.iter().filter_map(Row::of_stream);
    let mut rows: Vec<_> = decoded
        .chain(summary.other_streams.iter().map(Row::of_other))
        .collect();
    rows.sort_by(|a, b| a.start_time.total_cmp(&b.start_time));
    let mut by_call = HashMap::<_, Vec<_>>::new();
    rows.into_iter()
        .for_each(|row| by_call.entry(row.call_id).or_default().push(row));
    let titles = summary.calls.iter().map(|call| {
        let parties = call.from.as_ref().zip(call.to.as_ref());
        let parties = parties
            .map(|(from, to)| format!(", from {from} to {to}"))
            .unwrap_or_default();
        (
            Some(call.call_id.as_str()),
            format!(
                "Call {} at {}{parties}",
                call.call_id,
                date(call.start_time)
            ),
        )
    });
    let titles = titles.chain([(None, "No SIP call in the capture".into())]);
    titles
        .filter_map(|(id, title)| Some((title, by_call.remove(&id)?)))
        .collect()
}

pub fn write_text(output: &mut impl Write, summary: &FileSummary) -> io::Result<()> {
    let groups = groups(summary);
    if groups.is_empty() {
        return Ok(());
    }
    let rows = || groups.iter().flat_map(|(_, rows)| rows);
    let widths: [_; HEADINGS.len()] = std::array::from_fn(|column| {
        rows()
            .map(|row| row.cells[column].len())
            .fold(HEADINGS[column].len(), usize::max)
    });
    let line = |cells: &[String]| {
        let padded: Vec<_> = cells
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:<width$}"))
            .collect();
        escaped(padded.join("  ").trim_end())
    };
    writeln!(output, "\n  {}", line(&HEADINGS.map(String::from)))?;
    for (title, rows) in &groups {
        writeln!(output, "{}", escaped(title))?;
        rows.iter()
            .try_for_each(|row| writeln!(output, "  {}", line(&row.cells)))?;
    }
    Ok(())
}

pub fn write_html(page: &mut impl Write, summary: &FileSummary) -> io::Result<()> {
    let groups = groups(summary);
    if groups.is_empty() {
        return Ok(());
    }
    writeln!(
        page,
        r#"<nav><table class="overview"><tr><th>{}"#,
        HEADINGS.join("<th>")
    )?;
    for (title, rows) in groups {
        writeln!(
            page,
            r#"<tr class="call"><td colspan="{}">{}"#,
            HEADINGS.len(),
            markup(&title)
        )?;
        for row in rows {
            let mut cells = row.cells.map(|cell| markup(&cell));
            if let Some(name) = row.name {
                cells[1] = format!(r##"<a href="#{name}">{}</a>"##, cells[1]);
            }
            writeln!(page, "<tr><td>{}", cells.join("<td>"))?;
        }
    }
    writeln!(page, "</table></nav>")
}
