//! The protocol, keys, RTCP port and ICE that a relay declares to each side of an RTP stream.

use super::{Side, StreamState};
use crate::negotiate::description::Stream;
use crate::negotiate::relay::section::Section;
use crate::negotiate::relay::{IceRule, Options};
use crate::negotiate::transport::Declarer;
use crate::negotiate::{Dtls, Error, Ice, SrtpPolicy, Suite};

/// What the answerer has taken, which our answer to the offerer follows where nothing else decides.
#[derive(Clone, Copy)]
pub struct Taken {
    pub keys: bool,
    pub rtcp_mux: bool,
}

impl Side {
    fn declarer(&self, section: &Section, options: &Options) -> Declarer<'_> {
        Declarer {
            has_one_port: section.has_one_port,
            hash: options.transport.hash,
            ..Declarer::new(&self.keyring, section.address, self.transport.as_deref())
        }
    }

    fn uses_ice(&self) -> bool {
        self.transport.as_ref().is_some_and(|it| it.ice.is_some())
    }

    fn uses_dtls(&self) -> bool {
        self.transport.as_ref().is_some_and(|it| it.dtls.is_some())
    }
}

impl StreamState {
    /// Completes our offer to side `to`, which stands for `stream` at this `index`.
    pub(super) fn offer_transport(
        &self,
        section: &mut Section,
        (index, stream): (usize, Stream),
        to: usize,
        options: &Options,
    ) -> Result<(), Error> {
        let (far, rules) = (&self.sides[to], options.transport);
        let asked = (options.protocol.as_ref()).filter(|_| !(rules.keeps_dtls && far.uses_dtls()));
        if let Some(protocol) = asked.or(far.habits.protocol.as_ref()) {
            section.protocol.clone_from(protocol);
        }
        if rules.avoids_dtls && asked.is_none() {
            section.protocol = section.protocol.replace("UDP/TLS/", "");
        }
        let is_new = far.habits.protocol.is_none();
        let names_dtls = section.protocol.to_ascii_uppercase().contains("TLS");
        let passes_dtls_on =
            is_new && asked.is_none() && stream.calls_for_dtls(SrtpPolicy::Required);
        let has_optional_keys =
            !stream.is_secure() && !stream.crypto().is_empty() && options.protocol.is_none();
        let offers_keys = options
            .offer_keys
            .unwrap_or(has_optional_keys || far.crypto.is_some());
        if section.is_secure() || offers_keys {
            section.crypto = (far.crypto).map_or_else(|| far.keyring.offer(), |line| vec![line]);
            (section.crypto).retain(|line| !options.excluded_suites.contains(&line.suite));
        }
        let needs_dtls = names_dtls || far.uses_dtls() || section.crypto.is_empty();
        let may_want_dtls = passes_dtls_on || (is_new && rules.ice == IceRule::Force);
        let has_dtls = section.is_secure() && !rules.avoids_dtls && (needs_dtls || may_want_dtls);
        if has_dtls && needs_dtls {
            section.crypto.clear();
        } else if names_dtls || (section.is_secure() && section.crypto.is_empty()) {
            return Err(Error::nothing_in_common(
                "this offer of SRTP needs DTLS, and that is off",
            ));
        }
        let has_ice = match rules.ice {
            IceRule::Remove => false,
            IceRule::Force => true,
            IceRule::AsAuthor if is_new => Ice::read(stream).is_some(),
            _ => far.uses_ice() || (is_new && has_dtls && Ice::read(stream).is_some()),
        };
        // Browsers have no port for RTCP, and keep what they have agreed.
        let is_webrtc = has_ice && has_dtls;
        let has_used_mux = far.said.as_ref().is_some_and(|it| it.rtcp_mux) && (has_ice || has_dtls);
        let wants_mux = stream.has_rtcp_mux() || has_used_mux || (is_webrtc && is_new);
        section.rtcp_mux = options.offer_mux.unwrap_or(wants_mux);
        section.has_one_port = section.rtcp_mux && rules.requires_mux;
        let generated = (rules.generates_mid || is_webrtc || (has_ice && rules.trickles))
            .then(|| index.to_string());
        let declarer = Declarer {
            has_ice,
            is_lite: rules.lite,
            trickles: rules.trickles,
            has_dtls,
            ..far.declarer(section, options)
        };
        section.transport = declarer.offer(stream.mid().or(generated.as_deref()), section.rtcp_mux);
        Ok(())
    }

    /// Completes our answer to what `offerer` has `offered`.
    pub(super) fn answer_transport(
        &self,
        back: &mut Section,
        (offerer, offered): (usize, Stream),
        [offer, answer]: [&Options; 2],
        taken: Taken,
    ) -> Result<(), Error> {
        let side = &self.sides[offerer];
        let follows = match taken.keys || offered.is_secure() {
            true => SrtpPolicy::Optional,
            false => SrtpPolicy::Off,
        };
        let policy = offer.srtp_back.unwrap_or(follows);
        let is_sdes_off = |it: &Options| Suite::ALL.iter().all(|s| it.excluded_suites.contains(s));
        let has_dtls = if offer.transport.avoids_dtls && !offered.crypto().is_empty() {
            false
        } else if policy != SrtpPolicy::Off && (is_sdes_off(offer) || side.uses_dtls()) {
            offered.is_secure() && Dtls::read(offered).is_some()
        } else {
            offered.calls_for_dtls(policy)
        };
        if !has_dtls {
            back.crypto.extend(side.keyring.answer(offered, policy)?);
        }
        let accept_mux = answer.accept_mux.or(offer.accept_mux);
        back.rtcp_mux = offered.has_rtcp_mux() && accept_mux.unwrap_or(taken.rtcp_mux || has_dtls);
        back.has_one_port = back.rtcp_mux;
        let declarer = Declarer {
            has_ice: !offer.transport.rejects_ice && answer.transport.ice != IceRule::Remove,
            is_lite: offer.transport.lite_back,
            has_dtls,
            ..side.declarer(back, answer)
        };
        let is_passive = offer.transport.is_passive_back || answer.transport.is_passive;
        back.transport = declarer.answer(offered, is_passive);
        Ok(())
    }
}
