//! Offers and answers that stay on one leg, as a B2BUA that anchors the media can have them.
//!
//! The other side is told nothing and keeps its codec, keys and direction. If the two legs then
//! differ, the bridge between them repacks or transcodes.

use std::net::IpAddr;
use std::sync::Arc;

use super::mediator::{Party, Statement, is_relayed};
use super::rewrite::Rewriter;
use super::stream::Said;
use super::{Local, Mediator, Options, Role};
use crate::negotiate::description::{Description, Stream, address_type};
use crate::negotiate::{Error, Preconditions};

impl Mediator {
    /// Gives our own answer to a side's offer. `bind` is as for [`Self::offer`].
    pub fn answer_locally<E: From<Error>>(
        &mut self,
        side: usize,
        offer: Description,
        options: Options,
        bind: impl FnMut(usize, IpAddr) -> Result<[Local; 2], E>,
    ) -> Result<String, E> {
        self.open_streams(&offer, bind)?;
        let mut rewriter = Rewriter::default();
        for (offered, state) in offer.streams().zip(&mut self.streams) {
            let state = state.as_mut().filter(|_| is_relayed(offered));
            let answer = state.map(|it| it.answer_locally(side, offered, &options));
            match answer.transpose()?.flatten() {
                Some(section) => rewriter.write_own(offered, &section),
                None => rewriter.decline(offered),
            }
        }
        let (party, session) = (&mut self.parties[side], rewriter.own_session());
        party.read_preconditions(&offer, &options);
        let answer = party.address(rewriter, &session, &options);
        if answer.streams().all(Stream::is_disabled) {
            return Err(
                Error::nothing_in_common("the offer has no audio that we can carry").into(),
            );
        }
        party.open_offer = None;
        self.put_in_force(side, Role::Offer, offer, options)?;
        Ok(answer.to_string())
    }

    /// Gives an offer of our own for a side, whose answer goes to [`Self::take_answer`]. `options`
    /// are as for an offer from the other side.
    ///
    /// A side that has agreed on a codec is offered that again. Another is offered the other side's
    /// first, or if that has described nothing yet, the codecs in `options`.
    pub fn offer_locally<E: From<Error>>(
        &mut self,
        to: usize,
        options: &Options,
        bind: impl FnMut(usize, IpAddr) -> Result<[Local; 2], E>,
    ) -> Result<String, E> {
        if let Some(own) = self.parties[to].in_force.clone() {
            return Ok(self.offer_again(to, &own.description, options));
        }
        let model = match self.parties[1 - to].in_force.clone() {
            Some(other) => self.narrowed(1 - to, &other.description),
            None => any_audio(options)?,
        };
        self.open_streams(&model, bind)?;
        let offer = self.propose(1 - to, &model, options)?;
        for state in self.streams.iter_mut().flatten() {
            state.take_options(1 - to, options);
        }
        Ok(offer.to_string())
    }

    /// Takes a side's answer to our last offer to it, or a change to that answer.
    pub fn take_answer(
        &mut self,
        side: usize,
        answer: Description,
        options: Options,
    ) -> Result<(), Error> {
        let other = self.parties[1 - side].in_force.clone();
        let streams = aligned(&answer, other.as_ref().map(|it| &it.description));
        for (answered, state) in streams.into_iter().zip(&mut self.streams) {
            if let Some((answered, state)) =
                answered.filter(|&it| is_relayed(it)).zip(state.as_mut())
            {
                state.take_answer(side, answered, &options)?;
            }
        }
        self.parties[side].read_preconditions(&answer, &options);
        self.put_in_force(side, Role::Answer, answer, options)
    }

    /// Those that we meet on a side's leg.
    pub fn preconditions(&self, side: usize) -> Preconditions {
        self.parties[side].preconditions
    }

    /// Whether the other side now takes a direction that this side was told it does not.
    pub fn is_held_back(&self, side: usize) -> bool {
        let mut pairs = self.streams.iter().zip(self.said());
        pairs.any(|(state, said)| {
            let both = state.as_ref().zip(said);
            both.is_some_and(|(state, said)| state.is_held_back(side, said))
        })
    }

    /// Takes side 0 as it stands in another callee's dialog. To a B2BUA's caller they are all one.
    pub fn take_caller_from(&mut self, other: &Self) -> Result<(), Error> {
        self.parties[0] = other.parties[0].clone();
        for (state, other) in self.streams.iter_mut().zip(&other.streams) {
            if let Some((state, other)) = state.as_mut().zip(other.as_ref()) {
                state.take_side_from(other, 0);
            }
        }
        self.join_legs()
    }

    /// Forgets side 1, so that another callee can be called. `local` gives our address towards it.
    pub fn forget_callee(&mut self, mut local: impl FnMut(usize) -> Option<Local>) {
        self.parties[0].open_offer = None;
        self.parties[1] = Party::default();
        for (index, state) in self.streams.iter_mut().enumerate() {
            if let Some(state) = state {
                state.forget_side(1);
                state.locals[1] = local(index).unwrap_or(state.locals[1]);
            }
        }
    }

    fn offer_again(&mut self, to: usize, own: &Description, options: &Options) -> String {
        let other = self.parties[1 - to].in_force.clone();
        let other = other.as_ref().map(|it| &it.description);
        let others = other.map(|it| aligned(it, Some(own))).unwrap_or_default();
        let mut rewriter = Rewriter::default();
        for (index, stream) in aligned(own, other).into_iter().enumerate() {
            let other = others.get(index).copied().flatten();
            let state = self.streams.get_mut(index).and_then(Option::as_mut);
            let section = state.and_then(|state| state.offer_again(to, other));
            match (stream, section) {
                (Some(stream), Some(section)) if is_relayed(stream) => {
                    rewriter.write_own(stream, &section)
                }
                _ => stream
                    .or(other)
                    .into_iter()
                    .for_each(|it| rewriter.decline(it)),
            }
        }
        let session = rewriter.own_session();
        let offer = self.parties[to].address(rewriter, &session, options);
        offer.to_string()
    }

    /// A side's description, with only the streams and payload types that are agreed with it.
    pub(super) fn narrowed(&self, side: usize, description: &Description) -> Description {
        let mut narrowed = description.clone();
        for (section, state) in narrowed.sections.iter_mut().zip(&self.streams) {
            let agreed = state.iter().flat_map(|state| state.agreed_types(side));
            match agreed.map(|it| it.0.to_string()).collect::<Vec<_>>() {
                none if none.is_empty() => section.name.port.value = 0,
                numbers => section.name.formats = numbers,
            }
        }
        narrowed
    }

    fn put_in_force(
        &mut self,
        side: usize,
        role: Role,
        description: Description,
        options: Options,
    ) -> Result<(), Error> {
        self.parties[side].in_force = Some(Arc::new(Statement {
            role,
            description,
            options,
            passed_on: String::new(),
        }));
        self.join_legs()
    }

    /// For each stream, what both sides have in force, if both take it.
    fn said(&self) -> Vec<Option<[Said<'_>; 2]>> {
        let [Some(one), Some(other)] = self.parties.each_ref().map(|it| it.in_force.as_deref())
        else {
            return Vec::new();
        };
        let [ones, others] = [(one, other), (other, one)].map(|(own, guide)| {
            let streams = aligned(&own.description, Some(&guide.description)).into_iter();
            streams.map(move |it| Some((it.filter(|&it| is_relayed(it))?, &own.options)))
        });
        ones.zip(others)
            .map(|(one, other)| Some([one?, other?]))
            .collect()
    }

    /// Plans each stream from the two legs as they stand.
    fn join_legs(&mut self) -> Result<(), Error> {
        let mut streams = std::mem::take(&mut self.streams);
        let said = self.said().into_iter().chain(std::iter::repeat(None));
        for (state, said) in streams.iter_mut().zip(said) {
            state.iter_mut().try_for_each(|it| it.join_legs(said))?;
        }
        self.streams = streams;
        Ok(())
    }
}

/// The streams of `description` by the index of their `m=` lines. Some peers leave out the lines
/// that they decline, and then the longer `guide` tells which.
fn aligned<'a>(
    description: &'a Description,
    guide: Option<&Description>,
) -> Vec<Option<Stream<'a>>> {
    let mut streams = description.streams().peekable();
    match guide.filter(|guide| guide.sections.len() > description.sections.len()) {
        Some(guide) => (guide.streams())
            .map(|kind| streams.next_if(|stream| stream.is_like(kind)))
            .collect(),
        None => streams.map(Some).collect(),
    }
}

/// Stands for the offer of a side that has made none. The rules in `options` give it its codecs.
fn any_audio(options: &Options) -> Result<Description, Error> {
    let ip = options.latching.signalling_ip;
    let ip = ip.ok_or(Error::malformed("neither side has made an offer"))?;
    let address = format!("IN {} {ip}", address_type(ip));
    Description::parse(&format!(
        "v=0\no=- 1 1 {address}\nc={address}\nm=audio 9 RTP/AVP 8\n"
    ))
}
