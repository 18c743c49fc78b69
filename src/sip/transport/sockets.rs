//! An agent's UDP socket, its listeners for TCP and TLS, and the connections that it opens.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, UdpSocket};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tokio_util::sync::CancellationToken;
use tracing::{debug, trace};

use super::connections::{Arrival, Connection, Connections};
use super::{
    Destination, Flow, Hop, Locator, Protocol, TlsIdentity, Transmit, Trust, route_to, tls,
};
use crate::listen;
use crate::sync::lock;

const CONNECT_LIMIT: Duration = Duration::from_secs(5);
/// How often port 0 is tried, for a port that is free for TCP too.
const BIND_TRIES: usize = 16;
/// How long a peer that we reach by UDP may take to accept a connection, and how long its failure
/// to is remembered.
const DETOUR_LIMIT: Duration = Duration::from_millis(500);
const DETOUR_MEMORY: Duration = Duration::from_secs(300);
const MAX_WITHOUT_TCP: usize = 1024;
/// Room for a burst of calls. The system may grant less.
const RECEIVE_BUFFER_OCTETS: usize = 4 << 20;
const MAX_DATAGRAM: usize = 65_535;
const ARRIVALS: usize = 64;
/// Past this many TLS handshakes in progress, a new connection is closed at once.
const MAX_HANDSHAKES: usize = 256;

/// What an agent's transports need beyond its address.
#[derive(Clone, Default)]
pub struct TransportSettings {
    /// Local addresses behind a one-to-one NAT, and what Via and Contact say in the place of each.
    pub advertised: HashMap<IpAddr, IpAddr>,
    pub locator: Locator,
    /// Whom TLS trusts. By default, the system's authorities.
    pub trust: Option<Trust>,
    /// Shown to our TLS clients, and to a server that asks for it.
    pub identity: Option<TlsIdentity>,
    /// Peers can connect to us, and we to them, as between servers and unlike a phone behind NAT.
    /// Contact then names the port that we listen on, and long requests go by TCP (18.1.1).
    pub is_server: bool,
    /// This machine may not have the address yet.
    pub may_float: bool,
    /// Messages wait until the agent is told to [listen](crate::sip::Agent::set_listening).
    pub starts_paused: bool,
}

pub struct Transport {
    socket: UdpSocket,
    bound: SocketAddr,
    tls_port: OnceLock<u16>,
    pub connections: Arc<Connections>,
    pub settings: TransportSettings,
    /// Made at the first handshake, since the system's authorities take time to load.
    connector: OnceLock<TlsConnector>,
    /// How each registrar sees us.
    public: Mutex<HashMap<Flow, SocketAddr>>,
    /// The peers that took no connection for a long request, and when.
    without_tcp: Mutex<HashMap<SocketAddr, Instant>>,
}

/// What [`Transport::receive`] reads from.
pub struct Inbox {
    buffer: Vec<u8>,
    arrivals: mpsc::Receiver<Arrival>,
}

impl Transport {
    pub async fn bind(
        address: SocketAddr,
        settings: TransportSettings,
        stopped: &CancellationToken,
    ) -> io::Result<(Self, Inbox)> {
        let mut tries = if address.port() == 0 { BIND_TRIES } else { 1 };
        let (socket, listener) = loop {
            let socket = listen::udp(address, settings.may_float)?;
            tries -= 1;
            match listen::tcp(socket.local_addr()?, settings.may_float) {
                Err(_) if tries > 0 => {}
                listener => break (socket, listener?),
            }
        };
        let _ = socket2::SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER_OCTETS);
        let (sender, arrivals) = mpsc::channel(ARRIVALS);
        let connections = Connections::new(sender, stopped.clone());
        let bound = socket.local_addr()?;
        tokio::spawn(stopped.clone().run_until_cancelled_owned(accept(
            listener,
            None,
            connections.clone(),
        )));
        let transport = Self {
            socket,
            bound,
            connections,
            settings,
            tls_port: OnceLock::new(),
            connector: OnceLock::new(),
            public: Mutex::default(),
            without_tcp: Mutex::default(),
        };
        Ok((
            transport,
            Inbox {
                buffer: vec![0; MAX_DATAGRAM],
                arrivals,
            },
        ))
    }

    /// Takes TLS connections too, and gives the address bound.
    pub async fn listen_tls(
        &self,
        address: SocketAddr,
        stopped: &CancellationToken,
    ) -> io::Result<SocketAddr> {
        let identity = self.settings.identity.as_ref();
        let identity = identity.ok_or_else(|| io::Error::other("TLS needs a certificate"))?;
        let listener = listen::tcp(address, self.settings.may_float)?;
        let bound = listener.local_addr()?;
        self.tls_port.get_or_init(|| bound.port());
        let accepting = accept(
            listener,
            Some(identity.acceptor()),
            self.connections.clone(),
        );
        tokio::spawn(stopped.clone().run_until_cancelled_owned(accepting));
        Ok(bound)
    }

    pub fn bound(&self) -> SocketAddr {
        self.bound
    }

    /// Our address as `peer` reaches it, NAT aside.
    pub fn address_towards(&self, peer: SocketAddr) -> io::Result<SocketAddr> {
        let ip = match self.bound.ip() {
            ip if ip.is_unspecified() => route_to(peer)?,
            ip => ip,
        };
        Ok(SocketAddr::new(ip, self.bound.port()))
    }

    /// The addresses that bring responses and requests back to us from the far end of `flow`.
    pub fn hop(&self, flow: &Flow) -> io::Result<Hop> {
        let mut listening = self.address_towards(flow.peer)?;
        let tls_port = self.tls_port.get().filter(|_| flow.protocol.is_secure());
        listening.set_port(tls_port.copied().unwrap_or(listening.port()));
        // A proxy finds an open connection by the port that it comes from.
        let connection = self
            .connections
            .find(flow)
            .filter(|_| !self.settings.is_server);
        let unmapped = connection.map_or(listening, |it| it.local);
        let advertised = self.settings.advertised.get(&listening.ip());
        let advertised = advertised.map(|&ip| SocketAddr::new(ip, listening.port()));
        let mapped = lock(&self.public).get(flow).copied();
        let mapped = mapped.filter(|&seen| seen != unmapped);
        Ok(Hop {
            flow: flow.clone(),
            local_ip: listening.ip(),
            sent_by: advertised.unwrap_or(listening),
            contact: mapped.or(advertised).unwrap_or(unmapped),
            tries_tcp: self.settings.is_server
                && (lock(&self.without_tcp).get(&flow.peer))
                    .is_none_or(|at| at.elapsed() > DETOUR_MEMORY),
        })
    }

    /// Opens a connection for a long request, to a peer that may take only UDP.
    pub async fn open_detour(&self, flow: &Flow) -> io::Result<()> {
        let opened = async { timeout(DETOUR_LIMIT, self.connect(flow)).await? }.await;
        opened.map(drop).inspect_err(|_| {
            let mut known = lock(&self.without_tcp);
            if known.len() >= MAX_WITHOUT_TCP {
                known.clear();
            }
            known.insert(flow.peer, Instant::now());
        })
    }

    /// Checks that we can send over `flow`, and opens its connection if it needs one.
    pub async fn open(&self, flow: &Flow) -> io::Result<Hop> {
        if self.address_towards(flow.peer)?.is_ipv4() != flow.peer.is_ipv4() {
            return Err(io::Error::other("we listen in the other IP family"));
        }
        self.connect(flow).await?;
        self.hop(flow)
    }

    pub fn set_public_address(&self, flow: &Flow, address: Option<SocketAddr>) {
        let mut public = lock(&self.public);
        match address {
            Some(address) => public.insert(flow.clone(), address),
            None => public.remove(flow),
        };
    }

    pub async fn receive(&self, inbox: &mut Inbox) -> io::Result<Arrival> {
        tokio::select! {
            Some(arrival) = inbox.arrivals.recv() => Ok(arrival),
            received = self.socket.recv_from(&mut inbox.buffer) => {
                let (length, source) = received?;
                Ok((inbox.buffer[..length].to_vec(), Flow::udp(canonical(source))))
            }
        }
    }

    /// Opens a connection if the flow needs one.
    pub async fn send(&self, octets: &[u8], flow: &Flow) -> io::Result<()> {
        let mut to = flow.peer;
        trace!(%to, line = ?String::from_utf8_lossy(octets).lines().next(), "sending SIP");
        if let (IpAddr::V4(ip), true) = (to.ip(), self.bound.is_ipv6()) {
            to.set_ip(ip.to_ipv6_mapped().into());
        }
        let sent = match self.connect(flow).await {
            Ok(Some(connection)) => connection.send(octets),
            Ok(None) => self.socket.send_to(octets, to).await.map(drop),
            Err(error) => Err(error),
        };
        sent.inspect_err(|error| debug!(%to, %error, "cannot send SIP"))
    }

    /// Sends a response that no transaction keeps, and opens no connection for it. If it is lost,
    /// the peer asks again or gives up.
    pub async fn respond(&self, response: Transmit) {
        if let Some(connection) = self.connections.find(&response.flow) {
            let _ = connection.send(&response.octets);
        } else if let (Destination::Address(to), Protocol::Udp) =
            (response.destination, response.flow.protocol)
        {
            let _ = self.send(&response.octets, &Flow::udp(to)).await;
        }
    }

    /// The flow's connection, opened if need be. UDP has none.
    pub async fn connect(&self, flow: &Flow) -> io::Result<Option<Connection>> {
        match self.connections.find(flow) {
            None if flow.protocol.is_reliable() => {
                let late =
                    |_| io::Error::new(io::ErrorKind::TimedOut, "it does not take the connection");
                timeout(CONNECT_LIMIT, self.dial(flow))
                    .await
                    .map_err(late)?
                    .map(Some)
            }
            found => Ok(found),
        }
    }

    async fn dial(&self, flow: &Flow) -> io::Result<Connection> {
        if !self.connections.may_dial() {
            return Err(io::Error::other("too many SIP connections are open"));
        }
        let socket = if flow.peer.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };
        socket.bind(SocketAddr::new(self.address_towards(flow.peer)?.ip(), 0))?;
        let stream = socket.connect(flow.peer).await?;
        stream.set_nodelay(true)?;
        let local = stream.local_addr()?;
        let Protocol::Tls(name) = &flow.protocol else {
            return Ok(self.connections.adopt(stream, flow.clone(), local));
        };
        let connector = self.connector.get_or_init(|| {
            let trust = self.settings.trust.clone().unwrap_or_else(Trust::system);
            trust.connector(self.settings.identity.as_ref())
        });
        let name = name.clone().unwrap_or_else(|| flow.peer.ip().to_string());
        let stream = tls::connect(connector, stream, name).await?;
        Ok(self.connections.adopt(stream, flow.clone(), local))
    }
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, connections: Arc<Connections>) {
    let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of descriptors, most likely: trying again at once would spin.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let local = stream
            .local_addr()
            .ok()
            .filter(|_| connections.may_accept());
        let Some(local) = local.map(canonical) else {
            continue;
        };
        let _ = stream.set_nodelay(true);
        let flow = move |protocol| Flow {
            protocol,
            peer: canonical(peer),
        };
        let Some(tls) = &tls else {
            connections.adopt(stream, flow(Protocol::Tcp), local);
            continue;
        };
        let Ok(slot) = handshakes.clone().try_acquire_owned() else {
            continue;
        };
        let (handshake, connections) = (tls.accept(stream), connections.clone());
        tokio::spawn(async move {
            let _slot = slot;
            match timeout(CONNECT_LIMIT, handshake).await {
                Ok(Ok(stream)) if connections.may_accept() => {
                    connections.adopt(stream, flow(Protocol::Tls(None)), local);
                }
                Ok(Err(error)) => debug!(%peer, %error, "a TLS handshake failed"),
                _ => {}
            }
        });
    }
}

/// A socket on `[::]` shows IPv4 addresses as mapped ones.
fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_connections_that_we_open_are_limited_too() {
        let address: SocketAddr = "127.0.0.1:0".parse().unwrap();
        let (transport, _inbox) =
            Transport::bind(address, Default::default(), &CancellationToken::new())
                .await
                .unwrap();
        let tcp = |peer| Flow {
            protocol: Protocol::Tcp,
            peer,
        };
        let mut far_ends = Vec::new();
        for port in 0..1024 {
            let (near, far) = tokio::io::duplex(1);
            transport
                .connections
                .adopt(near, tcp((address.ip(), port).into()), address);
            far_ends.push(far);
        }
        let refusal = transport.connect(&tcp(transport.bound())).await.err();
        assert!(refusal.unwrap().to_string().contains("too many"));
    }
}
