//! Our side of ICE and DTLS, in an offer or an answer.

use std::net::SocketAddr;
use std::sync::Arc;

use super::{
    AgreedTransport, Candidate, Dtls, HashFunction, Ice, IceCredentials, Setup, Transport,
};
use crate::negotiate::description::Stream;
use crate::negotiate::sdes::Keyring;

/// All that our side depends on.
pub struct Declarer<'a> {
    pub keyring: &'a Keyring,
    /// Of RTP. RTCP's is one port up.
    pub address: SocketAddr,
    /// What a STUN server has seen of those two.
    pub reflexive: [Option<SocketAddr>; 2],
    /// RTCP will share RTP's port, whatever the peer says.
    pub has_one_port: bool,
    /// The outcome of the last exchange with this peer.
    pub before: Option<&'a AgreedTransport>,
    pub has_ice: bool,
    /// By default, as before.
    pub is_lite: Option<bool>,
    pub trickles: bool,
    pub has_dtls: bool,
    pub hash: HashFunction,
}

impl<'a> Declarer<'a> {
    /// With neither ICE nor DTLS.
    pub fn new(
        keyring: &'a Keyring,
        address: SocketAddr,
        before: Option<&'a AgreedTransport>,
    ) -> Self {
        Self {
            keyring,
            address,
            reflexive: [None; 2],
            has_one_port: false,
            before,
            has_ice: false,
            is_lite: None,
            trickles: false,
            has_dtls: false,
            hash: HashFunction::default(),
        }
    }

    /// A stream keeps the `mid` that it first had with this peer.
    pub fn offer(&self, mid: Option<&str>, has_rtcp_mux: bool) -> Option<Arc<Transport>> {
        let credentials = || match self.ice_before() {
            Some(ours) => ours.credentials.clone(),
            None => IceCredentials::derive(self.keyring, None),
        };
        let mid = self.before.and_then(|it| it.ours.mid.as_deref()).or(mid);
        let may_bundle = self.has_ice && self.has_dtls && has_rtcp_mux;
        declared(Transport {
            is_offer: true,
            follows_in_bundle: false,
            mid: mid.map(str::to_owned),
            is_bundled: may_bundle && self.before.is_none_or(|it| it.is_bundled),
            ice: self.has_ice.then(|| self.ice(credentials(), self.trickles)),
            dtls: self.has_dtls.then(|| self.dtls(Setup::Either)),
        })
    }

    /// Takes ICE only if it is offered. We are active unless the offer, an association that exists,
    /// or `prefers_passive` says otherwise.
    pub fn answer(&self, offered: Stream, prefers_passive: bool) -> Option<Arc<Transport>> {
        let is_taken = |ice: &Ice| self.has_ice && (self.has_dtls || !ice.is_mismatch(offered));
        let ice = Ice::read(offered).filter(is_taken).map(|theirs| {
            // New credentials ask for a restart, and ours must then change too (RFC 8839 4.4.1.1.1).
            let known = self.before.and_then(|it| it.ice.as_ref());
            let goes_on = known.is_some_and(|it| it.credentials == theirs.credentials);
            let credentials = match self.ice_before().filter(|_| goes_on) {
                Some(ours) => ours.credentials.clone(),
                None => IceCredentials::derive(self.keyring, Some(&theirs.credentials)),
            };
            self.ice(credentials, theirs.trickles)
        });
        let dtls = Dtls::read(offered).filter(|_| self.has_dtls).map(|theirs| {
            let before = self.before.filter(|it| it.dtls.is_some());
            let is_active = match theirs.setup {
                Some(Setup::Either) => before.map_or(!prefers_passive, |it| it.is_dtls_client()),
                setup => setup == Some(Setup::Passive),
            };
            self.dtls(if is_active {
                Setup::Active
            } else {
                Setup::Passive
            })
        });
        declared(Transport {
            is_offer: false,
            follows_in_bundle: false,
            mid: offered.mid().map(str::to_owned),
            is_bundled: dtls.is_some() && self.has_one_port && offered.leads_bundle(),
            ice,
            dtls,
        })
    }

    fn dtls(&self, setup: Setup) -> Dtls {
        Dtls::ours(
            setup,
            self.hash,
            self.before.and_then(|it| it.ours.dtls.as_ref()),
        )
    }

    fn ice_before(&self) -> Option<&Ice> {
        self.before?.ours.ice.as_ref()
    }

    fn ice(&self, credentials: IceCredentials, trickles: bool) -> Ice {
        let mut candidates = Vec::new();
        for (component, reflexive) in (1..=2 - u8::from(self.has_one_port)).zip(self.reflexive) {
            let port = self.address.port() + u16::from(component - 1);
            let host = SocketAddr::new(self.address.ip(), port);
            candidates.push(Candidate::ours(component, host, None));
            let reflexive = reflexive.filter(|it| *it != host);
            candidates.extend(reflexive.map(|it| Candidate::ours(component, it, Some(host))));
        }
        let was_lite = self.ice_before().is_some_and(|it| it.is_lite);
        Ice {
            credentials,
            is_lite: self.is_lite.unwrap_or(was_lite),
            trickles,
            candidates,
        }
    }
}

/// A plain stream keeps nothing.
fn declared(transport: Transport) -> Option<Arc<Transport>> {
    let says_something =
        transport.mid.is_some() || transport.ice.is_some() || transport.dtls.is_some();
    says_something.then(|| Arc::new(transport))
}
