//! The offers and answers of one dialog through a relay.
//!
//! An offer changes nothing until it is answered, so one that is refused needs no undoing. Each
//! side can have one open, since offers cross.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rewrite::Rewriter;
use super::stream::{Exchange, Rider, StreamState};
use super::{Local, Options, Plan, Role};
use crate::negotiate::description::{Description, Origin, Stream};
use crate::negotiate::{Error, Preconditions};

/// The most `m=` lines that a call may have relayed. Each takes four ports.
const MAX_STREAMS: usize = 8;
/// How many of a side's earlier answers are known again, if it repeats one.
const REMEMBERED_ANSWERS: usize = 4;

/// A description, as its author gave it and as we passed it on.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Statement {
    pub role: Role,
    pub description: Description,
    pub options: Options,
    pub passed_on: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Party {
    /// Its part of the last exchange that was completed.
    #[serde(with = "crate::stored::maybe_shared")]
    pub in_force: Option<Arc<Statement>>,
    /// Its offer that has had no answer.
    #[serde(with = "crate::stored::maybe_shared")]
    pub open_offer: Option<Arc<Statement>>,
    /// The digests of its answers that a later offer has superseded.
    superseded: Vec<u64>,
    /// Of what we send to it.
    origin: Origin,
    /// Those that we meet on its leg.
    pub preconditions: Preconditions,
}

/// After a method has given an error, drop the mediator: work on a clone.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mediator {
    /// The side that sent the INVITE. It is 1 if the first offer came in a response.
    #[serde(with = "crate::stored::side")]
    pub inviter: usize,
    pub(super) parties: [Party; 2],
    pub(super) streams: Vec<Option<StreamState>>,
    /// The audio stream that was last removed, as for a fax, whose codecs a new one takes up.
    former_audio: Option<Box<StreamState>>,
}

impl Mediator {
    /// Gives the offer for the other side. For each new stream, `bind` gets its index and the
    /// offerer's address, and gives ours towards both sides.
    pub fn offer<E: From<Error>>(
        &mut self,
        role: Role,
        from: usize,
        description: Description,
        options: Options,
        bind: impl FnMut(usize, IpAddr) -> Result<[Local; 2], E>,
    ) -> Result<String, E> {
        self.open_streams(&description, bind)?;
        let onward = self.propose(from, &description, &options)?;
        let offer = Arc::new(Statement {
            role,
            description,
            options,
            passed_on: onward.to_string(),
        });
        self.parties[from].open_offer = Some(offer.clone());
        self.expect_early_media(from, &offer, &onward);
        if role == Role::OfferInPrack {
            self.anticipate(from, &offer);
        }
        Ok(offer.passed_on.clone())
    }

    /// Gives ports to each stream of `offer` that is relayed and has none.
    pub(super) fn open_streams<E: From<Error>>(
        &mut self,
        offer: &Description,
        mut bind: impl FnMut(usize, IpAddr) -> Result<[Local; 2], E>,
    ) -> Result<(), E> {
        self.make_room(offer)?;
        for (index, (stream, state)) in offer.streams().zip(&mut self.streams).enumerate() {
            if is_relayed(stream) && state.is_none() {
                let locals = bind(index, stream.rtp_address()?.ip())?;
                let former = self.former_audio.as_deref().filter(|_| stream.is_audio());
                *state = Some(StreamState::new(locals, former));
            }
        }
        Ok(())
    }

    /// Our offer to the other side, in the place of `offer`.
    pub(super) fn propose(
        &mut self,
        from: usize,
        offer: &Description,
        options: &Options,
    ) -> Result<Description, Error> {
        let mut rewriter = Rewriter::default();
        for (index, stream) in offer.streams().enumerate().take(self.streams.len()) {
            let (earlier, rest) = self.streams.split_at_mut(index);
            match rest[0].as_mut().filter(|_| is_relayed(stream)) {
                Some(state) => {
                    let alone = state.offer(index, from, stream, options)?;
                    let audio =
                        Rider::of(offer, index, stream).and_then(|it| earlier[it.leader].as_ref());
                    let bundled = audio.and_then(|audio| state.offer_in_bundle(1 - from, audio));
                    rewriter.replace(stream, &bundled.unwrap_or(alone));
                }
                None if is_data_over_dtls(stream) => rewriter.decline(stream),
                None => rewriter.leave(stream),
            }
        }
        let party = &mut self.parties[1 - from];
        if options.starts_preconditions && party.in_force.is_none() {
            party.preconditions = Preconditions::new(true);
        }
        Ok(party.address(rewriter, offer, options))
    }

    fn make_room(&mut self, offer: &Description) -> Result<(), Error> {
        let offered: Vec<_> = offer.streams().map(is_relayed).collect();
        let count = offered.len().max(self.streams.len());
        self.streams.reserve_exact(count - self.streams.len());
        self.streams.resize(count, None);
        // A stream that this offer drops keeps its ports until the answer, which may never come.
        let has_ports =
            |&index: &usize| self.streams[index].is_some() || offered.get(index) == Some(&true);
        if (0..count).filter(has_ports).count() > MAX_STREAMS {
            return Err(Error::nothing_in_common(format!(
                "over {MAX_STREAMS} streams"
            )));
        }
        Ok(())
    }

    /// Media may overtake the answer (RFC 3264 5.1). Until the answer, a new stream is planned as
    /// if the other side had accepted all that we offered.
    fn expect_early_media(&mut self, from: usize, offer: &Statement, onward: &Description) {
        let pairs = offer.description.streams().zip(onward.streams());
        for ((offered, answered), state) in pairs.zip(&mut self.streams) {
            if let Some(state) = state.as_mut().filter(|_| is_relayed(offered)) {
                state.expect_early_media(&Exchange {
                    offerer: from,
                    offered,
                    answered,
                    offer_options: &offer.options,
                    answer_options: &Options::default(),
                    is_repeat: false,
                });
            }
        }
    }

    /// What looks like an offer in PRACK might be a changed answer, and then no answer follows.
    /// So its author's media moves at once, unless that would start transcoding.
    fn anticipate(&mut self, from: usize, offer: &Statement) {
        let mut trial = self.clone();
        let settled = trial.answer_again(from, offer.description.clone(), offer.options.clone());
        for (state, tried) in self.streams.iter_mut().zip(trial.streams) {
            if let Some((state, plan)) = state.as_mut().zip(tried.and_then(|tried| tried.plan))
                && settled.is_ok()
                && (!plan.transcodes() || state.plan.as_ref().is_some_and(|old| old.transcodes()))
            {
                state.plan = Some(plan);
            }
        }
    }

    /// Gives the answer for the other side: to its open offer, or else to its last description.
    pub fn answer(
        &mut self,
        from: usize,
        description: Description,
        options: Options,
    ) -> Result<String, Error> {
        let (digest, party) = (description.digest(), &self.parties[from]);
        let is_known = |known: &&Arc<Statement>| known.description.digest() == digest;
        let known = party.in_force.as_ref().filter(is_known);
        let is_repeat = known.is_some() || party.superseded.contains(&digest);
        let open_offer = self.parties[1 - from].open_offer.clone();
        // The SDP of a 183 comes again in the 200, perhaps after an offer that was refused.
        match open_offer.filter(|_| !is_repeat || self.fits_open_offer(from, &description)) {
            Some(offer) => {
                for party in &mut self.parties {
                    party.supersede();
                }
                self.parties[1 - from].open_offer = None;
                self.settle(from, offer, false, description, options)
            }
            // It has no effect, since an UPDATE may have changed the call meanwhile (RFC 3261 13.2.1).
            None if is_repeat => {
                let in_force = party.in_force.iter();
                Ok(in_force.map(|it| it.passed_on.as_str()).collect())
            }
            None => self.answer_again(from, description, options),
        }
    }

    /// Whether each stream that `answer` takes has a codec of those that we offered to its author.
    fn fits_open_offer(&self, from: usize, answer: &Description) -> bool {
        let Some(offer) = &self.parties[1 - from].open_offer else {
            return false;
        };
        let pairs = offer.description.streams().zip(answer.streams());
        pairs
            .zip(&self.streams)
            .all(|((offered, answered), state)| {
                let fits = |state: &StreamState| state.has_proposed(from, answered);
                answered.may_answer(offered)
                    && (answered.is_disabled() || state.as_ref().is_none_or(fits))
            })
    }

    /// A changed answer with no new offer. The other side stays on its codec.
    fn answer_again(
        &mut self,
        from: usize,
        description: Description,
        options: Options,
    ) -> Result<String, Error> {
        let other = self.parties[1 - from].in_force.clone();
        let other = other.ok_or(Error::malformed("an answer to no offer"))?;
        self.settle(from, other, true, description, options)
    }

    fn settle(
        &mut self,
        from: usize,
        offer: Arc<Statement>,
        is_repeat: bool,
        description: Description,
        options: Options,
    ) -> Result<String, Error> {
        let mut rewriter = Rewriter::default();
        let mut answers = description.streams().peekable();
        self.streams
            .iter_mut()
            .flatten()
            .for_each(|state| state.plan = None);
        for (index, offered) in (offer.description.streams().enumerate()).take(self.streams.len()) {
            let (earlier, rest) = self.streams.split_at_mut(index);
            // Some peers leave out the lines that they decline.
            let answered = answers.next_if(|answered| answered.is_like(offered));
            match (answered, rest[0].as_mut().filter(|_| is_relayed(offered))) {
                (Some(answered), Some(state)) if !answered.is_disabled() => {
                    let exchange = Exchange {
                        offerer: 1 - from,
                        offered,
                        answered,
                        offer_options: &offer.options,
                        answer_options: &options,
                        is_repeat,
                    };
                    let alone = state.answer(&exchange)?;
                    let section = match Rider::of(&offer.description, index, offered) {
                        Some(rider) if rider.is_taken(&description, answered) => {
                            (earlier[rider.leader].as_mut())
                                .and_then(|it| state.ride_on(it, 1 - from))
                        }
                        Some(rider) if rider.is_bound => None,
                        _ => Some(alone),
                    };
                    match section {
                        Some(section) => rewriter.replace(answered, &section),
                        None => {
                            state.plan = None;
                            rewriter.decline(offered);
                        }
                    }
                }
                _ if is_data_over_dtls(offered) => rewriter.decline(offered),
                (Some(answered), _) if answered.is_disabled() || !offered.is_disabled() => {
                    rewriter.leave_answer(answered, offered);
                }
                _ => rewriter.decline(offered),
            }
        }
        drop(answers);
        self.parties[from].read_preconditions(&description, &options);
        let offerer = &mut self.parties[1 - from];
        offerer.read_preconditions(&offer.description, &options);
        let passed_on = offerer
            .address(rewriter, &description, &options)
            .to_string();
        self.parties[from].in_force = Some(Arc::new(Statement {
            role: Role::Answer,
            description,
            options,
            passed_on: passed_on.clone(),
        }));
        self.parties[1 - from].in_force = Some(offer);
        self.withdraw_offer(from);
        Ok(passed_on)
    }

    /// Forgets a side's open offer, which was refused, and the streams that only it had.
    pub fn withdraw_offer(&mut self, from: usize) {
        self.parties[from].open_offer = None;
        // A stream that only the answer declines keeps its ports, for a later answer's sake.
        let statements = self.parties.iter();
        let statements =
            statements.flat_map(|party| party.in_force.iter().chain(&party.open_offer));
        for (index, state) in self.streams.iter_mut().enumerate() {
            let has_it = |statement: &Arc<Statement>| {
                let stream = statement.description.streams().nth(index);
                statement.role != Role::Answer && stream.is_some_and(is_relayed)
            };
            let is_flowing = |state: &StreamState| state.plan.as_ref().is_some_and(|p| !p.is_early);
            if let Some(removed) =
                state.take_if(|s| !is_flowing(s) && !statements.clone().any(has_it))
                && removed.has_carried_audio()
            {
                self.former_audio = Some(Box::new(removed));
            }
        }
    }

    /// Lets side 0 go on in the codec that another callee's answer gave it, in case it takes no
    /// notice of this callee's.
    pub(super) fn remember_codecs_of(&mut self, other: &Self) {
        for (state, other) in self.streams.iter_mut().zip(&other.streams) {
            if let Some((state, other)) = state.as_mut().zip(other.as_ref()) {
                state.remember_codecs_of(other, 0);
            }
        }
    }

    /// The index of the stream that a side has given this `mid`.
    pub fn stream_with_mid(&self, side: usize, mid: &str) -> Option<usize> {
        let party = &self.parties[side];
        let statement = party.open_offer.as_ref().or(party.in_force.as_ref())?;
        statement
            .description
            .streams()
            .position(|it| it.mid() == Some(mid))
    }

    /// Our addresses for a stream, while it has any.
    pub fn locals(&self, stream: usize) -> Option<[Local; 2]> {
        Some(self.streams.get(stream)?.as_ref()?.locals)
    }

    /// What the bridge of a stream is to do. It has none while the stream is declined.
    pub fn plan(&self, stream: usize) -> Option<&Arc<Plan>> {
        self.streams.get(stream)?.as_ref()?.plan.as_ref()
    }

    /// The channels that are transcoded, or must be whatever the answer to an open offer is.
    pub fn transcoded_channels(&self) -> usize {
        let is_open = [1, 0].map(|from| self.parties[from].open_offer.is_some());
        let streams = self.streams.iter().flatten();
        streams
            .map(|stream| stream.transcoded_channels(is_open))
            .sum()
    }

    /// Roughly the memory that its descriptions take.
    pub(super) fn footprint(&self) -> usize {
        let parties = self.parties.iter();
        let statements = parties.flat_map(|party| party.in_force.iter().chain(&party.open_offer));
        statements
            .map(|it| it.description.footprint() + it.passed_on.len())
            .sum()
    }

    pub fn has_open_offer(&self, from: usize) -> bool {
        self.parties[from].open_offer.is_some()
    }

    /// Whether any offer has been answered.
    pub fn is_established(&self) -> bool {
        self.parties[0].in_force.is_some()
    }
}

impl Party {
    /// Completes a description for this party, under the session's lines of `authors`.
    pub fn address(
        &mut self,
        mut rewriter: Rewriter,
        authors: &Description,
        options: &Options,
    ) -> Description {
        rewriter.add_preconditions(&mut self.preconditions);
        rewriter.finish(authors, &mut self.origin, options.replace)
    }

    pub fn read_preconditions(&mut self, own: &Description, options: &Options) {
        let mut streams = own.streams().filter(|_| options.meets_preconditions);
        if let Some(audio) = streams.find(|it| it.is_audio() && !it.is_disabled()) {
            self.preconditions.read(audio);
        }
    }

    fn supersede(&mut self) {
        if let Some(answer) = self.in_force.as_ref().filter(|it| it.role == Role::Answer) {
            // The first stays: it is the one that the 200 to the INVITE repeats.
            self.superseded.truncate(REMEMBERED_ANSWERS - 1);
            self.superseded.push(answer.description.digest());
        }
    }
}

/// Streams over TCP or SCTP go straight between the two sides.
pub(super) fn is_relayed(stream: Stream) -> bool {
    let protocol = stream.protocol().to_ascii_uppercase();
    !stream.is_disabled()
        && (stream.is_rtp() || (protocol.starts_with("UDP") && !stream.is_over_tls()))
}

/// Such as a browser's data channel. It is declined, since its DTLS would end with us.
fn is_data_over_dtls(stream: Stream) -> bool {
    let protocol = stream.protocol().to_ascii_uppercase();
    let has_dtls = protocol.contains("DTLS") || protocol.starts_with("UDP/TLS");
    has_dtls && !stream.is_rtp()
}
