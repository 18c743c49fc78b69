//! Session descriptions (RFC 8866) as peers write them, and what their lines mean.

mod formats;
mod stream;
mod tidy;

use std::io::Cursor;
use std::net::IpAddr;

use sdp::SessionDescription;
use sdp::description::common::{Address, ConnectionInformation};

use super::error::{Error, quoted};

pub use formats::{Formats, RtpMap};
pub use stream::Stream;
pub use tidy::{Line, lines};

/// The longest description that we read. A handset's offer with video is about 3,000 octets.
pub const MAX_OCTETS: usize = 16 * 1024;

/// A peer's description, without the lines that have no bearing on media.
#[derive(Clone, Debug)]
pub struct Description(SessionDescription);

impl Description {
    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() > MAX_OCTETS {
            return Err(Error::malformed(format!("over {MAX_OCTETS} octets long")));
        }
        let tidied = tidy::tidy(text)?;
        let mut session = SessionDescription::unmarshal(&mut Cursor::new(&tidied.text))
            .map_err(|error| Error::malformed(quoted(&error.to_string())))?;
        for (media, kind) in session.media_descriptions.iter_mut().zip(tidied.kinds) {
            media.media_name.media = kind.media;
            media.media_name.protos = kind.protocol.split('/').map(str::to_owned).collect();
        }
        Ok(Self(session))
    }

    /// One for each `m=` line, in order.
    pub fn streams(&self) -> impl Iterator<Item = Stream<'_>> {
        let sections = self.0.media_descriptions.iter();
        sections.map(|media| Stream::new(&self.0, media))
    }

    /// The start and stop times of its `t=` line.
    pub fn timing(&self) -> (u64, u64) {
        let first = self.0.time_descriptions.first();
        first.map_or((0, 0), |t| (t.timing.start_time, t.timing.stop_time))
    }
}

/// The `c=` line for an address.
pub fn connection(address: IpAddr) -> ConnectionInformation {
    ConnectionInformation {
        network_type: "IN".to_owned(),
        address_type: address_type(address).to_owned(),
        address: Some(Address {
            address: address.to_string(),
            ..Address::default()
        }),
    }
}

pub fn address_type(address: IpAddr) -> &'static str {
    if address.is_ipv4() { "IP4" } else { "IP6" }
}
