//! Offers and answers through a relayed call, and the bridges brought into line with them.

use std::net::IpAddr;

use tracing::info;

use super::Session;
use crate::engine::{Load, MediaPorts, now};
use crate::negotiate::Description;
use crate::negotiate::relay::{Local, Mediator, Options, Plan, Role};
use crate::relay::Error;

/// A description on its way through the relay.
pub struct Signal<'a> {
    /// The tag of the callee whose dialog it is in. With none, the dialog that has the media.
    pub callee: Option<&'a str>,
    pub author: usize,
    pub role: Role,
    pub description: Description,
    pub options: Options,
    /// It came in a 2xx to the INVITE, so the other callees have lost.
    pub is_final: bool,
}

impl Signal<'_> {
    /// In a call whose controller does not tell callees apart.
    pub fn new(author: usize, role: Role, sdp: &str, options: Options) -> Result<Self, Error> {
        let description = Description::parse(sdp)?;
        Ok(Self {
            callee: None,
            author,
            role,
            description,
            options,
            is_final: false,
        })
    }
}

/// The index of a new stream, our addresses for it, and its ports.
pub(super) type Bound = (usize, [Local; 2], Vec<MediaPorts>);

impl Session {
    /// Gives the offer to pass on. The media goes on as it was until the answer.
    pub async fn offer(
        &mut self,
        from: usize,
        sdp: &str,
        options: Options,
    ) -> Result<String, Error> {
        self.pass(Signal::new(from, Role::Offer, sdp, options)?)
            .await
    }

    /// Gives the answer to pass back, once the media flows as it says.
    pub async fn answer(
        &mut self,
        from: usize,
        sdp: &str,
        options: Options,
    ) -> Result<String, Error> {
        self.pass(Signal::new(from, Role::Answer, sdp, options)?)
            .await
    }

    /// Gives the description to pass on. After an error the call is as it was.
    pub async fn pass(&mut self, signal: Signal<'_>) -> Result<String, Error> {
        let Signal {
            callee,
            author,
            role,
            description,
            options,
            is_final,
        } = signal;
        let (mut mediator, mut bound) = (self.forks.draft(callee), Vec::new());
        let text = match role {
            Role::Answer => mediator.answer(author, description, options)?,
            _ => mediator.offer(role, author, description, options, |stream, offered_ip| {
                self.bind(stream, author, offered_ip, &mut bound)
            })?,
        };
        let is_active = callee.is_none()
            || self
                .forks
                .active_tag()
                .is_none_or(|tag| Some(tag) == callee);
        let takes_media = role != Role::Offer && (is_active || is_final || !self.is_confirmed);
        if is_active || takes_media {
            self.reserve_transcoding(&mediator)?;
        }
        self.forks.keep(callee, mediator);
        if let Some(callee) = callee.filter(|_| takes_media) {
            self.forks.activate(callee);
        }
        self.is_confirmed |= is_final;
        for (index, locals, ports) in bound {
            self.start_stream(index, locals, ports, self.new_bridge());
        }
        self.apply_plans(takes_media).await?;
        Ok(text)
    }

    /// Forgets a side's offer, which was refused, and gives back what only it needed.
    pub async fn withdraw_offer(&mut self, from: usize) -> Result<(), Error> {
        self.forks.withdraw_offer(from);
        self.reserve_transcoding(&self.forks.active().clone())?;
        self.apply_plans(false).await
    }

    /// Our addresses for a stream. Unless another callee's dialog has them, they go into `bound`.
    pub(super) fn bind(
        &self,
        stream: usize,
        offerer: usize,
        offered_ip: IpAddr,
        bound: &mut Vec<Bound>,
    ) -> Result<[Local; 2], Error> {
        if let Some(Some(stream)) = self.streams.get(stream) {
            return Ok(stream.locals);
        }
        let bind = |side| {
            let interfaces = &self.relay.settings.interfaces;
            // A side that has a stream already has shown which family it is reached in.
            let known = self.bridges().next().filter(|_| side != offerer);
            let (shown_by, ip) = known.map_or((offerer, offered_ip), |(_, locals, _)| {
                (side, locals[side].bound.ip())
            });
            let interface = interfaces.choose(&self.placement, side, shown_by, ip)?;
            let ports = self.relay.engine.bind(interface.address)?;
            let local = Local {
                bound: ports.address(),
                advertised: interface.advertised,
            };
            Ok::<_, Error>((ports, local))
        };
        let (caller, callee) = (bind(0)?, bind(1)?);
        bound.push((stream, [caller.1, callee.1], vec![caller.0, callee.0]));
        Ok([caller.1, callee.1])
    }

    /// Takes or gives back slots, to hold as many as `mediator` needs.
    pub(super) fn reserve_transcoding(&mut self, mediator: &Mediator) -> Result<(), Error> {
        let needed = mediator.transcoded_channels();
        Ok((self.relay).hold_transcoding_slots(&mut self.transcoding_slots, needed)?)
    }

    /// Stops the streams that no dialog has, and gives the others their plans: the early ones, or
    /// if `is_answered`, all.
    pub(super) async fn apply_plans(&mut self, is_answered: bool) -> Result<(), Error> {
        // Before the plans, so that no packet of a new stream gets past a block.
        if self.blocking != Default::default() {
            self.apply_blocking().await?;
        }
        for (index, stream) in self.streams.iter_mut().enumerate() {
            if let Some(unused) = stream.take_if(|_| !self.forks.uses_stream(index)) {
                unused.bridge.stop().await;
            }
            let plan = self.forks.active().plan(index).cloned();
            let is_due = is_answered || plan.as_ref().is_some_and(|plan| plan.is_early);
            let Some(stream) = stream.as_mut().filter(|_| is_due) else {
                continue;
            };
            let codecs = plan.as_ref().map(|plan| plan.encodings.join(" and "));
            let channels = plan.as_deref().map_or(0, Plan::transcoded_channels);
            let load = Load::of_bridge(channels);
            self.relay.engine.set_load(&mut stream.bridge, load).await;
            let withholds_digits = self.withholds_digits;
            let applied = stream.bridge.with(move |bridge, now, out| {
                bridge.withholds_digits = withholds_digits;
                bridge.apply(plan, now, out);
                bridge.way()
            });
            let way = applied.await.ok_or(Error::Fault)?;
            if let Some(codecs) = codecs.filter(|_| is_answered) {
                let label = &self.call.label;
                info!(call = self.id, ?label, stream = index, %way, ?codecs, "answered");
            }
        }
        self.last_signalled = now();
        self.next_check = self.last_signalled + self.relay.settings.timeout.unwrap_or_default();
        self.feed_subscribers().await;
        self.publish();
        Ok(())
    }
}
