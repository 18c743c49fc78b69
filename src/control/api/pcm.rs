//! `/v1/calls/{id}/pcm`.

use std::collections::VecDeque;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use axum::response::Response;
use tokio::sync::oneshot;
use tokio::time::interval;
use utoipa_axum::routes;

use super::extract::AnyCall;
use super::model::PcmFormat;
use super::relayed::RelayedAudio;
use super::websocket::{Upgrade, accept, json, send};
use super::{ApiError, Routes, Shared};
use crate::audio::Pipe;
use crate::media::{self, Monitor};
use crate::phone::CallCommand;

/// The media worker wakes nobody, so the rings are looked at this often.
const POLL_PERIOD: Duration = Duration::from_millis(5);

pub fn routes() -> Routes {
    Routes::new().routes(routes!(pcm))
}

/// Carry a call's audio both ways over a WebSocket, in the place of the devices
///
/// The first message is text, a `PcmFormat`. The rest are binary: 16-bit little-endian samples,
/// 20 ms at a time from the call, and up to 1 MiB at a time to it. What is sent ahead of time waits
/// its turn. The socket closes when the call ends.
///
/// A relayed call can only be listened to. It has two channels at 16 kHz: the caller, then the callee.
#[utoipa::path(get, path = "/v1/calls/{id}/pcm", responses((status = 101, description = "A WebSocket", body = PcmFormat)))]
async fn pcm(backend: Shared, call: AnyCall, upgrade: Upgrade) -> Result<Response, ApiError> {
    let upgrade = accept(upgrade)?;
    let call = match call {
        AnyCall::Phone(call) => call,
        AnyCall::Relayed(call) => {
            let audio = RelayedAudio::open(&backend.relayed, call).await?;
            return Ok(upgrade.on_upgrade(async move |socket| {
                listen(socket, audio).await;
            }));
        }
    };
    let (reply, pipe) = oneshot::channel();
    call.command(CallCommand::Pipe(reply), None).await?;
    let pipe = pipe.await.map_err(ApiError::conflict)?;
    Ok(upgrade.on_upgrade(async move |socket| {
        carry(socket, pipe).await;
    }))
}

fn announcement(format: media::PcmFormat) -> Message {
    json(&PcmFormat {
        sample_rate: format.rate,
        channels: format.channels,
    })
}

fn samples(block: &[i16]) -> Message {
    Message::binary(Vec::from_iter(block.iter().flat_map(|it| it.to_le_bytes())))
}

async fn listen(mut socket: WebSocket, mut audio: RelayedAudio) -> Option<()> {
    send(&mut socket, announcement(Monitor::FORMAT)).await?;
    loop {
        tokio::select! {
            block = audio.next() => match block {
                Some(block) => send(&mut socket, samples(block)).await?,
                None => return send(&mut socket, Message::Close(None)).await,
            },
            message = socket.recv() => drop(message?.ok()?),
        }
    }
}

async fn carry(mut socket: WebSocket, mut pipe: Pipe) -> Option<()> {
    send(&mut socket, announcement(pipe.format)).await?;
    let mut block = vec![0; pipe.format.block_samples()];
    let mut waiting = VecDeque::<u8>::new();
    let mut clock = interval(POLL_PERIOD);
    while !pipe.from_call.is_abandoned() {
        tokio::select! {
            _ = clock.tick() => {}
            // Not reading holds back a client that sends faster than the call speaks.
            message = socket.recv(), if waiting.len() < 2 => if let Message::Binary(octets) = message?.ok()? {
                waiting.extend(octets);
            },
        }
        while waiting.len() >= 2 && !pipe.to_call.is_full() {
            pipe.to_call
                .push(i16::from_le_bytes([
                    waiting.pop_front()?,
                    waiting.pop_front()?,
                ]))
                .ok()?;
        }
        while pipe.from_call.pop_entire_slice(&mut block).is_ok() {
            send(&mut socket, samples(&block)).await?;
        }
    }
    send(&mut socket, Message::Close(None)).await
}
