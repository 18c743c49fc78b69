//! The caller's INVITE, and the one that is made of it for each callee.

use super::leg::Leg;
use crate::sip::{
    Agent, DialogHandle, Extras, Headers, IncomingCall, Invitation, NameAddr, Profile, Replaces,
    Status, escape_user,
};
use crate::telemetry::Billing;
use crate::trunk::number::Number;
use crate::trunk::privacy::{ANONYMOUS_HOST, ANONYMOUS_NAME, ANONYMOUS_USER, is_anonymous};
use crate::trunk::routing::Target;
use crate::trunk::{Peer, Rejection, Rewrite, headers};

const ASSERTED: &str = "P-Asserted-Identity";

#[derive(Default)]
pub struct Invite {
    pub called: Number,
    /// The number in To, where it is another: that first dialed, in a call that was forwarded.
    addressed: Option<Number>,
    calling: Number,
    calling_name: Option<String>,
    is_anonymous: bool,
    /// It is for a `sips:` URI, so it may go on only over TLS.
    pub is_secure: bool,
    pub takes_prack: bool,
    pub max_forwards: u32,
    /// The leg that its Replaces names, and what names the other leg of that call.
    pub replaced_leg: Option<DialogHandle>,
    pub replaces: Option<Replaces>,
    extras: Extras,
}

impl Invite {
    pub fn read(incoming: &IncomingCall, peer: &Peer) -> Self {
        let mut called = Number::of(&incoming.target);
        let to = incoming.extras.headers.addresses("To").next();
        let mut addressed = to.map(|to| Number::of(to.uri));
        addressed.take_if(|to| to.text.is_empty() || to.text == called.text);
        // A provider calls the Contact that we registered, and puts the number in To.
        let account = peer.location.as_ref().and_then(|it| it.account.as_ref());
        if account.is_some_and(|it| it.profile.user == incoming.called_user) {
            called = addressed.take().unwrap_or(called);
        }
        Self {
            called,
            addressed,
            calling: Number::of(&incoming.from),
            calling_name: incoming.calling_name.clone(),
            is_anonymous: is_anonymous(&incoming.from),
            is_secure: incoming.target.to_ascii_lowercase().starts_with("sips:"),
            takes_prack: incoming.takes_prack,
            max_forwards: incoming.max_forwards,
            replaced_leg: incoming.replaces.clone(),
            replaces: None,
            extras: incoming.extras.clone(),
        }
    }

    /// What the call's record has before any callee is tried.
    pub fn billing(&self, caller: &Leg) -> Billing {
        let asserted = self.extras.headers.addresses(ASSERTED).next();
        let asserted = asserted.filter(|_| caller.peer().is_trusted);
        let call_id = self.extras.headers.first("Call-ID");
        Billing {
            caller_peer: caller.peer().name.clone(),
            calling_in: Some(self.calling.text.clone()).filter(|it| !it.is_empty()),
            called_in: self.called.text.clone(),
            asserted: asserted.map(|it| Number::of(it.uri).text),
            withheld: caller.withheld.is_some(),
            call_id_in: call_id.unwrap_or_default().to_owned(),
            ..Billing::default()
        }
    }

    /// Frees what only dialing needs.
    pub fn forget_extras(&mut self) {
        self.extras = Extras::default();
    }

    /// The INVITE for `target`, with no offer yet. Its numbers go into `billing`.
    pub fn onward(
        &self,
        caller: &Leg,
        target: &Target,
        agent: &Agent,
        billing: &mut Billing,
    ) -> Result<Invitation, Rejection> {
        let Target { peer, flow, route } = target;
        let called = self.called.rewritten(&route.called);
        let uri = called.at(&format!("{}{}", peer.domain, flow.protocol.uri_parameter()));
        let uri = uri.ok_or(Rejection::new(
            Status::BAD_REQUEST,
            "the number makes no URI",
        ))?;
        let own_host = match &peer.from_domain {
            Some(domain) => domain.clone(),
            None => agent
                .advertised_address(flow)
                .map_err(Rejection::unavailable)?
                .to_string(),
        };
        let is_hidden = caller.withheld.is_some() && !peer.is_trusted;
        let (calling, host) = match is_hidden || self.is_anonymous {
            true => (Number::named(ANONYMOUS_USER), ANONYMOUS_HOST),
            false => (rewritten(&self.calling, &route.calling), &*own_host),
        };
        let extras = self.extras_with_identity(target, &calling, &own_host);
        let account = peer.location.as_ref().and_then(|it| it.account.as_ref());
        let registered = account.map(|it| it.profile_with(peer.registration().as_ref()));
        let sender = peer.from_user.as_deref().map(Number::named);
        let (sender, host) = sender
            .as_ref()
            .map_or((&calling, host), |it| (it, &own_host));
        let user = Some(sender.text.clone()).filter(|it| !it.is_empty());
        let profile = Profile {
            from: sender.at(host).filter(|_| user.is_some()),
            domain: format!("sip:{host}")
                .parse()
                .ok()
                .filter(|_| user.is_none()),
            user,
            name: match is_hidden {
                true => Some(ANONYMOUS_NAME.to_owned()),
                false => self.calling_name.clone(),
            },
            credentials: peer.credentials.clone(),
            service_route: registered.map(|it| it.service_route).unwrap_or_default(),
            // Each pass through us costs a hop, so that a loop of routes ends (RFC 7332).
            max_forwards: Some(self.max_forwards.saturating_sub(1)),
            ..Profile::default()
        };
        let to = self.addressed.as_ref().unwrap_or(&called).at(&peer.domain);
        billing.callee_peer = Some(peer.name.clone());
        billing.calling_out = Some(calling.text).filter(|it| !it.is_empty());
        billing.called_out = Some(called.text);
        Ok(Invitation {
            to,
            extras: headers::passed_on(&extras, caller.peer(), peer, caller.withheld.as_ref()),
            replaces: self.replaces.clone(),
            profile,
            ..Invitation::new(uri, flow.clone(), None)
        })
    }

    /// The asserted number is rewritten as the one in From is. Where From is to name our account,
    /// the caller's number needs an assertion to go in.
    fn extras_with_identity(&self, target: &Target, calling: &Number, own_host: &str) -> Extras {
        let (rules, all) = (&target.route.calling, &self.extras.headers);
        if rules.is_empty() && target.peer.from_user.is_none() {
            return self.extras.clone();
        }
        let others = all
            .iter()
            .filter(|(name, _)| !name.eq_ignore_ascii_case(ASSERTED));
        let mut headers: Headers = others.collect();
        for identity in all.list(ASSERTED) {
            let old = NameAddr::parse(identity)
                .map(|it| Number::of(it.uri))
                .unwrap_or_default();
            let new = rewritten(&old, rules);
            match new.at(own_host).filter(|_| new != old) {
                Some(_) if identity.contains("tel:") => {
                    headers.push(ASSERTED, &format!("<tel:{}>", escape_user(&new.text)))
                }
                Some(uri) => headers.push(ASSERTED, &format!("<{uri}>")),
                None => headers.push(ASSERTED, identity),
            }
        }
        let is_needed = target.peer.from_user.is_some() && all.first(ASSERTED).is_none();
        if let Some(uri) = calling
            .at(own_host)
            .filter(|_| is_needed && !self.is_anonymous)
        {
            headers.push(ASSERTED, &format!("<{uri}>"));
        }
        let parts = self.extras.parts.clone();
        Extras { headers, parts }
    }
}

fn rewritten(number: &Number, rules: &[Rewrite]) -> Number {
    let rule = Rewrite::best(rules, &number.text);
    rule.map_or_else(|| number.clone(), |rule| number.rewritten(rule))
}
