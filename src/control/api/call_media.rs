//! `/v1/calls/{id}`: what a call sends and keeps.

use std::path::PathBuf;
use std::time::Duration;

use amr_codec::Mode;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::extract::{AnyCall, Body, PhoneCall};
use super::{ApiError, Routes, Shared};
use crate::media::{Digit, Key};
use crate::phone::CallCommand;

const MAX_DIGITS: usize = 64;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(send_digits))
        .routes(routes!(set_mode))
        .routes(routes!(send_cmr))
        .routes(routes!(play, stop_playing))
        .routes(routes!(record, stop_recording))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Digits {
    /// 1 to 64 of `0123456789*#ABCD`.
    digits: String,
    #[schema(minimum = 40, maximum = 4000, default = 100)]
    duration_ms: Option<u16>,
}

/// Send digits
///
/// They go as telephone-events (RFC 4733), or in INFO requests to a peer that takes none.
#[utoipa::path(post, path = "/v1/calls/{id}/digits", request_body = Digits, responses((status = 204, description = "They are queued")))]
async fn send_digits(call: PhoneCall, Body(body): Body<Digits>) -> Result<StatusCode, ApiError> {
    let milliseconds = body.duration_ms.unwrap_or(100);
    if !(40..=4000).contains(&milliseconds) {
        return Err(ApiError::field("duration_ms", "it must be from 40 to 4000"));
    }
    let key = |c| {
        Some(Key::new(
            Digit::from_char(c)?,
            Duration::from_millis(milliseconds.into()),
        ))
    };
    let keys: Option<Vec<Key>> = body.digits.chars().map(key).collect();
    let keys = keys.filter(|keys| (1..=MAX_DIGITS).contains(&keys.len()));
    let keys =
        keys.ok_or_else(|| ApiError::field("digits", "it must be 1 to 64 of 0123456789*#ABCD"))?;
    call.command(CallCommand::Digits(keys), None).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ModeChoice {
    /// A rate in kbit/s (12.65) or an index (2). Null allows every mode in the mode-set.
    #[schema(value_type = Option<f64>, required)]
    mode: Value,
}

impl ModeChoice {
    fn of(&self, call: &PhoneCall) -> Result<Option<Mode>, ApiError> {
        let band = call
            .state
            .agreed
            .as_ref()
            .and_then(|agreed| agreed.send.codec.band());
        let band = band.ok_or_else(|| ApiError::conflict("the call is not in AMR or AMR-WB"))?;
        let mode = match &self.mode {
            Value::Null => return Ok(None),
            Value::String(text) => band.parse_mode(text),
            number => band.parse_mode(&number.to_string()),
        };
        mode.map(Some)
            .map_err(|cause| ApiError::field("mode", cause))
    }
}

/// Set the highest mode that we send
#[utoipa::path(post, path = "/v1/calls/{id}/mode", request_body = ModeChoice, responses((status = 204, description = "Done")))]
async fn set_mode(call: PhoneCall, Body(body): Body<ModeChoice>) -> Result<StatusCode, ApiError> {
    call.command(CallCommand::SetMode(body.of(&call)?), Some("mode"))
        .await
}

/// Ask the peer to send no higher mode than this
#[utoipa::path(post, path = "/v1/calls/{id}/cmr", request_body = ModeChoice, responses((status = 204, description = "Our packets now carry it")))]
async fn send_cmr(call: PhoneCall, Body(body): Body<ModeChoice>) -> Result<StatusCode, ApiError> {
    call.command(CallCommand::RequestMode(body.of(&call)?), Some("mode"))
        .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FileChoice {
    /// A name inside the configured folder. Its extension gives the format.
    file: String,
}

/// Gives `command` the file, if the folder has allowed its name.
async fn send_file(
    call: PhoneCall,
    command: fn(Option<PathBuf>) -> CallCommand,
    path: anyhow::Result<PathBuf>,
) -> Result<StatusCode, ApiError> {
    let path = path.map_err(|cause| ApiError::field("file", cause))?;
    call.command(command(Some(path)), Some("file")).await
}

/// Send a file in the place of the call's own audio
#[utoipa::path(post, path = "/v1/calls/{id}/play", request_body = FileChoice,
    responses((status = 204, description = "`playing` turns null at its end")))]
async fn play(
    backend: Shared,
    call: PhoneCall,
    Body(body): Body<FileChoice>,
) -> Result<StatusCode, ApiError> {
    send_file(
        call,
        CallCommand::Play,
        backend.folder.existing_file(&body.file),
    )
    .await
}

/// Stop playing
#[utoipa::path(delete, path = "/v1/calls/{id}/play", responses((status = 204, description = "Done")))]
async fn stop_playing(call: PhoneCall) -> Result<StatusCode, ApiError> {
    call.command(CallCommand::Play(None), None).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RecordingChoice {
    /// A name inside the configured folder. Its extension gives the format. A call of the phone needs it.
    file: Option<String>,
}

/// Record to a new file
///
/// For the phone, it holds what the peer says. A relayed call goes to a WAV file with a channel
/// for each side, or with no `file`, to a capture in `record-folder` of `[relay]`.
#[utoipa::path(post, path = "/v1/calls/{id}/record", request_body = Option<RecordingChoice>, responses((status = 204, description = "It has begun")))]
async fn record(
    backend: Shared,
    call: AnyCall,
    Body(body): Body<RecordingChoice>,
) -> Result<StatusCode, ApiError> {
    match (call, body.file) {
        (AnyCall::Relayed(call), name) => backend.record_relayed(call, name.as_deref()).await,
        (AnyCall::Phone(call), Some(name)) => {
            send_file(*call, CallCommand::Record, backend.folder.new_file(&name)).await
        }
        (AnyCall::Phone(_), None) => Err(ApiError::field("file", "it is missing")),
    }
}

/// Stop recording
#[utoipa::path(delete, path = "/v1/calls/{id}/record", responses((status = 204, description = "The file is complete")))]
async fn stop_recording(backend: Shared, call: AnyCall) -> Result<StatusCode, ApiError> {
    match call {
        AnyCall::Relayed(call) => backend.stop_recording_relayed(call).await,
        AnyCall::Phone(call) => call.command(CallCommand::Record(None), None).await,
    }
}
