//! Questions to the kernel's network stack, and its news (netlink(7)).

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, retry_on_intr};
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{self, AddressFamily, Protocol, RecvFlags, SendFlags, SocketFlags, SocketType};

const HEADER: usize = 16;
const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const NLM_F_REQUEST: u16 = 1;
const NLM_F_DUMP: u16 = 0x300;
/// The kernel puts no more than this in a datagram.
const MAX_DATAGRAM: usize = 32_768;

pub struct Netlink {
    socket: OwnedFd,
    buffer: Vec<u8>,
}

impl Netlink {
    /// `None` is the routing protocol. `groups` is a mask of the kinds of news to hear.
    pub fn open(protocol: Option<Protocol>, groups: u32) -> io::Result<Self> {
        let (family, flags) = (AddressFamily::NETLINK, SocketFlags::CLOEXEC);
        let socket = net::socket_with(family, SocketType::RAW, flags, protocol)?;
        net::bind(&socket, &SocketAddrNetlink::new(0, groups))?;
        let buffer = vec![0; MAX_DATAGRAM];
        Ok(Self { socket, buffer })
    }

    /// Asks for one thing, and gives the body of the answer.
    pub fn get(&mut self, kind: u16, body: &[u8]) -> io::Result<&[u8]> {
        self.send(kind, NLM_F_REQUEST, body)?;
        let (_, body, _) = split(self.receive()?)?;
        Ok(body)
    }

    /// Asks for all things of a kind, and shows the body of each.
    pub fn dump(&mut self, kind: u16, body: &[u8], mut each: impl FnMut(&[u8])) -> io::Result<()> {
        self.send(kind, NLM_F_REQUEST | NLM_F_DUMP, body)?;
        loop {
            let mut rest = self.receive()?;
            while !rest.is_empty() {
                let (kind, body, later) = split(rest)?;
                if kind == NLMSG_DONE {
                    return Ok(());
                }
                each(body);
                rest = later;
            }
        }
    }

    /// Throws away the news that waits, and the error that says that there was too much of it.
    pub fn discard_news(&mut self) {
        let mut receive = || net::recv(&self.socket, &mut self.buffer[..], RecvFlags::DONTWAIT);
        while matches!(receive(), Ok(_) | Err(Errno::NOBUFS)) {}
    }

    fn send(&self, kind: u16, flags: u16, body: &[u8]) -> io::Result<()> {
        let length = ((HEADER + body.len()) as u32).to_ne_bytes();
        let (kind, flags) = (kind.to_ne_bytes(), flags.to_ne_bytes());
        let message = [&length[..], &kind, &flags, &[0; 8], body].concat();
        net::send(&self.socket, &message, SendFlags::empty())?;
        Ok(())
    }

    fn receive(&mut self) -> io::Result<&[u8]> {
        let receive = || net::recv(&self.socket, &mut self.buffer[..], RecvFlags::empty());
        let (length, _) = retry_on_intr(receive)?;
        Ok(&self.buffer[..length])
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// The kind and the body of the first message, and the messages after it.
fn split(datagram: &[u8]) -> io::Result<(u16, &[u8], &[u8])> {
    let length = u32_at(datagram, 0).unwrap_or(0) as usize;
    let message = u16_at(datagram, 4).zip(datagram.get(HEADER..length));
    match message.ok_or(io::ErrorKind::InvalidData)? {
        (NLMSG_ERROR, body) => {
            let code = u32_at(body, 0).unwrap_or(0).wrapping_neg();
            Err(io::Error::from_raw_os_error(code as i32))
        }
        (kind, body) => Ok((kind, body, after(datagram, length))),
    }
}

/// Messages and attributes are padded to four octets.
fn after(octets: &[u8], length: usize) -> &[u8] {
    octets.get(length.next_multiple_of(4)..).unwrap_or_default()
}

pub fn u16_at(octets: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_ne_bytes(*octets.get(offset..)?.first_chunk()?))
}

pub fn u32_at(octets: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*octets.get(offset..)?.first_chunk()?))
}

/// The value of one attribute in a list of them.
pub fn attribute(mut list: &[u8], kind: u16) -> Option<&[u8]> {
    const FLAGS: u16 = 0xc000;
    loop {
        let length = usize::from(u16_at(list, 0)?);
        let value = list.get(4..length)?;
        if u16_at(list, 2)? & !FLAGS == kind {
            return Some(value);
        }
        list = after(list, length);
    }
}

pub fn add_attribute(body: &mut Vec<u8>, kind: u16, value: &[u8]) {
    body.extend((4 + value.len() as u16).to_ne_bytes());
    body.extend(kind.to_ne_bytes());
    body.extend(value);
    body.resize(body.len().next_multiple_of(4), 0);
}
