//! DTLS-SRTP on one port (RFC 5764): the handshake of `rtc-dtls`, within bounds, and its keys.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rtc_dtls::config::{ClientAuthType, ConfigBuilder, HandshakeConfig};
use rtc_dtls::crypto_provider::default_provider;
use rtc_dtls::endpoint::{Endpoint, EndpointEvent};
use rtc_dtls::extension::extension_use_srtp::SrtpProtectionProfile as Profile;
use rtc_shared::TransportProtocol;
use rtc_shared::error::{Error, Result};

use crate::media::leg::keys::SrtpContexts;
use crate::negotiate::{Dtls, MasterKey, SrtpKeys, Suite};

/// The crate names an association by its peer's address. Ours outlives any one address.
const PEER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 9);
/// Best first.
const PROFILES: [(Profile, Suite); 4] = [
    (Profile::Srtp_Aead_Aes_128_Gcm, Suite::Gcm128),
    (Profile::Srtp_Aead_Aes_256_Gcm, Suite::Gcm256),
    (Profile::Srtp_Aes128_Cm_Hmac_Sha1_80, Suite::Tag80),
    (Profile::Srtp_Aes128_Cm_Hmac_Sha1_32, Suite::Tag32),
];
const RETRANSMISSION_TIME: Duration = Duration::from_millis(500);
/// The least time between the starts of two handshakes, which bounds their cost.
const ATTEMPT_TIME: Duration = Duration::from_secs(1);
/// As a client we give up after so many. As a server we wait for as long as the call lasts.
const MAX_ATTEMPTS: u32 = 16;
/// What one handshake may bring, repeats included. The crate keeps all of it.
const MAX_FRAGMENTS: usize = 200;
const MAX_OCTETS: usize = 48 * 1024;
const RECORD_HEADER: usize = 13;
const HANDSHAKE_HEADER: usize = 12;
const HANDSHAKE: u8 = 22;
const HELLO_VERIFY_REQUEST: u8 = 3;

struct Handshake {
    endpoint: Endpoint,
    fragments: usize,
    octets: usize,
    /// How many of the peer's messages have come, and how many of them our last flight answered.
    received: u32,
    answered: u32,
}

pub struct Association {
    is_client: bool,
    ours: Dtls,
    peer: Dtls,
    /// It is kept once it is done, to repeat its last flight.
    handshake: Option<Handshake>,
    attempts: u32,
    next_attempt: Instant,
    /// Where the peer's last datagram came from.
    source: Option<SocketAddr>,
    /// `None` until the handshake is done.
    pub srtp: Option<SrtpContexts>,
    pub deadline: Option<Instant>,
    has_warned: bool,
    /// Names the call in the log.
    span: tracing::Span,
}

impl Association {
    pub fn new(
        is_client: bool,
        [ours, peer]: [Dtls; 2],
        span: tracing::Span,
        now: Instant,
    ) -> Self {
        Self {
            is_client,
            ours,
            peer,
            handshake: None,
            attempts: 0,
            next_attempt: now,
            source: None,
            srtp: None,
            deadline: Some(now),
            has_warned: false,
            span,
        }
    }

    pub fn is_client(&self) -> bool {
        self.is_client
    }

    fn config(&self) -> Result<Arc<HandshakeConfig>> {
        let peer = self.peer.clone();
        let certificate = (self.ours.certificate.as_ref()).and_then(|it| it.for_handshake());
        let certificate =
            certificate.ok_or(Error::Other("our certificate cannot be read".into()))?;
        let config = ConfigBuilder::default()
            .with_crypto_provider(default_provider().expect("ring is built in"))
            .with_certificates(vec![certificate])
            .with_srtp_protection_profiles(PROFILES.map(|(profile, _)| profile).into())
            .with_flight_interval(RETRANSMISSION_TIME)
            .with_server_name("amrd".into())
            // No authority signs these certificates. The fingerprint in SDP vouches for them.
            .with_insecure_skip_verify(true)
            .with_client_auth(ClientAuthType::RequireAnyClientCert)
            .with_verify_peer_certificate(Some(Arc::new(move |chain, _| verify(&peer, chain))));
        config.build(self.is_client, None).map(Arc::new)
    }

    fn start(&mut self, now: Instant) -> Result<()> {
        (self.attempts, self.next_attempt) = (self.attempts.saturating_add(1), now + ATTEMPT_TIME);
        let (config, mut endpoint) = (
            self.config()?,
            Endpoint::new(PEER, TransportProtocol::UDP, None),
        );
        match self.is_client {
            true => endpoint.connect(now, PEER, config, None)?,
            false => endpoint.set_server_config(Some(config)),
        }
        self.handshake = Some(Handshake {
            endpoint,
            fragments: 0,
            octets: 0,
            received: 0,
            answered: 0,
        });
        Ok(())
    }

    /// Takes a datagram, and answers it. Returns whether it was of use.
    pub fn on_datagram(
        &mut self,
        now: Instant,
        (from, octets): (SocketAddr, &[u8]),
        send: &mut dyn FnMut(SocketAddr, &[u8]),
    ) -> bool {
        let Some(contents) = Contents::of(octets) else {
            return false;
        };
        let has_moved = self.source.replace(from) != Some(from);
        let may_start = !self.is_client && self.srtp.is_none() && now >= self.next_attempt;
        if may_start && (self.handshake.is_none() || has_moved) && octets[0] == HANDSHAKE {
            let started = self.start(now);
            self.settle(started, Some(from), send);
        }
        let Some(handshake) = &mut self.handshake else {
            return false;
        };
        // A repeated flight makes the crate forget its timer, and then both sides wait for ever.
        // Our last flight has no timer, so once we are done a repeat must come in.
        if self.srtp.is_none() && (1..=handshake.answered).contains(&contents.messages) {
            return true;
        }
        handshake.received = handshake.received.max(contents.messages);
        handshake.fragments += contents.fragments;
        handshake.octets += octets.len();
        if handshake.fragments > MAX_FRAGMENTS || handshake.octets > MAX_OCTETS {
            self.handshake = None;
            return false;
        }
        let events = handshake.endpoint.read(now, PEER, None, octets.into());
        let is_done = |event: &EndpointEvent| matches!(event, EndpointEvent::HandshakeComplete);
        let outcome = events.and_then(|events| match self.srtp {
            None if events.iter().any(is_done) => self.take_keys(),
            _ => Ok(()),
        });
        let mut has_answered = false;
        self.settle(outcome, Some(from), &mut |to, octets| {
            // This has no timer either, and even a part of the next ClientHello draws it again.
            has_answered |= octets.get(RECORD_HEADER) != Some(&HELLO_VERIFY_REQUEST);
            send(to, octets);
        });
        if let Some(handshake) = self.handshake.as_mut().filter(|_| has_answered) {
            handshake.answered = handshake.received;
        }
        true
    }

    /// Starts or repeats a flight if one is due. `to` is where media would go.
    pub fn run(
        &mut self,
        now: Instant,
        to: Option<SocketAddr>,
        send: &mut dyn FnMut(SocketAddr, &[u8]),
    ) {
        self.deadline = None;
        if self.srtp.is_some() {
            return;
        }
        let may_start = self.is_client && self.attempts < MAX_ATTEMPTS && to.is_some();
        let outcome = match &mut self.handshake {
            Some(it) if it.endpoint.poll_timeout(&PEER).is_some() => {
                it.endpoint.handle_timeout(PEER, now)
            }
            None if may_start && now >= self.next_attempt => self.start(now),
            _ => Ok(()),
        };
        self.settle(outcome, to.or(self.source), send);
        self.deadline = match &self.handshake {
            Some(it) => it.endpoint.poll_timeout(&PEER),
            None => Some(self.next_attempt).filter(|at| may_start && *at > now),
        };
    }

    /// Sends what waits, and drops a handshake that has failed.
    fn settle(
        &mut self,
        outcome: Result<()>,
        to: Option<SocketAddr>,
        send: &mut dyn FnMut(SocketAddr, &[u8]),
    ) {
        while let Some(transmit) = self
            .handshake
            .as_mut()
            .and_then(|it| it.endpoint.poll_transmit())
        {
            to.into_iter().for_each(|to| send(to, &transmit.message));
        }
        if let Err(error) = outcome {
            self.handshake = None;
            if self.srtp.is_none() && !std::mem::replace(&mut self.has_warned, true) {
                let cause = match error {
                    Error::ErrInvalidFsmTransition => "the peer does not answer".to_owned(),
                    error => error.to_string(),
                };
                tracing::warn!(parent: &self.span, "the DTLS handshake failed, so no media flows: {cause}");
            }
        }
    }

    /// RFC 5764 4.2.
    fn take_keys(&mut self) -> Result<()> {
        let state = (self.handshake.as_ref()).and_then(|it| it.endpoint.get_connection_state(PEER));
        let state = state.ok_or(Error::ErrConnClosed)?;
        verify(&self.peer, &state.peer_certificates)?;
        let agreed = PROFILES
            .iter()
            .find(|(profile, _)| *profile == state.srtp_protection_profile());
        let &(_, suite) =
            agreed.ok_or(Error::Other("the peer has no SRTP suite of ours".into()))?;
        let material =
            state.export_keying_material("EXTRACTOR-dtls_srtp", &[], 2 * suite.master_octets())?;
        let (keys, salts) = material.as_ref().split_at(2 * suite.key_octets());
        let [send, receive] = [!self.is_client, self.is_client].map(|is_servers| {
            let half = |both: &[u8]| {
                both[usize::from(is_servers) * both.len() / 2..][..both.len() / 2].to_vec()
            };
            MasterKey::new(suite, &[half(keys), half(salts)].concat())
                .expect("it has the suite's length")
        });
        let contexts = self.srtp.insert(SrtpContexts::default());
        contexts.set_keys(Some(&SrtpKeys::new(suite, send, receive)));
        tracing::debug!(parent: &self.span, suite = suite.name(), "DTLS is up");
        Ok(())
    }
}

fn verify(peer: &Dtls, chain: &[Vec<u8>]) -> Result<()> {
    match chain.first() {
        Some(certificate) if peer.vouches_for(certificate) => Ok(()),
        _ => Err(Error::Other(
            "the peer's certificate does not have the fingerprint in its SDP".into(),
        )),
    }
}

/// What the headers in a datagram tell (RFC 6347 4.1, 4.2.2).
#[derive(Default)]
struct Contents {
    /// Its records, and the pieces of handshake messages in them.
    fragments: usize,
    /// The number of its last handshake message in the clear, counted from 1.
    messages: u32,
}

impl Contents {
    /// `None` unless it is made of whole records.
    fn of(mut datagram: &[u8]) -> Option<Self> {
        let mut contents = Self::default();
        while !datagram.is_empty() {
            let (header, rest) = datagram.split_first_chunk::<RECORD_HEADER>()?;
            let mut body;
            (body, datagram) = rest.split_at_checked(number(&header[11..]) as usize)?;
            contents.fragments += 1;
            let (is_handshake, is_clear) = (header[0] == HANDSHAKE, number(&header[3..5]) == 0);
            while let Some((message, rest)) = body
                .split_first_chunk::<HANDSHAKE_HEADER>()
                .filter(|_| is_handshake)
            {
                body = rest
                    .get(number(&message[1..4]) as usize..)
                    .unwrap_or_default();
                contents.fragments += 1;
                if is_clear {
                    contents.messages = number(&message[4..6]) + 1;
                }
            }
        }
        Some(contents)
    }
}

fn number(octets: &[u8]) -> u32 {
    octets.iter().fold(0, |sum, &it| sum << 8 | u32::from(it))
}
