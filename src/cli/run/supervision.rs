//! The running daemon's life: systemd's notices and watchdog, reloading, and draining.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Instant, interval};
use tracing::{error, info, warn};

use crate::cli::logging::Log;
use crate::config::{Config, LogLevel};
use crate::engine::Engine;
use crate::phone::softphone::Softphone;
use crate::trunk::Trunk;

const TICK: Duration = Duration::from_millis(200);
/// Beyond the drain, time to hang up and unregister.
const PARTING_TIME: Duration = Duration::from_secs(45);

pub struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hang_up: Signal,
    drain: Signal,
}

/// What becomes of the calls that are left when the daemon stops.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parting {
    HangUp,
    /// They stay in the store, for the next start.
    KeepCalls,
}

impl Signals {
    pub fn listen() -> Result<Self> {
        let catch = |kind| signal(kind).context("cannot catch signals");
        Ok(Self {
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
            hang_up: catch(SignalKind::hangup())?,
            drain: catch(SignalKind::user_defined1())?,
        })
    }

    /// The way out when a clean end hangs.
    pub async fn exit_on_interrupt(mut self) {
        self.interrupt.recv().await;
        std::process::exit(1);
    }
}

pub struct Supervisor<'a> {
    pub path: &'a Path,
    /// The configuration that the daemon started with.
    pub first: &'a Config,
    pub log: Log,
    pub engine: Engine,
    pub trunk: Option<Arc<Trunk>>,
    pub softphone: Option<Arc<Softphone>>,
}

/// With no systemd there is nobody to tell.
fn notify(states: &[NotifyState]) {
    let _ = sd_notify::notify(states);
}

fn notify_of_reload() {
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now());
    notify(&states);
}

impl Supervisor<'_> {
    /// Returns when it is time to stop: on SIGINT, or after a drain, once the calls have ended or had
    /// their time. SIGUSR1 drains. So does SIGTERM, unless a store can keep the calls instead. A
    /// second SIGTERM cuts a drain short.
    pub async fn run(&self, signals: &mut Signals) -> Parting {
        notify(&[NotifyState::Ready]);
        let (mut ticks, mut reloaded, mut drain_ends) = (interval(TICK), None, None);
        let watchdog_period = sd_notify::watchdog_enabled().map(|timeout| timeout / 3);
        let (mut next_feed, mut was_terminated) = (Instant::now(), false);
        let parting = loop {
            tokio::select! {
                biased;
                _ = signals.interrupt.recv() => break Parting::HangUp,
                _ = signals.drain.recv() => drain_ends = drain_ends.or_else(|| Some(self.drain())),
                _ = signals.terminate.recv() => match drain_ends {
                    _ if std::mem::replace(&mut was_terminated, true) => break Parting::HangUp,
                    None if self.first.state.is_some() => break Parting::KeepCalls,
                    None => drain_ends = Some(self.drain()),
                    Some(_) => {}
                },
                _ = signals.hang_up.recv() => {
                    notify_of_reload();
                    match self.reload(reloaded.as_ref().unwrap_or(self.first)) {
                        Ok(config) => reloaded = Some(config),
                        Err(cause) => error!("the settings stay as they were: {cause:#}"),
                    }
                    notify(&[NotifyState::Ready]);
                }
                _ = ticks.tick() => self.log.tell_of_lines_left_out(),
            }
            if drain_ends
                .is_some_and(|end| Instant::now() >= end || self.engine.telemetry.open_calls() == 0)
            {
                return Parting::HangUp;
            }
            if let Some(period) = watchdog_period.filter(|_| Instant::now() >= next_feed)
                && self.engine.is_responsive().await
            {
                notify(&[NotifyState::Watchdog]);
                next_feed = Instant::now() + period;
            }
        };
        notify(&[NotifyState::Stopping]);
        parting
    }

    /// Stops new calls, and gives the time at which the others must end.
    fn drain(&self) -> Instant {
        let time = self.first.service.drain_time();
        self.engine.drain();
        let patience = u32::try_from((time + PARTING_TIME).as_micros()).unwrap_or(u32::MAX);
        notify(&[
            NotifyState::Stopping,
            NotifyState::ExtendTimeoutUsec(patience),
        ]);
        info!(
            calls = self.engine.telemetry.open_calls(),
            "taking no new calls, and stopping within {} s",
            time.as_secs()
        );
        Instant::now() + time
    }

    /// Changes nothing unless the whole file is good.
    fn reload(&self, current: &Config) -> Result<Config> {
        let config = Config::load(self.path)?;
        let routing = config
            .trunk
            .as_ref()
            .map(|trunk| trunk.routing(&self.first.rtp.interfaces()));
        let (routing, before, after) = (
            routing.transpose()?,
            current.accounts()?,
            config.accounts()?,
        );
        self.log
            .set_level(config.log.level.unwrap_or(LogLevel::Info));
        if let Some(trunk) = &self.trunk {
            trunk.set_routing(routing.unwrap_or_default());
        }
        if let Some(softphone) = &self.softphone {
            for (id, _) in before
                .iter()
                .filter(|(id, _)| after.iter().all(|(kept, _)| kept != id))
            {
                softphone.remove_account(id);
            }
            for (id, account) in after.iter().filter(|account| !before.contains(account)) {
                if let Err(cause) = softphone.set_account(id, account.clone()) {
                    error!(account = id, "{cause:#}");
                }
            }
        }
        if config.fixed_part() != self.first.fixed_part() {
            warn!(
                "only accounts, peers, routes and the log level are reloaded; the other changes need a restart"
            );
        }
        info!("reloaded {}", self.path.display());
        drop(after);
        Ok(config)
    }
}
