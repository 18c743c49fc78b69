//! What WebRTC adds to the description of a stream: ICE, DTLS, a `mid` and BUNDLE.
//!
//! Each stream has a transport of its own. So a BUNDLE group of ours holds one stream, and the
//! others are moved out of it (RFC 8843 7.3.2). Only a relay lets video follow the audio in it.

mod certificate;
mod declarer;
mod dtls;
mod ice;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use declarer::Declarer;
pub use dtls::{Dtls, HashFunction, Setup};
pub use ice::{Candidate, Ice, IceCredentials, MAX_CANDIDATES, Trickled};

use super::description::{Line, MediaSection, Stream};

/// What we say of a stream.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transport {
    pub is_offer: bool,
    pub mid: Option<String>,
    /// It is the first of a BUNDLE group.
    pub is_bundled: bool,
    /// It is a later member of that group.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub follows_in_bundle: bool,
    pub ice: Option<Ice>,
    pub dtls: Option<Dtls>,
}

impl Transport {
    /// The same in a later offer, which leaves the DTLS role to its answer (RFC 8842 5.5).
    pub fn offered_again(&self) -> Arc<Self> {
        let mut again = self.clone();
        again.is_offer = true;
        (again.dtls.iter_mut()).for_each(|dtls| dtls.setup = Some(Setup::Either));
        Arc::new(again)
    }

    pub fn write(&self, section: &mut MediaSection) {
        if let Some(mid) = &self.mid {
            section.add_attribute(format_args!("mid:{mid}"));
        }
        self.dtls.iter().for_each(|dtls| dtls.write(section));
        self.ice.iter().for_each(|ice| ice.write(section));
    }

    /// Adds what belongs among the session's lines, unless an earlier stream has.
    pub fn write_session(&self, lines: &mut Vec<Line>) {
        let has = |lines: &[Line], name| lines.iter().any(|line| line.is_any(&[name]));
        if self.ice.as_ref().is_some_and(|ice| ice.is_lite) && !has(lines, "ice-lite") {
            lines.push(Line::attribute("ice-lite"));
        }
        if let Some(mid) = self
            .mid
            .as_ref()
            .filter(|_| self.is_bundled && !has(lines, "group"))
        {
            lines.push(Line::attribute(format_args!("group:BUNDLE {mid}")));
        }
        if let Some(mid) = self.mid.as_ref().filter(|_| self.follows_in_bundle)
            && let Some(group) = lines.iter_mut().find(|line| line.is_any(&["group"]))
        {
            *group = Line::attribute(format_args!("{} {mid}", group.value));
        }
    }
}

/// What we and the peer have both said.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AgreedTransport {
    #[serde(with = "crate::stored::shared")]
    pub ours: Arc<Transport>,
    /// The peer's, if we have it too.
    pub ice: Option<Ice>,
    pub dtls: Option<Dtls>,
    pub is_bundled: bool,
}

impl AgreedTransport {
    pub fn new(ours: &Arc<Transport>, theirs: Stream) -> Self {
        let has_ice = ours.ice.is_some() && !theirs.has_attribute("ice-mismatch");
        Self {
            ours: ours.clone(),
            ice: Ice::read(theirs).filter(|_| has_ice),
            dtls: Dtls::read(theirs).filter(|_| ours.dtls.is_some()),
            is_bundled: ours.is_bundled && theirs.leads_bundle(),
        }
    }

    /// Our side and the peer's, if one of them makes checks.
    pub fn ice_sides(&self) -> Option<(&Ice, &Ice)> {
        let sides = self.ours.ice.as_ref().zip(self.ice.as_ref());
        sides.filter(|(ours, theirs)| !(ours.is_lite && theirs.is_lite))
    }

    /// An answer with no `setup` is passive (RFC 4145 4).
    pub fn is_dtls_client(&self) -> bool {
        match [&self.ours.dtls, &self.dtls].map(|it| it.as_ref()?.setup) {
            [Some(Setup::Either), theirs] => theirs != Some(Setup::Active),
            [ours, _] => ours == Some(Setup::Active),
        }
    }

    /// Whether the DTLS association made under `before` goes on (RFC 8842 3.1). Some peers answer
    /// every offer as active and keep their role, so a new role alone ends nothing.
    pub fn keeps_association(&self, before: &Self, has_new_address: bool) -> bool {
        let Some((old, new)) = before.dtls.as_ref().zip(self.dtls.as_ref()) else {
            return false;
        };
        let [old_ice, new_ice] = [before, self].map(|it| Some(&it.ice.as_ref()?.credentials));
        let is_same_path = match new_ice {
            Some(_) => old_ice == new_ice || self.is_dtls_client() == before.is_dtls_client(),
            None => !has_new_address,
        };
        let ids = old.tls_id.as_ref().zip(new.tls_id.as_ref());
        old.fingerprints == new.fingerprints && ids.map_or(is_same_path, |(old, new)| old == new)
    }
}
