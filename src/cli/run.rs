//! `amrd run` and `amrd check`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use anyhow::Result;
use tokio::sync::mpsc::Receiver;
use tracing::{info, warn};

use super::output::say;
use super::signals::Signals;
use super::switchboard::{Switchboard, Voice};
use super::{logging, relaying, setup};
use crate::audio::{AudioPlan, Input, Output};
use crate::config::{AnswerConfig, Config, LogLevel, SipConfig};
use crate::sip::{Command, IncomingCall, Status};

const LISTEN_KEY: &str = "`listen` in [sip]";

#[derive(clap::Args)]
pub struct Args {
    /// The TOML file; config/softphone.toml is an example
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

/// Tries the files and devices that the configuration names, too.
pub fn check(args: &Args) -> Result<()> {
    let config = load(args)?;
    if let Some(answer) = config.sip.and_then(|sip| sip.answer) {
        audio(&answer)?;
    }
    say(format_args!("{} is valid", args.config.display()));
    Ok(())
}

pub async fn run(args: Args) -> Result<()> {
    let config = load(&args)?;
    let signals = Signals::listen()?;
    let relay = relaying::relay(&config, setup::engine(&config, usize::MAX)?);
    let mut services = tokio::task::JoinSet::new();
    relaying::start(&config, &relay, &signals.stop, &mut services).await?;
    match &config.sip {
        Some(sip) => serve_sip(&config, sip, signals).await?,
        None => signals.stop.cancelled().await,
    }
    services.join_all().await;
    info!("stopped");
    Ok(())
}

fn load(args: &Args) -> Result<Config> {
    let config = Config::load(&args.config)?;
    logging::start(config.log.level.unwrap_or(LogLevel::Info));
    if config.sip.is_none() && config.ng.is_none() && config.trunk.is_none() {
        warn!("no service is on; add a [sip], [ng] or [trunk] section");
    }
    Ok(config)
}

async fn serve_sip(config: &Config, sip: &SipConfig, signals: Signals) -> Result<()> {
    let mut max_calls = sip.max_calls.get();
    let mut phone = None;
    if let Some(answer) = &sip.answer {
        max_calls = setup::call_limit(&plan(answer), max_calls);
        phone = Some(setup::phone(config, audio(answer)?, max_calls)?);
    }
    let (agent, incoming) = setup::listen(sip.listen, max_calls, LISTEN_KEY).await?;
    say(agent.local_addr());
    info!(address = %agent.local_addr(), "listening for SIP");
    match phone {
        Some(phone) => {
            Switchboard {
                phone,
                signals,
                voice: Voice::Log,
            }
            .answer_all(incoming)
            .await
        }
        None => drop(signals.stop.run_until_cancelled(refuse_all(incoming)).await),
    }
    Ok(())
}

async fn refuse_all(mut incoming: Receiver<IncomingCall>) {
    while let Some(IncomingCall { call, from, .. }) = incoming.recv().await {
        info!(
            ?from,
            "refused a call, since there is no [sip.answer] section"
        );
        let why = "this phone answers no calls".to_owned();
        call.send(Command::Reject {
            status: Status::TEMPORARILY_UNAVAILABLE,
            why,
        });
    }
}

/// The plan for a call, apart from its recording.
fn plan(answer: &AnswerConfig) -> AudioPlan {
    let input = match &answer.play {
        Some(path) => Input::File(path.clone()),
        None if answer.echo => Input::Echo,
        None if answer.microphone => Input::Microphone,
        None => Input::Silence,
    };
    AudioPlan {
        input,
        output: if answer.speaker {
            Output::Speaker
        } else {
            Output::Nowhere
        },
    }
}

fn audio(answer: &AnswerConfig) -> Result<setup::Audio> {
    let plan = plan(answer);
    let Some(folder) = answer.record_folder.clone() else {
        return setup::audio(plan);
    };
    let calls = AtomicU64::new(0);
    let next_plan = move || {
        let path = recording_path(&folder, calls.fetch_add(1, Ordering::Relaxed));
        AudioPlan {
            output: Output::File(path),
            ..plan.clone()
        }
        .check()
    };
    // Number 0 is the trial.
    Ok(setup::Audio {
        needs: next_plan()?.needs,
        opener: Arc::new(move |codec| next_plan()?.open(codec)),
    })
}

/// Such as `20260131T120000.250Z-1.wav`. No text of the caller's goes into it.
fn recording_path(folder: &Path, number: u64) -> PathBuf {
    let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    folder.join(format!("{}-{number}.wav", time.replace(['-', ':'], "")))
}
