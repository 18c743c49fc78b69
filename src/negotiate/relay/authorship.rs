//! Whose description this is, and whether it is an offer or an answer.
//!
//! A proxy's word on both can be wrong. Kamailio and OpenSIPS call any SDP in a PRACK an answer,
//! though it may be a new offer (RFC 3262 5), and Kamailio then calls the SDP in its 200 an offer.
//! Some controllers give an answer the tags of the first INVITE, whichever side made the offer.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Mediator;
use crate::negotiate::Description;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Offer,
    Answer,
    /// An offer that the proxy called an answer.
    OfferInPrack,
}

/// What a description has in common with a side's earlier ones.
#[derive(Clone, Copy, Default)]
struct Likeness {
    session: bool,
    address: bool,
}

fn address(description: &Description) -> Option<SocketAddr> {
    let live = description.streams().find(|stream| !stream.is_disabled())?;
    live.rtp_address()
        .ok()
        .filter(|it| !it.ip().is_unspecified())
}

impl Mediator {
    fn likeness(&self, side: usize, description: &Description) -> Likeness {
        let party = &self.parties[side];
        let mut likeness = Likeness::default();
        for earlier in party.in_force.iter().chain(&party.open_offer) {
            let earlier = &earlier.description;
            likeness.session |= earlier.session_identity() == description.session_identity();
            likeness.address |= address(earlier).is_some_and(|it| Some(it) == address(description));
        }
        likeness
    }

    /// Whether this side has given the same media address before.
    pub fn has_address_of(&self, side: usize, description: &Description) -> bool {
        self.likeness(side, description).address
    }

    /// The author of an answer whose tags say that it is `tagged`'s. The tags are overruled only
    /// where they would have a side answer its own offer, and the SDP is not plainly that side's.
    pub fn answerer(&self, tagged: usize, description: &Description) -> usize {
        let other = 1 - tagged;
        let (own, others) = (
            self.likeness(tagged, description),
            self.likeness(other, description),
        );
        let is_own = (own.address && !others.address) || (own.session && !others.session);
        let is_reversed = self.has_open_offer(tagged) && !self.has_open_offer(other) && !is_own;
        if is_reversed { other } else { tagged }
    }

    /// Whether what the proxy calls an answer may be an offer in a PRACK. `is_request` says whether
    /// it came in a SIP request, if the proxy tells.
    pub fn may_be_prack(&self, author: usize, is_request: Option<bool>) -> bool {
        // Only the side that sent the INVITE sends PRACK.
        let answers_nothing = self.is_established() && !self.has_open_offer(1 - author);
        answers_nothing && is_request.unwrap_or(author == self.inviter)
    }

    /// The role of such a description. A side's last answer, given again, changes nothing.
    pub fn role_in_prack(&self, author: usize, description: &Description) -> Role {
        match &self.parties[author].in_force {
            Some(last)
                if last.role == Role::Answer
                    && last.description.digest() == description.digest() =>
            {
                Role::Answer
            }
            _ => Role::OfferInPrack,
        }
    }

    /// The role of what the proxy calls an offer, just after the other side's PRACK.
    pub fn role_after_prack(&self, author: usize, description: &Description) -> Role {
        let other = &self.parties[1 - author];
        let offer = other.open_offer.as_ref().or(other.in_force.as_ref());
        let answers = offer.is_some_and(|offer| {
            let streams = || [&offer.description, description].map(Description::streams);
            let ([offered, answered], counts) = (streams(), streams().map(Iterator::count));
            counts[0] >= counts[1]
                && offered
                    .zip(answered)
                    .all(|(one, other)| other.may_answer(one))
        });
        if answers { Role::Answer } else { Role::Offer }
    }
}
