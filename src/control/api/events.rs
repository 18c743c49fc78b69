//! `/v1/events`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Query;
use axum::extract::rejection::QueryRejection;
use axum::extract::ws::WebSocket;
use axum::response::Response;
use serde::Deserialize;
use tokio::time::{MissedTickBehavior, interval};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::model::{Call, Event, Side};
use super::websocket::{Upgrade, accept, json, send};
use super::{ApiError, Backend, Routes, Shared};
use crate::phone::CallEvent;
use crate::phone::softphone::Update;

const FIGURES_PERIOD: Duration = Duration::from_secs(1);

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
    let mut updates = backend.softphone.as_ref().map(|phone| phone.subscribe());
    let (mut settings, mut faults) = (
        backend.sound.settings.subscribe(),
        backend.sound.faults.subscribe(),
    );
    let mut digits = backend.relayed.digits();
    let mut clock = interval(FIGURES_PERIOD);
    clock.set_missed_tick_behavior(MissedTickBehavior::Skip);
    send(&mut socket, json(&snapshot(&backend).await)).await?;
    loop {
        let event = tokio::select! {
            Some(next) = async { Some(updates.as_mut()?.recv().await) } => match next {
                Ok(next) => match translate(next, &backend) {
                    Some(event) => event,
                    None => continue,
                },
                Err(_lagged) => {
                    updates = updates.map(|updates| updates.resubscribe());
                    snapshot(&backend).await
                }
            },
            digit = digits.recv() => match digit {
                Ok((call, press)) if !press.is_blocked => Event::Digit {
                    call_id: format!("r{call}"),
                    digit: press.key.digit.to_string(),
                    duration_ms: press.key.duration.as_millis() as u64,
                    side: Some([Side::Caller, Side::Callee][press.side]),
                },
                _ => continue,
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

fn translate(update: Update, backend: &Backend) -> Option<Event> {
    Some(match update {
        Update::Call(call) => Event::Call {
            call: Box::new(Call::of_phone(*call, &backend.folder)),
        },
        Update::Account(account) => Event::Account {
            account: (*account).into(),
        },
        Update::InCall(call, event) => match *event {
            CallEvent::Digit(digit, duration) => Event::Digit {
                call_id: call.to_string(),
                digit: digit.to_string(),
                duration_ms: duration.as_millis() as u64,
                side: None,
            },
            CallEvent::TransferEnded(status) => Event::Transfer {
                call_id: call.to_string(),
                status: status.code(),
            },
            _ => return None,
        },
    })
}
