//! One `m=` line through a relay: what we say of it to each side, and what that settles.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::choice::{Choice, Lists};
use super::format::{Format, known};
use super::text::Section;
use super::{CodecRules, Local, Options, Plan};
use crate::negotiate::declaration::Audio;
use crate::negotiate::description::{Formats, Stream};
use crate::negotiate::sdes::{Crypto, Keyring};
use crate::negotiate::settle::{Peer, reachable_address, remote, settle};
use crate::negotiate::{Agreed, Direction, Error, PayloadType, Remote, SrtpPolicy};

/// An offer and its answer.
pub struct Exchange<'a> {
    pub offerer: usize,
    pub offered: Stream<'a>,
    pub answered: Stream<'a>,
    pub offer_options: &'a Options,
    pub answer_options: &'a Options,
}

/// What we know of one side.
#[derive(Clone, Debug)]
struct Side {
    keyring: Keyring,
    /// Our last offer to it, or answer.
    said: Option<Section>,
    /// Its types in the last exchange that was completed, and the suite and protocol.
    formats: Vec<Format>,
    crypto: Option<Crypto>,
    protocol: Option<String>,
}

#[derive(Clone, Debug)]
pub struct StreamState {
    pub locals: [Local; 2],
    sides: [Side; 2],
    /// The two sides have different types.
    is_bridged: bool,
    /// The ptime that each side is to get, whatever it asks for.
    ptimes: [Option<Duration>; 2],
    mode_bounds: Vec<amr_codec::Mode>,
}

pub fn refuse_dtls(stream: Stream) -> Result<(), Error> {
    let has_only_dtls = stream.is_secure()
        && stream.values("crypto").next().is_none()
        && stream.has_attribute("fingerprint");
    if has_only_dtls || stream.protocol().to_ascii_uppercase().contains("TLS") {
        return Err(Error::nothing_in_common(
            "DTLS is not supported; use SDES or plain RTP",
        ));
    }
    Ok(())
}

fn is_rtp(stream: Stream) -> bool {
    stream.protocol().to_ascii_uppercase().starts_with("RTP/")
}

impl StreamState {
    pub fn new(locals: [Local; 2]) -> Self {
        let side = |_| Side {
            keyring: Keyring::generate(),
            said: None,
            formats: Vec::new(),
            crypto: None,
            protocol: None,
        };
        Self {
            locals,
            sides: [0, 1].map(side),
            is_bridged: false,
            ptimes: [None; 2],
            mode_bounds: Vec::new(),
        }
    }

    /// The section to offer to the other side.
    pub fn offer(
        &mut self,
        from: usize,
        stream: Stream,
        options: &Options,
    ) -> Result<Section, Error> {
        let to = 1 - from;
        reachable_address(stream.at(options.author_ip), self.locals[from].bound.ip())?;
        let mut section = self.section(to, stream, options)?;
        if is_rtp(stream) {
            self.crypto_back(from, stream, options, false)?;
            let far = &self.sides[to];
            let protocol = options.protocol.as_ref().or(far.protocol.as_ref());
            section.protocol = protocol.cloned().unwrap_or(section.protocol);
            let has_optional_keys =
                !stream.is_secure() && !stream.crypto().is_empty() && options.protocol.is_none();
            if section.is_secure()
                || options
                    .offer_keys
                    .unwrap_or(has_optional_keys || far.crypto.is_some())
            {
                section.crypto = far
                    .crypto
                    .map_or_else(|| far.keyring.offer(), |line| vec![line]);
                section
                    .crypto
                    .retain(|line| !options.excluded_suites.contains(&line.suite));
            }
            if section.is_secure() && section.crypto.is_empty() {
                return Err(Error::nothing_in_common(
                    "SRTP without SDES needs DTLS, which is not supported",
                ));
            }
            section.rtcp_mux = options.offer_mux.unwrap_or(stream.has_rtcp_mux());
            section.formats = Some(Format::list(stream));
        }
        if is_rtp(stream) && stream.is_audio() {
            let offered = Format::list(stream);
            let formats = self.formats_onward(to, &offered, &options.codecs)?;
            section.has_own_codecs = formats.iter().any(|format| !offered.contains(format));
            section.formats = Some(formats);
            self.ptimes[to] = options.ptime.or(self.ptimes[to]);
            self.ptimes[from] = options.ptime_back.or(self.ptimes[from]);
            section.ptime = self.ptimes[to];
            if options.codecs != CodecRules::default() {
                self.mode_bounds = options.codecs.mode_bounds();
            }
        }
        self.sides[to].said = Some(section.clone());
        Ok(section)
    }

    /// The author's section under our address, with nothing else changed.
    fn section(&self, to: usize, stream: Stream, options: &Options) -> Result<Section, Error> {
        let local = self.locals[to];
        let ip = options.advertised_ip.unwrap_or(local.advertised);
        Ok(Section {
            address: SocketAddr::new(ip, local.bound.port()),
            is_held_by_address: stream.rtp_address()?.ip().is_unspecified()
                && !options.replace.zero_address,
            protocol: stream.protocol(),
            formats: None,
            has_own_codecs: false,
            direction: stream.direction(),
            has_rtcp_attribute: is_rtp(stream) && !options.omit_rtcp_attribute,
            rtcp_mux: false,
            is_answer: false,
            crypto: Vec::new(),
            ptime: None,
            omits_preconditions: options.omit_preconditions,
        })
    }

    fn formats_onward(
        &self,
        to: usize,
        offered: &[Format],
        rules: &CodecRules,
    ) -> Result<Vec<Format>, Error> {
        let far = &self.sides[to];
        let said = far
            .said
            .iter()
            .flat_map(|said| said.formats.iter().flatten());
        let earlier: Vec<_> = far.formats.iter().chain(said).collect();
        let number = |format: &Format, listed: &[Format]| {
            let is_free = |number: &PayloadType| !listed.iter().any(|f| f.number == *number);
            let is_unused = |n: &PayloadType| {
                !earlier
                    .iter()
                    .copied()
                    .chain(offered)
                    .any(|f| f.number == *n)
            };
            let before = earlier
                .iter()
                .find(|f| f.has_layout_of(format))
                .map(|f| f.number);
            let fresh = || (96..=127).map(PayloadType).filter(is_free).find(is_unused);
            let is_ours = |n: &PayloadType| !offered.iter().any(|f| f.number == *n);
            let fixed = format.codec().and_then(|codec| codec.static_type());
            fixed
                .or(before.filter(is_ours))
                .filter(is_free)
                .or_else(fresh)
        };
        let mut formats = rules.onward(&rules.usable(offered), number);
        if self.is_bridged {
            // The far side stays on its types: hold must not move it to the offerer's codec.
            let is_wanted = |f: &&Format| {
                *rules == CodecRules::default()
                    || formats.iter().any(|listed| listed.has_layout_of(f))
            };
            let in_use: Vec<_> = far.formats.iter().filter(is_wanted).cloned().collect();
            formats.retain(|f| {
                !in_use
                    .iter()
                    .any(|u| u.number == f.number || u.has_layout_of(f))
            });
            formats.splice(..0, in_use);
            formats.sort_by_key(|format| !format.is_speech());
        }
        if formats.iter().any(Format::is_speech) || formats == offered {
            Ok(formats)
        } else {
            Err(Error::nothing_in_common(
                "the offer has no codec that we can pass on or transcode",
            ))
        }
    }

    /// Our line in answer to the offerer's keys.
    fn crypto_back(
        &self,
        offerer: usize,
        stream: Stream,
        options: &Options,
        far_has_keys: bool,
    ) -> Result<Option<Crypto>, Error> {
        let follows = if far_has_keys || stream.is_secure() {
            SrtpPolicy::Optional
        } else {
            SrtpPolicy::Off
        };
        self.sides[offerer]
            .keyring
            .answer(stream, options.srtp_back.unwrap_or(follows))
    }

    /// The section to answer the offerer with, and the plan.
    pub fn answer(&mut self, exchange: &Exchange) -> Result<(Section, Plan), Error> {
        let (near, far) = (exchange.offerer, 1 - exchange.offerer);
        let (offered, answered, options) =
            (exchange.offered, exchange.answered, exchange.offer_options);
        refuse_dtls(answered)?;
        let onward = self.sides[far]
            .said
            .clone()
            .ok_or(Error::malformed("an answer to no offer"))?;
        let mut back = self.section(near, answered, exchange.answer_options)?;
        (back.protocol, back.is_answer) = (offered.protocol(), true);
        let mut far_formats = Format::list(answered);
        let mut is_shared = true;
        if is_rtp(offered) {
            let far_has_keys =
                crate::negotiate::sdes::keys(&onward.crypto, &answered.crypto()).is_some();
            back.crypto
                .extend(self.crypto_back(near, offered, options, far_has_keys)?);
            let accept_mux = exchange.answer_options.accept_mux.or(options.accept_mux);
            back.rtcp_mux = offered.has_rtcp_mux() && accept_mux.unwrap_or(answered.has_rtcp_mux());
            back.formats = Some(far_formats.clone());
        }
        if is_rtp(offered) && offered.is_audio() && far_formats.iter().any(Format::is_speech) {
            let choice = self.choose(exchange, &onward)?;
            (is_shared, far_formats, back.formats) =
                (choice.is_shared, choice.onward, Some(choice.back));
            back.has_own_codecs = !is_shared;
            let own_ptime = offered.ptime().unwrap_or(Duration::from_millis(20));
            back.ptime = self.ptimes[near].or((!is_shared).then_some(own_ptime));
        }
        let near_formats = back.formats.clone().unwrap_or_default();

        let mut views = [
            self.view(near, &back, offered.at(options.author_ip), &near_formats)?,
            self.view(
                far,
                &onward,
                answered.at(exchange.answer_options.author_ip),
                &far_formats,
            )?,
        ];
        let is_unshared =
            |format: &&Format| !near_formats.iter().any(|f| f.number == format.number);
        let unshared = far_formats
            .iter()
            .filter(is_unshared)
            .map(|f| f.number)
            .collect();
        for (side, section, formats, view) in [
            (near, &back, near_formats, &views[0]),
            (far, &onward, far_formats, &views[1]),
        ] {
            let side = &mut self.sides[side];
            let suite = view.remote.srtp.map(|keys| keys.suite);
            side.crypto = section
                .crypto
                .iter()
                .copied()
                .find(|line| Some(line.suite) == suite);
            side.protocol = Some(section.protocol.clone());
            side.formats = formats;
        }
        self.is_bridged = !is_shared;
        views.rotate_left(near);
        let [first, second] = views;
        let terms = first
            .terms
            .zip(second.terms)
            .map(|terms| Box::new(terms.into()));
        if !is_shared && terms.is_none() {
            return Err(Error::nothing_in_common(
                "the answer's mode-set has no mode that was offered",
            ));
        }
        let encoding = |side: &Side| {
            side.formats
                .first()
                .map(|f| f.rtpmap.clone())
                .unwrap_or_default()
        };
        let plan = Plan {
            media: offered.media().to_owned(),
            protocols: self
                .sides
                .each_ref()
                .map(|side| side.protocol.clone().unwrap_or_default()),
            encodings: self.sides.each_ref().map(encoding),
            remotes: [first.remote, second.remote],
            is_rtp: is_rtp(offered),
            forwards: is_shared,
            unshared,
            terms,
            mode_bounds: self.mode_bounds.clone(),
        };
        Ok((back, plan))
    }

    fn choose(&self, exchange: &Exchange, onward: &Section) -> Result<Choice, Error> {
        let (rules, answer_rules) = (
            &exchange.offer_options.codecs,
            &exchange.answer_options.codecs,
        );
        let answer_rules = CodecRules {
            transcode: Vec::new(),
            mask: Vec::new(),
            ..answer_rules.clone()
        };
        let lists = Lists {
            usable: &rules.usable(&Format::list(exchange.offered)),
            sent: onward.formats.as_deref().unwrap_or_default(),
            answered: &answer_rules.kept(&Format::list(exchange.answered)),
            in_use: self.sides[exchange.offerer]
                .formats
                .first()
                .filter(|_| self.is_bridged),
        };
        let asked = [exchange.offered, exchange.answered]
            .map(|s| s.ptime().unwrap_or(Duration::from_millis(20)));
        let must_repack = self
            .ptimes
            .iter()
            .flatten()
            .any(|ptime| asked != [*ptime; 2]);
        let mut choice = lists.choose(rules, must_repack)?;
        if answer_rules.single {
            let first = choice.back[0].clone();
            choice
                .back
                .retain(|format| *format == first || !format.is_speech());
        }
        Ok(choice)
    }

    /// What we said to a side and what it said come to, given the types that are in use with it.
    fn view(
        &self,
        side: usize,
        ours: &Section,
        stream: Stream,
        in_use: &[Format],
    ) -> Result<View, Error> {
        let said = ours.formats.iter().flatten();
        let is_in_use = |format: &&Format| in_use.iter().any(|f| f.number == format.number);
        // An answer may bring types that were not offered, and we take those too.
        let formats = known(said.clone().filter(is_in_use).chain(said).chain(in_use));
        let audio = Audio {
            index: 0,
            formats,
            direction: Direction::BOTH,
            rtcp_mux: ours.rtcp_mux,
            rtcp_off: false,
            is_secure: ours.is_secure(),
            crypto: ours.crypto.clone(),
        };
        let local_ip: IpAddr = self.locals[side].bound.ip();
        let listed = Format::list(stream);
        let theirs = in_use
            .iter()
            .filter_map(|f| listed.iter().find(|listed| listed.number == f.number));
        let formats: Formats = known(theirs);
        let is_known = stream.is_audio()
            && in_use
                .first()
                .is_some_and(|format| format.codec().is_some());
        let terms = settle(&audio, &Peer { stream, formats }, local_ip, None)
            .ok()
            .filter(|_| is_known);
        Ok(View {
            remote: remote(&audio, stream, local_ip)?,
            terms: terms.map(|settlement| Agreed {
                ptime: self.ptimes[side].unwrap_or(settlement.agreed.ptime),
                ..settlement.agreed
            }),
        })
    }
}

struct View {
    remote: Remote,
    terms: Option<Agreed>,
}
