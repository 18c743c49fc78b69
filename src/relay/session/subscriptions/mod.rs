//! Third parties that get a copy of what the sides of a call send.

mod saving;

use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;
use tracing::warn;

pub(super) use self::saving::SavedSubscription;
use super::Session;
use super::blocking::Blocks;
use crate::engine::{Handle, Load, MediaPorts, now};
use crate::media::{Rules, Subscriber};
use crate::negotiate::Description;
use crate::negotiate::relay::{Local, Mediator, Options, Plan, Replace, Role, Source};
use crate::relay::{Error, Placement};

const MAX_SUBSCRIPTIONS: usize = 4;
/// The subscriber's side in its offers and answers.
const SUBSCRIBER: usize = 1 - Subscriber::SOURCE;

pub struct SubscriptionRequest<'a> {
    /// A tag that is in use makes it a re-offer.
    pub tag: &'a str,
    pub sides: &'a [usize],
    pub options: Options,
    pub placement: Placement,
    /// An inactive offer pauses the copies.
    pub is_active: bool,
}

/// One `m=` line towards a subscriber.
struct CopiedStream {
    /// `None` once a re-offer has left it out.
    source: Option<Source>,
    task: Handle<Subscriber>,
}

pub(super) struct Subscription {
    tag: String,
    mediator: Mediator,
    /// By the place of their `m=` lines.
    streams: Vec<Option<CopiedStream>>,
    /// By the side that they are on.
    blocks: [Blocks; 2],
    transcoding_slots: Option<OwnedSemaphorePermit>,
}

impl Subscription {
    fn sources(&self) -> Vec<Option<Source>> {
        self.streams.iter().map(|it| it.as_ref()?.source).collect()
    }

    /// Its tag, each side that it copies, and the blocks on that.
    pub fn blocks(&mut self) -> impl Iterator<Item = (&str, usize, &mut Blocks)> {
        let (tag, sources) = (&*self.tag, self.sources());
        let sides = self.blocks.iter_mut().enumerate();
        (sides.filter(move |(side, _)| sources.iter().flatten().any(|it| it.side == *side)))
            .map(move |(side, blocks)| (tag, side, blocks))
    }

    pub async fn stop(self) {
        for stream in self.streams.into_iter().flatten() {
            stream.task.stop().await;
        }
    }

    /// The plan of each stream, for what its side of the `call` now sends.
    fn plans(&self, own: &Mediator, call: &Mediator) -> Vec<Option<Arc<Plan>>> {
        let plan = |(place, source): (usize, Option<Source>)| {
            let (plan, source) = own.plan(place).filter(|it| !it.is_early).zip(source)?;
            let actual = call.plan(source.stream).and_then(|it| it.terms.as_ref());
            let fed = actual.map(|terms| plan.fed_by(Subscriber::SOURCE, &terms[source.side]));
            Some(fed.map_or(plan.clone(), Arc::new))
        };
        self.sources().into_iter().enumerate().map(plan).collect()
    }
}

/// Only one way is transcoded, so two copies cost what one call does.
fn slots_for(plans: &[Option<Arc<Plan>>]) -> usize {
    let channels = plans.iter().flatten().map(|it| it.transcoded_channels());
    channels.sum::<usize>().div_ceil(2)
}

impl Session {
    pub fn subscriber_tags(&self) -> impl Iterator<Item = &str> {
        self.subscriptions.iter().map(|it| &*it.tag)
    }

    fn subscription(&self, tag: &str) -> Result<usize, Error> {
        let index = self.subscriber_tags().position(|it| it == tag);
        index.ok_or(Error::Service("To-tag not found"))
    }

    /// Gives the offer for the subscriber, and the source of each of its live `m=` lines. After an
    /// error the subscription is as it was.
    pub async fn subscribe(
        &mut self,
        request: SubscriptionRequest<'_>,
    ) -> Result<(String, Vec<Source>), Error> {
        let (call, known) = (self.forks.active(), self.subscription(request.tag).ok());
        if known.is_none() && self.subscriptions.len() >= MAX_SUBSCRIPTIONS {
            return Err(Error::Service("the call has four subscriptions already"));
        }
        let wanted = Vec::from_iter(request.sides.iter().flat_map(|side| call.sources(*side)));
        let first = wanted
            .first()
            .and_then(|it| Some(call.locals(it.stream)?[it.side]));
        let inner = first.ok_or(Error::Service("No medias found (no monologues matched)"))?;
        let before = known.map(|index| &self.subscriptions[index]);
        let places = places(
            before.map(Subscription::sources).unwrap_or_default(),
            &wanted,
        );
        let mut mediator = before.map(|it| it.mediator.clone()).unwrap_or_default();

        let mut options = Options {
            replace: Replace::ALL,
            ..request.options
        };
        // What came encrypted is not offered in the clear unless that is asked for.
        let is_secure = |it: &Source| call.read_source(*it, |it| it.is_secure()) == Some(true);
        if before.is_none() && wanted.iter().any(is_secure) {
            options.protocol.get_or_insert("RTP/SAVP".into());
        }
        let (offer, mut bound) = (
            call.offer_of(&places, inner.bound.ip(), request.is_active),
            Vec::new(),
        );
        let bind = |place, ip| {
            let interfaces = &self.relay.settings.interfaces;
            let interface = interfaces.choose(&request.placement, 1, 0, ip)?;
            let ports = self.relay.engine.bind(interface.address)?;
            request.placement.tos.inspect(|tos| ports.set_tos(*tos));
            let mut locals = [inner; 2];
            locals[SUBSCRIBER] = Local {
                bound: ports.address(),
                advertised: interface.advertised,
            };
            bound.push((place, ports));
            Ok::<_, Error>(locals)
        };
        let sdp = mediator.offer(Role::Offer, Subscriber::SOURCE, offer, options, bind)?;

        let index = known.unwrap_or(self.subscriptions.len());
        if known.is_none() {
            self.subscriptions.push(Subscription {
                tag: request.tag.to_owned(),
                mediator: Mediator::default(),
                streams: Vec::new(),
                blocks: Default::default(),
                transcoding_slots: None,
            });
        }
        self.subscriptions[index].mediator = mediator;
        (self.subscriptions[index].streams).resize_with(places.len(), || None);
        for (place, ports) in bound {
            self.subscriptions[index].streams[place] = Some(self.start_copy(ports, None));
        }
        for (stream, source) in self.subscriptions[index].streams.iter_mut().zip(&places) {
            stream.iter_mut().for_each(|it| it.source = *source);
        }
        self.feed_subscribers().await;
        Ok((sdp, places.into_iter().flatten().collect()))
    }

    fn start_copy(&self, ports: MediaPorts, source: Option<Source>) -> CopiedStream {
        let _named = tracing::error_span!("subscriber", call = self.id).entered();
        let task = Subscriber::new(self.new_bridge(), now());
        let task = self.relay.engine.run(vec![ports], task);
        CopiedStream { source, task }
    }

    /// Takes the subscriber's answer, and starts the copies.
    pub async fn take_subscribers_answer(
        &mut self,
        tag: &str,
        answer: Description,
        options: Options,
    ) -> Result<(), Error> {
        let index = self.subscription(tag)?;
        let subscription = &mut self.subscriptions[index];
        let mut mediator = subscription.mediator.clone();
        mediator.answer(SUBSCRIBER, answer, options)?;
        let needed = slots_for(&subscription.plans(&mediator, self.forks.active()));
        (self.relay).hold_transcoding_slots(&mut subscription.transcoding_slots, needed)?;
        for (place, stream) in subscription.streams.iter_mut().enumerate() {
            stream.take_if(|_| mediator.locals(place).is_none());
        }
        subscription.mediator = mediator;
        match self.feed_subscribers().await {
            true => Ok(()),
            false => Err(Error::Service(
                "the call has as many subscribers and listeners as it may",
            )),
        }
    }

    /// When it returns, the subscription's ports are free.
    pub async fn unsubscribe(&mut self, tag: &str) -> Result<(), Error> {
        let index = self.subscription(tag)?;
        self.subscriptions.remove(index).stop().await;
        for (_, _, bridge) in self.bridges() {
            bridge
                .with(|bridge, _, _| bridge.remove_closed_taps())
                .await;
        }
        Ok(())
    }

    /// Brings every copy into line with the call. Returns false if one could get no tap. A fault in
    /// a copy ends that copy, and never the call.
    pub(super) async fn feed_subscribers(&mut self) -> bool {
        let mut are_all_fed = true;
        for subscription in &mut self.subscriptions {
            let plans = subscription.plans(&subscription.mediator, self.forks.active());
            let slots = &mut subscription.transcoding_slots;
            // The call's own codec has changed. To refuse that for a subscriber would disturb it.
            if let Err(overload) = self.relay.hold_transcoding_slots(slots, slots_for(&plans)) {
                warn!(
                    call = self.id,
                    "a subscriber is transcoded past the limit: {overload}"
                );
            }
            for (stream, plan) in subscription.streams.iter_mut().zip(plans) {
                let Some(CopiedStream { source, task }) = stream else {
                    continue;
                };
                let channels = plan.as_deref().map_or(0, Plan::transcoded_channels);
                (self.relay.engine.set_load(task, Load::of_bridge(channels))).await;
                let is_audio = plan.as_ref().map(|plan| plan.is_audio());
                let rules = Rules {
                    muting: source
                        .map(|it| subscription.blocks[it.side].muting())
                        .unwrap_or_default(),
                    ..Rules::default()
                };
                let is_fed = task
                    .with(move |it, now, out| it.apply(plan, rules, now, out))
                    .await;
                let bridge = source.and_then(|it| self.streams.get(it.stream)?.as_ref());
                if let (Some(false), Some(is_audio), Some(source), Some(bridge)) =
                    (is_fed, is_audio, *source, bridge)
                {
                    let tapped = bridge
                        .bridge
                        .with(move |it, _, _| it.tap(source.side, is_audio));
                    let feed = tapped.await.flatten();
                    are_all_fed &= feed.is_some();
                    task.with(|it, _, _| it.set_feed(feed)).await;
                }
            }
        }
        are_all_fed
    }
}

/// The sources by the place of their `m=` lines. A re-offer keeps every line where it was, and uses
/// the place of one that an earlier offer removed (RFC 3264 8).
fn places(before: Vec<Option<Source>>, wanted: &[Source]) -> Vec<Option<Source>> {
    let mut new = wanted
        .iter()
        .copied()
        .filter(|it| !before.contains(&Some(*it)));
    let keep = |old: &Option<Source>| match old {
        Some(old) => Some(*old).filter(|it| wanted.contains(it)),
        None => new.next(),
    };
    let mut places: Vec<_> = before.iter().map(keep).collect();
    places.extend(new.map(Some));
    places
}
