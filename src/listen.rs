//! Sockets for a service, on an address that this machine may not have yet.

use std::io;
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, UdpSocket};

/// As tokio's own.
const BACKLOG: i32 = 1_024;

/// With `may_float`, it is bound whether or not the address is here, and receives once it is.
fn bind(address: SocketAddr, kind: Type, may_float: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(kind == Type::STREAM)?;
    #[cfg(target_os = "linux")]
    match address {
        _ if !may_float => {}
        SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
        SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

pub fn udp(address: SocketAddr, may_float: bool) -> io::Result<UdpSocket> {
    UdpSocket::from_std(bind(address, Type::DGRAM, may_float)?.into())
}

pub fn tcp(address: SocketAddr, may_float: bool) -> io::Result<TcpListener> {
    let socket = bind(address, Type::STREAM, may_float)?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}
