//! `sip:` URIs.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rsipstack::sip::{Host, HostWithPort};

use super::address::parameter;
use crate::sip::transport::{DEFAULT_PORT, DEFAULT_TLS_PORT, Destination};

/// A `sip:` URI that is safe to write into a header.
///
/// It keeps its text, because `rsipstack` escapes a user part again each time it prints one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SipUri {
    text: String,
    destination: Destination,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum UriError {
    #[error("it must start with sip:, as in sip:alice@192.0.2.1:5060")]
    Scheme,
    #[error("it holds a space, quote, angle bracket or other character that needs a % escape")]
    Character,
    #[error("its host or port is not valid; an IPv6 address goes in square brackets")]
    Host,
}

impl SipUri {
    pub fn destination(&self) -> &Destination {
        &self.destination
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        parameter(after_user(&self.text), name)
    }

    /// The host, with the port if one is written.
    pub fn authority(&self) -> &str {
        let host_onward = after_user(&self.text["sip:".len()..]);
        host_onward.split(';').next().unwrap_or_default()
    }

    pub fn has_port(&self) -> bool {
        self.authority()
            .rsplit(']')
            .next()
            .is_some_and(|rest| rest.contains(':'))
    }

    /// As in `sip:user:password@host`.
    pub fn has_password(&self) -> bool {
        self.text["sip:".len()..]
            .split_once('@')
            .is_some_and(|(user, _)| user.contains(':'))
    }

    /// The same place, for another user. `user` may hold anything.
    pub fn with_user(&self, user: &str) -> Self {
        let host_onward = after_user(&self.text["sip:".len()..]);
        let text = match user {
            "" => format!("sip:{host_onward}"),
            _ => format!("sip:{}@{host_onward}", escape_user(user)),
        };
        Self {
            text,
            ..self.clone()
        }
    }
}

/// `user` as a URI holds it (25.1).
pub fn escape_user(user: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'+')
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'*')
        .remove(b'~');
    utf8_percent_encode(user, ESCAPED).to_string()
}

/// The user of a `sip:` URI or the number of a `tel:` one, unescaped and without parameters.
pub fn user_of(uri: &str) -> Option<String> {
    let (scheme, rest) = uri.split_once(':')?;
    let user = if scheme.eq_ignore_ascii_case("tel") {
        rest
    } else {
        rest.split_once('@')?.0
    };
    let user = user
        .split([';', ':'])
        .next()
        .filter(|user| !user.is_empty())?;
    Some(percent_decode_str(user).decode_utf8_lossy().into_owned())
}

/// A user part may hold `;` and `?`, so the host is found from the `@`.
fn after_user(text: &str) -> &str {
    text.split_once('@').map_or(text, |(_, rest)| rest)
}

impl From<SocketAddr> for SipUri {
    fn from(address: SocketAddr) -> Self {
        Self {
            text: format!("sip:{}", HostWithPort::from(address)),
            destination: Destination::Address(address),
        }
    }
}

impl FromStr for SipUri {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let (_, rest) = text
            .split_once(':')
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("sip"))
            .ok_or(UriError::Scheme)?;
        if !text
            .chars()
            .all(|c| c.is_ascii_graphic() && !"<>\"".contains(c))
        {
            return Err(UriError::Character);
        }
        // Header fields belong in no Request-URI, To or Route (19.1.1).
        let host_onward = after_user(rest);
        let fields = host_onward.find('?').map_or(0, |at| host_onward.len() - at);
        let text = &text[..text.len() - fields];

        let authority = host_onward.split([';', '?']).next().unwrap_or_default();
        let parsed = HostWithPort::try_from(authority).map_err(|_| UriError::Host)?;
        let is_tls = parameter(after_user(text), "transport")
            .is_some_and(|it| it.eq_ignore_ascii_case("tls"));
        let default_port = if is_tls {
            DEFAULT_TLS_PORT
        } else {
            DEFAULT_PORT
        };
        let port = parsed.port.map_or(default_port, |port| port.0);
        let is_name = |name: &str| {
            name.chars()
                .all(|c| c.is_alphanumeric() || "-._".contains(c))
        };
        let destination = match parsed.host {
            _ if port == 0 => return Err(UriError::Host),
            Host::IpAddr(ip) if ip.is_ipv4() || authority.starts_with('[') => {
                Destination::Address(SocketAddr::new(ip, port))
            }
            Host::Domain(name) if is_name(&name.0) => Destination::Name(name.0, port),
            _ => return Err(UriError::Host),
        };
        Ok(Self {
            text: text.to_owned(),
            destination,
        })
    }
}

impl fmt::Display for SipUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
