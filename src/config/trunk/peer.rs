//! `[trunk.peers.NAME]`.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde::Deserialize;

use crate::config::Ptime;
use crate::config::relay::Network;
use crate::negotiate::CodecName;
use crate::negotiate::SrtpPolicy;
use crate::negotiate::relay::CodecSpec;
use crate::relay::Interfaces;
use crate::sip::{Account, Credentials, Flow, Headers, Protocol, Secret, SipUri, protocol_of};
use crate::trunk::{DtmfMethod, HeaderRules, Limits, Location, Peer, Source};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct PeerConfig {
    address: String,
    sources: Vec<Network>,
    transport: Transport,
    domain: Option<String>,
    from_domain: Option<String>,
    from_user: Option<String>,
    user: Option<String>,
    auth_user: Option<String>,
    password: Option<Secret>,
    challenge: bool,
    register: bool,
    expires_seconds: Option<NonZeroU32>,
    probe_seconds: Option<NonZeroU32>,
    max_calls: Option<usize>,
    max_calls_a_second: Option<NonZeroU32>,
    trusted: Option<bool>,
    strip_headers: Vec<String>,
    add_headers: BTreeMap<String, String>,
    codecs: Option<Vec<CodecSpec>>,
    srtp: SrtpPolicy,
    ice: bool,
    ptime: Option<Ptime>,
    interface: Option<String>,
    dtmf: DtmfMethod,
    preconditions: bool,
    record: bool,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Transport {
    #[default]
    Udp,
    Tcp,
    Tls,
}

fn seconds(count: NonZeroU32) -> Duration {
    Duration::from_secs(count.get().into())
}

impl PeerConfig {
    pub fn read(&self, name: &str, interfaces: &Interfaces) -> Result<Peer> {
        let (location, source) = self.place()?;
        self.validate(interfaces)?;
        ensure!(
            location.is_some() || !self.register,
            "`register` needs an `address` that is no range"
        );
        let others = self.sources.iter().map(|it| Source {
            network: it.0,
            port: None,
        });
        let user = self.auth_user.clone().or(self.user.clone());
        let own_host = location.as_ref().map(|it| it.uri.authority().to_owned());
        let domain = self.domain.clone().or(own_host).unwrap_or_default();
        Ok(Peer {
            name: name.to_owned(),
            address: self.address.clone(),
            location,
            sources: source.into_iter().chain(others).collect(),
            protocol: self.protocol(),
            from_domain: self
                .from_domain
                .clone()
                .or(self.register.then(|| domain.clone())),
            domain,
            from_user: self.from_user.clone(),
            credentials: (user.zip(self.password.clone()))
                .map(|(user, password)| Credentials { user, password }),
            is_challenged: self.challenge,
            is_trusted: self.trusted.unwrap_or(true),
            headers: HeaderRules {
                strip: self.strip_headers.clone(),
                add: self.add_headers.iter().collect(),
            },
            limits: Limits {
                calls: self.max_calls,
                calls_a_second: self.max_calls_a_second,
            },
            codecs: (self.codecs.clone()).unwrap_or_else(|| {
                CodecName::ALL
                    .map(|it| CodecSpec::named(it.facts().encoding))
                    .into()
            }),
            srtp: self.srtp,
            ice: self.ice,
            ptime: self.ptime.map(|ptime| ptime.0),
            interface: self.interface.clone(),
            dtmf: self.dtmf,
            wants_preconditions: self.preconditions,
            is_recorded: self.record,
            state: Default::default(),
        })
    }

    fn validate(&self, interfaces: &Interfaces) -> Result<()> {
        ensure!(
            self.user.is_some() == self.password.is_some(),
            "`user` and `password` go together"
        );
        for (key, is_set) in [
            ("challenge", self.challenge),
            ("register", self.register),
            ("auth-user", self.auth_user.is_some()),
        ] {
            ensure!(
                self.user.is_some() || !is_set,
                "`{key}` needs `user` and `password`"
            );
        }
        for (key, host) in [("domain", &self.domain), ("from-domain", &self.from_domain)] {
            let is_host = host
                .as_deref()
                .is_none_or(|host| self.uri_at(host).is_some());
            ensure!(is_host, "`{key}` must be a host name or an IP address");
        }
        for name in self.add_headers.keys() {
            ensure!(
                Headers::is_end_to_end(name),
                "`add-headers` cannot add {name:?}: it is no header's name, or amrd writes that header itself"
            );
        }
        ensure!(
            self.codecs.as_ref().is_none_or(|codecs| !codecs.is_empty()),
            "`codecs` must list one or more"
        );
        ensure!(
            self.interface
                .as_ref()
                .is_none_or(|name| interfaces.has(name)),
            "`interface` must be the name of one in [[rtp.interfaces]]"
        );
        Ok(())
    }

    fn protocol(&self) -> Protocol {
        match self.transport {
            Transport::Udp => Protocol::Udp,
            Transport::Tcp => Protocol::Tcp,
            Transport::Tls => Protocol::Tls(None),
        }
    }

    /// `None` unless `host` is just a host, with or without a port.
    fn uri_at(&self, host: &str) -> Option<SipUri> {
        let uri = format!("sip:{host}{}", self.protocol().uri_parameter());
        uri.parse()
            .ok()
            .filter(|it: &SipUri| !host.is_empty() && it.authority() == host)
    }

    /// Where it is called, and the addresses that `address` lets it call from.
    fn place(&self) -> Result<(Option<Location>, Option<Source>)> {
        if let Ok(network) = self.address.parse::<IpNet>() {
            return Ok((
                None,
                Some(Source {
                    network,
                    port: None,
                }),
            ));
        }
        let with_port = self
            .address
            .parse::<SocketAddr>()
            .map(|it| (it.ip(), Some(it.port())));
        let numeric = with_port
            .or(self.address.parse::<IpAddr>().map(|ip| (ip, None)))
            .ok();
        let server = numeric
            .map(|(ip, port)| SocketAddr::new(ip, port.unwrap_or(self.protocol().default_port())));
        // A mistyped IP address must not pass for a name.
        let is_name = self.address.contains(char::is_alphabetic);
        let host = server.map(|it| SipUri::from(it).authority().to_owned());
        let host = host.or(is_name.then(|| self.address.clone()));
        let uri = host.and_then(|host| self.uri_at(&host)).with_context(|| {
            format!(
                "`address` must be an IP address or a host name, with or without a port, or a range like \"192.0.2.0/24\", not {:?}",
                self.address
            )
        })?;
        let protocol = protocol_of(&uri)?;
        let location = Location {
            fixed: server.map(|peer| Flow { protocol, peer }),
            probe_interval: self.probe_seconds.map(seconds),
            account: self.account(&uri).context("`user`")?,
            uri,
        };
        let source = numeric.map(|(ip, port)| Source {
            network: ip.into(),
            port,
        });
        Ok((Some(location), source))
    }

    /// With a `domain`, the peer's address is the outbound proxy.
    fn account(&self, server: &SipUri) -> Result<Option<Account>> {
        let Some(user) = self.user.as_ref().filter(|_| self.register) else {
            return Ok(None);
        };
        let domain = self.domain.as_ref().and_then(|it| self.uri_at(it));
        let uri = domain.as_ref().unwrap_or(server).with_user(user);
        let mut account = Account::new(uri, self.password.clone(), self.auth_user.clone())?;
        account.profile.proxy = domain.map(|_| server.clone());
        account.expires = self.expires_seconds.map_or(account.expires, seconds);
        Ok(Some(account))
    }
}
