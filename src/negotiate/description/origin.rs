//! The `o=` and `s=` lines that we send to one peer, and the parts of them that are ours to say.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{Description, Line, address_type, value};
use crate::random;

/// The parts of a description that we take over from its author.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replace {
    /// The address in `o=`.
    pub origin: bool,
    /// These stay as first sent to that peer.
    pub username: bool,
    pub session_id: bool,
    pub session_name: bool,
    /// The version rises by one for each change (RFC 3264 8).
    pub version: bool,
    /// It rises for each description, changed or not.
    pub version_always: bool,
    /// A hold by `c=0.0.0.0` becomes one by direction alone.
    pub zero_address: bool,
}

impl Replace {
    /// For a description that is wholly ours.
    pub const ALL: Self = Self {
        origin: true,
        username: true,
        session_id: true,
        session_name: true,
        version: true,
        version_always: false,
        zero_address: true,
    };
}

/// What one peer was last sent. A refused offer counts too, since the peer must never see one
/// version with two contents.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Origin(Option<Sent>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Sent {
    username: String,
    session_id: String,
    version: Option<u64>,
    session_name: String,
    digest: u64,
}

impl Origin {
    /// The `o=` line of a session that starts here.
    pub fn new_line(address: IpAddr) -> Line {
        // Small enough for peers that read it into a signed 32-bit integer.
        let id = random::generator().u32(1..1 << 31);
        let family = address_type(address);
        Line::new('o', format_args!("- {id} 1 IN {family} {address}"))
    }

    /// Makes the changes that `replace` asks for. An `o=` line without its six words stays as it is.
    pub fn stamp(&mut self, description: &mut Description, replace: Replace, ours: Option<IpAddr>) {
        let text = |kind| value(&description.session, kind).unwrap_or_default();
        let mut words: Vec<_> = text('o').split(' ').map(str::to_owned).collect();
        let (mut session_name, digest) = (text('s').to_owned(), description.digest());
        let [username, session_id, version, _, family, address] = &mut words[..] else {
            return;
        };
        if let Some(ip) = ours.filter(|_| replace.origin) {
            (*family, *address) = (address_type(ip).to_owned(), ip.to_string());
        }
        if let Some(before) = self.0.take() {
            if replace.username {
                *username = before.username;
            }
            if replace.session_id {
                *session_id = before.session_id;
            }
            if replace.session_name {
                session_name = before.session_name;
            }
            if let Some(last) = before.version
                && (replace.version || replace.version_always)
            {
                let rises = replace.version_always || before.digest != digest;
                *version = last.saturating_add(rises.into()).to_string();
            }
        }
        self.0 = Some(Sent {
            username: username.clone(),
            session_id: session_id.clone(),
            version: version.parse().ok(),
            session_name: session_name.clone(),
            digest,
        });
        for line in &mut description.session {
            match line.kind {
                'o' => line.value = words.join(" ").into(),
                's' => line.value = session_name.as_str().into(),
                _ => {}
            }
        }
    }
}
