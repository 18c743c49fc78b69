//! What the keeper asks of a controller: to take calls, and to let go of them.

use std::future::pending;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use tokio::sync::{mpsc, oneshot};

use super::addresses;
use crate::relay::Session;

/// A call that has come out of a snapshot. Its media flows already.
pub struct Resumed {
    pub session: Session,
    /// Of the snapshot.
    pub age: Duration,
}

impl Resumed {
    /// Gives the session with what its controller had kept, or ends it if that cannot be read.
    pub async fn open<T: DeserializeOwned>(self) -> Option<(Session, T)> {
        match self.session.controllers_part() {
            Some(part) => Some((self.session, part)),
            None => {
                self.session
                    .end("a part of its snapshot cannot be read")
                    .await;
                None
            }
        }
    }
}

pub enum Order {
    /// This node carries the calls from now on. It comes even if there are none.
    Resume(Vec<Resumed>),
    /// Give every session to [`Session::leave`], with no word to its peers, and then drop this.
    Leave(#[expect(dead_code, reason = "it works by being dropped")] oneshot::Sender<()>),
}

/// One controller's orders. By default there are none, and the node carries calls from the start.
#[derive(Default)]
pub struct Orders {
    inbox: Option<mpsc::UnboundedReceiver<Order>>,
    is_standing_by: bool,
    floating: Arc<[IpAddr]>,
}

impl Orders {
    pub(super) fn new(inbox: mpsc::UnboundedReceiver<Order>, floating: Arc<[IpAddr]>) -> Self {
        Self {
            inbox: Some(inbox),
            is_standing_by: true,
            floating,
        }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Order {
        match self.receive().await {
            Some(order) => order,
            None => pending().await,
        }
    }

    /// `None` if it does not come in time, or the keeper has stopped.
    pub async fn next_within(&mut self, limit: Duration) -> Option<Order> {
        tokio::time::timeout(limit, self.receive()).await.ok()?
    }

    async fn receive(&mut self) -> Option<Order> {
        let order = self.inbox.as_mut()?.recv().await?;
        self.is_standing_by = matches!(order, Order::Leave(_));
        Some(order)
    }

    /// Whether an order waits or calls are about to come, so that a request should wait for that.
    pub fn is_one_due(&self) -> bool {
        self.inbox.as_ref().is_some_and(|it| !it.is_empty())
            || (self.is_standing_by && addresses::has_all(&self.floating) == Some(true))
    }
}
