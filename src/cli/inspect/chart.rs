//! A stream along its time, as SVG: modes and requests, then faults, then jitter.

use std::io::{self, Write};

use crate::capture::{Bucket, StreamSummary};

const LEFT: f64 = 76.0;
const WIDTH: f64 = 1000.0;
const MODES_TOP: f64 = 10.0;
const MODES_BOTTOM: f64 = 136.0;
const LOSS_TOP: f64 = 146.0;
const VIOLATION_TOP: f64 = 162.0;
const MARK_HEIGHT: f64 = 11.0;
const JITTER_TOP: f64 = 188.0;
const JITTER_BOTTOM: f64 = 232.0;
/// So that one frame of an hour still shows.
const NARROWEST_MARK: f64 = 2.0;

struct Chart<'a, W> {
    svg: &'a mut W,
    stream: &'a StreamSummary,
    seconds: f64,
}

pub fn write(svg: &mut impl Write, stream: &StreamSummary) -> io::Result<()> {
    let seconds = stream.duration_seconds.max(0.02);
    let has_packets = stream.rtp.is_some();
    let bottom = if has_packets {
        JITTER_BOTTOM
    } else {
        LOSS_TOP + MARK_HEIGHT
    };
    let (width, height) = (LEFT + WIDTH + 20.0, bottom + 24.0);
    writeln!(
        svg,
        r#"<svg viewBox="0 0 {width} {height}" role="img" aria-label="The stream over time" data-left="{LEFT}" data-width="{WIDTH}" data-seconds="{seconds}">"#
    )?;
    let mut chart = Chart {
        svg,
        stream,
        seconds,
    };
    chart.modes()?;
    chart.marks("loss", "loss", LOSS_TOP, |bucket| bucket.has_loss)?;
    if has_packets {
        chart.marks("violations", "violation", VIOLATION_TOP, |bucket| {
            bucket.has_violation
        })?;
        chart.jitter()?;
    }
    chart.time_axis(bottom)?;
    writeln!(
        svg,
        r#"<path class="playhead" d="M{LEFT} {MODES_TOP}V{bottom}"/></svg>"#
    )
}

impl<W: Write> Chart<'_, W> {
    fn x(&self, bucket: usize) -> f64 {
        let seconds = (bucket as u64 * self.stream.plot.slots_per_bucket()) as f64 / 50.0;
        LEFT + WIDTH * (seconds / self.seconds).min(1.0)
    }

    /// The left and right end of each stretch in which `value` stays the same.
    fn runs<T: PartialEq>(&self, value: impl Fn(&Bucket) -> Option<T>) -> Vec<(f64, f64, T)> {
        let mut end = 0;
        let runs = self
            .stream
            .plot
            .buckets
            .chunk_by(|a, b| value(a) == value(b));
        let place = |run: &[Bucket]| {
            end += run.len();
            Some((self.x(end - run.len()), self.x(end), value(&run[0])?))
        };
        runs.filter_map(place).collect()
    }

    fn rectangle(
        &mut self,
        class: &str,
        (left, right): (f64, f64),
        (top, bottom): (f64, f64),
    ) -> io::Result<()> {
        let (width, height) = (right - left, bottom - top);
        writeln!(
            self.svg,
            r#"<rect class="{class}" x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}"/>"#
        )
    }

    fn label(&mut self, y: f64, text: impl std::fmt::Display) -> io::Result<()> {
        writeln!(
            self.svg,
            r#"<text x="{}" y="{y:.1}" dy="4" text-anchor="end">{text}</text>"#,
            LEFT - 8.0
        )
    }

    fn grid_line(&mut self, y: f64, text: impl std::fmt::Display) -> io::Result<()> {
        writeln!(
            self.svg,
            r#"<path class="grid" d="M{LEFT} {y:.1}h{WIDTH}"/>"#
        )?;
        self.label(y, text)
    }

    fn modes(&mut self) -> io::Result<()> {
        let band = self.stream.band;
        let step = (MODES_BOTTOM - MODES_TOP) / band.modes().count() as f64;
        let y = |mode: u8| MODES_BOTTOM - step * f64::from(mode + 1);
        for (left, right, ()) in self.runs(|bucket| bucket.has_pause.then_some(())) {
            self.rectangle("pause", (left, right), (MODES_TOP, MODES_BOTTOM))?;
        }
        for mode in band.modes() {
            self.grid_line(y(mode.index()), mode)?;
        }
        self.grid_line(MODES_BOTTOM, "kbit/s")?;
        for (left, right, (lowest, highest)) in self.runs(|bucket| bucket.modes) {
            self.rectangle("speech", (left, right), (y(lowest), MODES_BOTTOM))?;
            if highest > lowest {
                self.rectangle("speech at-times", (left, right), (y(highest), y(lowest)))?;
            }
        }
        write!(self.svg, r#"<path class="request" d=""#)?;
        let mut last_right = None;
        for (left, right, mode) in self.runs(|bucket| bucket.request) {
            let pen = if last_right.replace(right) == Some(left) {
                'L'
            } else {
                'M'
            };
            write!(self.svg, "{pen}{left:.1} {:.1}H{right:.1}", y(mode))?;
        }
        writeln!(self.svg, r#""/>"#)
    }

    fn marks(
        &mut self,
        label: &str,
        class: &str,
        top: f64,
        is_marked: fn(&Bucket) -> bool,
    ) -> io::Result<()> {
        let height = (top, top + MARK_HEIGHT);
        self.label(top + MARK_HEIGHT / 2.0, label)?;
        self.rectangle("lane", (LEFT, LEFT + WIDTH), height)?;
        for (left, right, ()) in self.runs(|bucket| is_marked(bucket).then_some(())) {
            self.rectangle(class, (left, right.max(left + NARROWEST_MARK)), height)?;
        }
        Ok(())
    }

    fn jitter(&mut self) -> io::Result<()> {
        let points = self.runs(|bucket| bucket.jitter_ms.map(f64::from));
        let top = round_up(points.iter().map(|point| point.2).fold(1.0, f64::max));
        self.grid_line(JITTER_TOP, format_args!("{top} ms"))?;
        self.grid_line(JITTER_BOTTOM, 0)?;
        self.label(f64::midpoint(JITTER_TOP, JITTER_BOTTOM), "jitter")?;
        write!(self.svg, r#"<polyline class="jitter" points=""#)?;
        for (left, right, jitter) in points {
            let y = JITTER_BOTTOM - (JITTER_BOTTOM - JITTER_TOP) * jitter / top;
            write!(self.svg, "{left:.1},{y:.1} {right:.1},{y:.1} ")?;
        }
        writeln!(self.svg, r#""/>"#)
    }

    fn time_axis(&mut self, bottom: f64) -> io::Result<()> {
        let (unit, name) = if self.seconds > 600.0 {
            (60.0, "min")
        } else {
            (1.0, "s")
        };
        let length = self.seconds / unit;
        let step = round_up(length / 12.0);
        for time in (0..=(length / step) as u32).map(|tick| f64::from(tick) * step) {
            let (x, shown) = (
                LEFT + WIDTH * time / length,
                (time * 1000.0).round() / 1000.0,
            );
            writeln!(
                self.svg,
                r#"<path class="grid" d="M{x:.1} {bottom}v5"/><text x="{x:.1}" y="{bottom}" dy="18" text-anchor="middle">{shown} {name}</text>"#
            )?;
        }
        Ok(())
    }
}

/// The next of 1, 2, 5, 10, 20 and so on, in either direction.
fn round_up(value: f64) -> f64 {
    let power = 10_f64.powf(value.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|step| step * power);
    steps
        .into_iter()
        .find(|&step| step >= value)
        .unwrap_or(10.0 * power)
}
