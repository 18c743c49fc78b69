//! amrd as the harness's target: an echoing phone and an ng relay, on loopback.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::audio::AudioPlan;
use crate::cli::{relaying, setup};
use crate::config::{Config, NgConfig};
use crate::conform::{Address, Lateness};
use crate::engine::PortRange;
use crate::phone::{Controls, Length};
use crate::sip::{Agent, SipUri};

/// Above what `--jobs` allows.
const MAX_CALLS: usize = 512;

/// They serve until this is dropped.
pub struct OwnTargets {
    pub endpoint: Address,
    pub relay: Address,
    pub lateness: Lateness,
    _agent: Agent,
    _stop: DropGuard,
}

impl OwnTargets {
    pub async fn start(ports: PortRange) -> Result<Self> {
        let (mut config, stop) = (Config::default(), CancellationToken::new());
        let loopback = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        config.rtp.ports = ports;
        config.relay.max_calls = MAX_CALLS;
        let engine = setup::engine(&config, MAX_CALLS)?;
        let lateness = Lateness::default();
        tokio::spawn(
            stop.clone()
                .run_until_cancelled_owned(lateness.clone().watch(engine.clone())),
        );
        let mut ng = NgConfig::default();
        ng.listen = loopback;
        let ng = relaying::bind_ng(&config, &ng, relaying::relay(&config, engine.clone()))?;
        let relay = Address::Ng(ng.local_addr()?);
        tokio::spawn(ng.serve(stop.clone()));

        let echo = setup::audio(AudioPlan::from_options(None, None, true), &config)?;
        let phone = setup::phone_on(engine, &config, echo)?;
        let (agent, mut incoming) = Agent::bind(loopback, MAX_CALLS).await?;
        let hang_up = stop.clone();
        tokio::spawn(async move {
            while let Some(call) = incoming.recv().await {
                let (phone, controls) = (
                    phone.clone(),
                    Controls::new(hang_up.child_token(), Length::Unlimited, |_| {}),
                );
                tokio::spawn(async move { phone.answer(call, controls).await });
            }
        });
        Ok(Self {
            endpoint: Address::Sip(SipUri::from(agent.local_addr())),
            relay,
            lateness,
            _agent: agent,
            _stop: stop.drop_guard(),
        })
    }
}
