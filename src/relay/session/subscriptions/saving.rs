//! Subscriptions into a snapshot, and out of one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tracing::warn;

use super::{SUBSCRIBER, Subscription};
use crate::engine::Observer;
use crate::media::{Resumption, SavedBridge, Subscriber};
use crate::negotiate::relay::{Mediator, Plan, Source};
use crate::relay::session::Session;
use crate::relay::session::blocking::Blocks;

#[derive(Serialize, Deserialize)]
pub struct SavedSubscription {
    tag: String,
    mediator: Mediator,
    /// The place of each `m=` line that has ports, and its source.
    streams: Vec<(u8, Option<Source>)>,
    blocks: [Blocks; 2],
}

impl Subscription {
    pub fn save(&self) -> SavedSubscription {
        let streams = (0..).zip(&self.streams);
        SavedSubscription {
            tag: self.tag.clone(),
            mediator: self.mediator.clone(),
            streams: (streams.filter_map(|(place, it)| Some((place, it.as_ref()?.source))))
                .collect(),
            blocks: self.blocks,
        }
    }

    pub fn agreed_plans(&self) -> impl Iterator<Item = &Arc<Plan>> {
        (0..self.streams.len()).filter_map(|place| self.mediator.plan(place))
    }
}

impl Session {
    /// In the order of the saved streams.
    pub(in crate::relay::session) fn subscribers(
        &self,
    ) -> impl Iterator<Item = Observer<Subscriber>> {
        let streams = self.subscriptions.iter().flat_map(|it| &it.streams);
        streams.flatten().map(|it| it.task.observer())
    }

    /// A subscription whose ports cannot be had is dropped, and the call goes on.
    pub(in crate::relay::session) async fn resume_subscriptions(
        &mut self,
        all: Vec<SavedSubscription>,
        bridges: Vec<SavedBridge>,
        at: Resumption,
    ) {
        let mut bridges = bridges.into_iter();
        for saved in all {
            let bridges = Vec::from_iter(bridges.by_ref().take(saved.streams.len()));
            let has_all = bridges.len() == saved.streams.len();
            match self.reopen_subscription(saved).filter(|_| has_all) {
                Some(subscription) => {
                    let plans = subscription.plans(&subscription.mediator, self.forks.active());
                    let streams = subscription.streams.iter().zip(plans);
                    let streams =
                        streams.filter_map(|(stream, plan)| Some((stream.as_ref()?, plan)));
                    for ((stream, plan), bridge) in streams.zip(bridges) {
                        (stream
                            .task
                            .with(move |it, _, out| it.resume(plan, &bridge, at, out)))
                        .await;
                    }
                    self.subscriptions.push(subscription);
                }
                None => warn!(call = self.id, "a subscription could not be restored"),
            }
        }
        self.feed_subscribers().await;
    }

    fn reopen_subscription(&self, saved: SavedSubscription) -> Option<Subscription> {
        let mut streams = Vec::new();
        for (place, source) in saved.streams {
            let local = saved.mediator.locals(place.into())?[SUBSCRIBER];
            let ports = self.relay.engine.bind_again(local.bound).ok()?;
            streams.resize_with(place.into(), || None);
            streams.push(Some(self.start_copy(ports, source)));
        }
        Some(Subscription {
            tag: saved.tag,
            mediator: saved.mediator,
            streams,
            blocks: saved.blocks,
            transcoding_slots: None,
        })
    }
}
