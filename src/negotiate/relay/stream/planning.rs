//! From what each side and we have said to what the bridge between them does.

use super::StreamState;
use crate::negotiate::declaration::Audio;
use crate::negotiate::description::Stream;
use crate::negotiate::relay::format::{Format, known};
use crate::negotiate::relay::section::Section;
use crate::negotiate::relay::{Options, Plan};
use crate::negotiate::settle::{Peer, remote, settle};
use crate::negotiate::{Agreed, Direction, Error, Latching, PayloadType, Remote};

/// An exchange as one side sees it.
pub struct Outcome<'a> {
    side: usize,
    ours: &'a Section,
    theirs: Stream<'a>,
    latching: Latching,
    /// The types that are agreed with it, with the one that we send first.
    in_use: &'a [Format],
}

impl<'a> Outcome<'a> {
    pub fn new(
        side: usize,
        ours: &'a Section,
        theirs: Stream<'a>,
        options: &Options,
        in_use: &'a [Format],
    ) -> Self {
        Self {
            side,
            ours,
            theirs: theirs.at(options.author_ip),
            latching: options.latching,
            in_use,
        }
    }
}

impl StreamState {
    /// The offerer's outcome is the first.
    pub(super) fn plan(&self, mut outcomes: [Outcome; 2], is_shared: bool) -> Result<Plan, Error> {
        let (offerer, offered) = (outcomes[0].side, outcomes[0].theirs);
        let is_unshared = |f: &&Format| !outcomes[0].in_use.iter().any(|it| it.number == f.number);
        let unshared = outcomes[1].in_use.iter().filter(is_unshared);
        let mut unshared: Vec<_> = unshared.map(|format| format.number).collect();
        outcomes.rotate_left(offerer);
        let (first, second) = (self.view(&outcomes[0])?, self.view(&outcomes[1])?);
        let mut terms: Option<Box<[Agreed; 2]>> =
            first.1.zip(second.1).map(|terms| Box::new(terms.into()));
        if !is_shared && terms.is_none() {
            return Err(Error::nothing_in_common(
                "the answer's mode-set has no mode that was offered",
            ));
        }
        for (side, terms) in terms
            .iter_mut()
            .flat_map(|terms| terms.iter_mut().enumerate())
        {
            unshared.extend(self.tolerate(&outcomes[side], outcomes[1 - side].theirs, terms));
        }
        let encoding = |it: &Outcome| {
            it.in_use
                .first()
                .map(|f| f.rtpmap.clone())
                .unwrap_or_default()
        };
        let in_use = outcomes.iter().flat_map(|it| it.in_use);
        let events = known(in_use.filter(|it| terms.is_none() && it.is_event())).events;
        Ok(Plan {
            events,
            media: offered.media().to_owned(),
            protocols: outcomes.each_ref().map(|it| it.ours.protocol.clone()),
            encodings: outcomes.each_ref().map(encoding),
            remotes: [first.0, second.0],
            latching: outcomes.each_ref().map(|it| it.latching),
            is_early: false,
            offerer,
            is_rtp: offered.is_rtp(),
            forwards: is_shared,
            unshared,
            bundled: Vec::new(),
            terms,
            mode_bounds: self.mode_bounds.clone(),
        })
    }

    /// How a side is reached, and its terms if we know its codec.
    pub(super) fn view(&self, outcome: &Outcome) -> Result<(Remote, Option<Agreed>), Error> {
        let Outcome {
            side,
            ours,
            theirs: stream,
            in_use,
            ..
        } = *outcome;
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
            has_feedback: false,
            is_over_tls: false,
            crypto: ours.crypto.clone(),
            transport: ours.transport.clone(),
        };
        let local_ip = self.locals[side].bound.ip();
        let listed = Format::list(stream);
        let theirs = in_use
            .iter()
            .filter_map(|f| listed.iter().find(|it| it.number == f.number));
        let formats = known(theirs);
        let is_known = stream.is_audio() && in_use.first().is_some_and(|f| f.codec().is_some());
        let settlement = settle(&audio, &Peer { stream, formats }, local_ip, None).ok();
        let terms = settlement.filter(|_| is_known).map(|settlement| Agreed {
            ptime: self.sides[side]
                .habits
                .ptime
                .unwrap_or(settlement.agreed.ptime),
            ..settlement.agreed
        });
        Ok((remote(&audio, stream, local_ip)?, terms))
    }

    /// Lets a side send any codec that it has been told of, chosen or not (RFC 3264 5.1). Gives the
    /// numbers of those that the other side, whose description is `other`, does not know.
    fn tolerate(&self, outcome: &Outcome, other: Stream, terms: &mut Agreed) -> Vec<PayloadType> {
        let told = outcome.ours.formats.iter().flatten();
        let (others, mut unshared) = (Format::list(other), Vec::new());
        for format in told.chain(&self.sides[outcome.side].habits.former) {
            let number = format.number;
            let is_taken = outcome.in_use.iter().any(|it| it.number == number)
                || terms.receive.iter().any(|it| it.payload_type == number);
            if !is_taken && format.codec().is_some() {
                terms.receive.extend(known([format]).speech);
                if !others
                    .iter()
                    .any(|it| it.number == number && it.has_layout_of(format))
                {
                    unshared.push(number);
                }
            }
        }
        unshared
    }
}
