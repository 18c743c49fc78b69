//! `/v1/events`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket};
use axum::extract::{Query, WebSocketUpgrade};
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokio::time::{MissedTickBehavior, interval, timeout};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::model::{Call, Event};
use super::{ApiError, Backend, Routes, Shared};
use crate::sip::softphone::News;

const FIGURES_PERIOD: Duration = Duration::from_secs(1);
/// A client that takes no message for this long is dropped.
const SEND_LIMIT: Duration = Duration::from_secs(30);
const MAX_MESSAGE_OCTETS: usize = 1 << 20;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(events))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Options {
    /// Adds a `figures` event each second.
    #[serde(default)]
    figures: bool,
}

/// Follow events over a WebSocket
///
/// Each text message is an `Event`. A browser gives the token as `?token=`.
#[utoipa::path(get, path = "/v1/events", params(Options), responses((status = 101, description = "A WebSocket", body = Event)))]
async fn events(
    backend: Shared,
    options: Result<Query<Options>, QueryRejection>,
    upgrade: Upgrade,
) -> Result<Response, ApiError> {
    let figures = options
        .map_err(|_| ApiError::field("figures", "it must be true or false"))?
        .figures;
    Ok(accept(upgrade)?.on_upgrade(async move |socket| {
        follow(socket, backend.0, figures).await;
    }))
}

async fn follow(mut socket: WebSocket, backend: Arc<Backend>, figures: bool) -> Option<()> {
    let mut news = backend.softphone.as_ref().map(|phone| phone.subscribe());
    let (mut settings, mut faults) = (
        backend.sound.settings.subscribe(),
        backend.sound.faults.subscribe(),
    );
    let mut clock = interval(FIGURES_PERIOD);
    clock.set_missed_tick_behavior(MissedTickBehavior::Skip);
    send(&mut socket, json(&snapshot(&backend).await)).await?;
    loop {
        let event = tokio::select! {
            Some(next) = async { Some(news.as_mut()?.recv().await) } => match next {
                Ok(next) => translate(next, &backend),
                Err(_lagged) => {
                    news = news.map(|news| news.resubscribe());
                    snapshot(&backend).await
                }
            },
            Ok(()) = settings.changed() => Event::Audio { audio: backend.audio() },
            Ok(error) = faults.recv() => Event::DeviceError { error },
            _ = clock.tick(), if figures => Event::Figures { calls: backend.calls().await },
            message = socket.recv() => {
                message?.ok()?;
                continue;
            }
        };
        send(&mut socket, json(&event)).await?;
    }
}

async fn snapshot(backend: &Backend) -> Event {
    Event::Snapshot {
        calls: backend.calls().await,
        accounts: backend.accounts(),
        audio: backend.audio(),
    }
}

fn translate(news: News, backend: &Backend) -> Event {
    match news {
        News::Call(call) => Event::Call {
            call: Box::new(Call::of_phone(*call, &backend.folder)),
        },
        News::Account(account) => Event::Account {
            account: (*account).into(),
        },
        News::Digit {
            call,
            digit,
            duration,
        } => Event::Digit {
            call_id: call.to_string(),
            digit: digit.to_string(),
            duration_ms: duration.as_millis() as u64,
        },
        News::Transfer { call, status } => Event::Transfer {
            call_id: call.to_string(),
            status: status.code(),
        },
    }
}

pub type Upgrade = Result<WebSocketUpgrade, WebSocketUpgradeRejection>;

pub fn accept(upgrade: Upgrade) -> Result<WebSocketUpgrade, ApiError> {
    let upgrade =
        upgrade.map_err(|error| ApiError::new(error.status(), "this route is a WebSocket"))?;
    Ok(upgrade
        .max_message_size(MAX_MESSAGE_OCTETS)
        .max_frame_size(MAX_MESSAGE_OCTETS))
}

pub fn json(value: &impl Serialize) -> Message {
    Message::text(serde_json::to_string(value).unwrap_or_default())
}

/// `None` if the client has gone.
pub async fn send(socket: &mut WebSocket, message: Message) -> Option<()> {
    timeout(SEND_LIMIT, socket.send(message)).await.ok()?.ok()
}
