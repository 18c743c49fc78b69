//! `amrd conform`.

mod machine;
mod own;
mod page;
mod text;

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

#[cfg(test)]
pub use self::own::OwnTargets;
use super::output::{escaped, say};
use super::output_file::OutputFile;
use crate::conform::{Address, Bench, Check, Finding, Stop, built_in, load_checks, run_all};

#[derive(clap::Args)]
pub struct Args {
    /// sip:URI for an endpoint that answers calls, or ng:IP:PORT for a relay [default: amrd's own]
    #[arg(long)]
    target: Option<Address>,
    /// Run the checks whose names hold this word. It may be repeated
    #[arg(long, value_name = "WORD")]
    only: Vec<String>,
    /// Name the checks, and run none
    #[arg(long)]
    list: bool,
    /// Add the checks of this TOML file, or of each in this folder. It may be repeated
    #[arg(long, value_name = "PATH")]
    checks: Vec<PathBuf>,
    /// The folder of the 3GPP vectors
    #[arg(long, value_name = "DIR")]
    vectors: Option<PathBuf>,
    /// How many checks run at once
    #[arg(long, value_name = "N", default_value_t = 24, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    /// Where to leave a pcap of each check that fails
    #[arg(long, value_name = "DIR", default_value = "amrd-conform")]
    captures: PathBuf,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write the results as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the results as one page, with the captures inside
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

/// A whole run.
struct Report<'a> {
    target: String,
    seconds: f64,
    findings: Vec<Finding<'a>>,
    captures: &'a Path,
}

/// The key and the words for each result, in the order in which they are counted.
const RESULTS: [(&str, &str); 5] = [
    ("passed", "passed"),
    ("failed", "failed"),
    ("not-supported", "not supported"),
    ("skipped", "skipped"),
    ("error", "error"),
];

/// The key, the words, and the reason or what came.
fn result_of<'a>(finding: &'a Finding<'_>) -> (&'static str, &'static str, Option<&'a str>) {
    let (index, reason) = match &finding.outcome {
        Ok(()) => (0, None),
        Err(Stop::Failed { came, .. }) => (1, Some(&came.words)),
        Err(Stop::NotSupported(reason)) => (2, Some(reason)),
        Err(Stop::Skipped(reason)) => (3, Some(reason)),
        Err(Stop::Error(reason)) => (4, Some(reason)),
    };
    (
        RESULTS[index].0,
        RESULTS[index].1,
        reason.map(String::as_str),
    )
}

impl Report<'_> {
    fn count(&self, key: &str) -> usize {
        self.findings
            .iter()
            .filter(|finding| result_of(finding).0 == key)
            .count()
    }

    fn capture(&self, finding: &Finding<'_>) -> PathBuf {
        self.captures.join(format!("{}.pcap", finding.check.name))
    }
}

pub fn run(args: &Args) -> Result<()> {
    let checks = select(args)?;
    if args.list {
        checks.iter().map(text::listing).for_each(say);
        return Ok(());
    }
    type Form = fn(&Report<'_>) -> String;
    let forms: [(_, Form); 3] = [
        (&args.junit, machine::junit),
        (&args.json, machine::json),
        (&args.html, page::html),
    ];
    let mut files = Vec::new();
    for (path, form) in forms {
        files.extend(
            path.as_deref()
                .map(OutputFile::create)
                .transpose()?
                .map(|file| (file, form)),
        );
    }
    // A report on standard output has it to itself.
    let is_piped = forms
        .iter()
        .any(|(path, _)| path.as_deref() == Some(Path::new("-")));
    let tell = |text: String| {
        if is_piped {
            drop(writeln!(std::io::stderr(), "{text}"))
        } else {
            say(text)
        }
    };

    let start = Instant::now();
    let (findings, fault) = match examine(args, &checks, &tell) {
        Ok(findings) => (findings, None),
        Err(error) => (
            checks
                .iter()
                .map(|check| Finding::unmade(check, format!("{error:#}")))
                .collect(),
            Some(error),
        ),
    };
    let target = args
        .target
        .as_ref()
        .map_or("amrd itself".into(), Address::to_string);
    let report = Report {
        target,
        seconds: start.elapsed().as_secs_f64(),
        findings,
        captures: &args.captures,
    };
    for (mut file, form) in files {
        file.write_all(form(&report).as_bytes())?;
        file.commit()?;
    }
    fault.map_or(Ok(()), Err)?;
    for finding in report
        .findings
        .iter()
        .filter(|finding| !finding.pcap.is_empty())
    {
        tell(format!(
            "\n{}\n{}",
            finding.check.name,
            text::failure(&report, finding)
        ));
        let path = report.capture(finding);
        fs::create_dir_all(&args.captures)
            .and_then(|()| fs::write(&path, &finding.pcap))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    tell(format!(
        "\n{}: {}",
        escaped(&report.target),
        text::tally(&report)
    ));
    let (failed, errors) = (report.count("failed"), report.count("error"));
    ensure!(failed == 0, "{failed} of {} checks failed", checks.len());
    ensure!(
        errors == 0,
        "{errors} of {} checks could not be made",
        checks.len()
    );
    Ok(())
}

fn select(args: &Args) -> Result<Vec<Check>> {
    let mut checks = built_in();
    for path in &args.checks {
        checks.extend(load_checks(path)?);
    }
    let mut names = HashSet::new();
    for check in &checks {
        ensure!(
            names.insert(check.name.to_lowercase()),
            "two checks are named `{}`",
            check.name
        );
    }
    checks.retain(|check| {
        args.target
            .as_ref()
            .is_none_or(|target| target.role() == check.need.role())
    });
    let is_named =
        |check: &Check, word: &String| check.name.to_lowercase().contains(&word.to_lowercase());
    for word in &args.only {
        ensure!(
            checks.iter().any(|check| is_named(check, word)),
            "no check for this target has `{word}` in its name; --list names them"
        );
    }
    checks
        .retain(|check| args.only.is_empty() || args.only.iter().any(|word| is_named(check, word)));
    Ok(checks)
}

fn examine<'a>(
    args: &Args,
    checks: &'a [Check],
    tell: &(impl Fn(String) + Sync),
) -> Result<Vec<Finding<'a>>> {
    // A check holds five descriptors, and amrd's own end of its call up to four.
    let _ = rlimit::increase_nofile_limit(u64::MAX);
    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let mut benches = Vec::new();
    let _own = match &args.target {
        Some(target) => {
            benches.push(Bench::probe(target.connect(runtime.handle())?)?);
            None
        }
        None => {
            let own = runtime.block_on(own::OwnTargets::start())?;
            for target in [&own.endpoint, &own.relay] {
                benches.push(Bench::trusting(target.connect(runtime.handle())?));
            }
            Some(own)
        }
    };
    benches
        .iter_mut()
        .for_each(|bench| bench.vectors.clone_from(&args.vectors));
    let bench_for = |check: &'a Check| {
        Some((
            benches
                .iter()
                .find(|bench| bench.role() == check.need.role())?,
            check,
        ))
    };
    let work: Vec<_> = checks.iter().filter_map(bench_for).collect();
    Ok(run_all(&work, args.jobs.into(), |finding| {
        tell(text::line(finding))
    }))
}
