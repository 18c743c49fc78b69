//! `/v1/calls`: the course of a call.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::extract::{Body, PhoneCall, call_id};
use super::model::{Call, Header};
use super::{ApiError, Backend, Routes, Shared};
use crate::phone::CallCommand;
use crate::phone::softphone::{Audio, DialError, DialRequest};
use crate::sip::{Headers, Referral, Status};

/// Of the names and values together. A peer takes only so long a message.
const MAX_HEADER_OCTETS: usize = 4096;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_calls, dial))
        .routes(routes!(show_call, hang_up))
        .routes(routes!(answer))
        .routes(routes!(reject))
        .routes(routes!(hold))
        .routes(routes!(resume))
        .routes(routes!(transfer))
}

impl Backend {
    pub(super) async fn calls(&self) -> Vec<Call> {
        let of_phone = self.softphone.iter().flat_map(|phone| phone.calls());
        let relayed = self.relayed.figures().await.into_iter().map(|call| {
            let wav = self
                .relayed_recordings
                .path(call.id)
                .map(|it| self.folder.name_of(&it));
            let capture = call.recording.as_ref().and_then(|it| it.file_name());
            let recording = wav.or(capture.map(|it| it.display().to_string()));
            Call::of_relay(call, recording)
        });
        of_phone
            .map(|call| Call::of_phone(call, &self.folder))
            .chain(relayed)
            .collect()
    }
}

/// List the calls, with their figures
#[utoipa::path(get, path = "/v1/calls", responses((status = 200, description = "The phone's, then the relay's", body = [Call])))]
async fn list_calls(backend: Shared) -> Json<Vec<Call>> {
    Json(backend.calls().await)
}

/// Show a call, with its figures
#[utoipa::path(get, path = "/v1/calls/{id}", responses((status = 200, description = "The call", body = Call)))]
async fn show_call(backend: Shared, Path(id): Path<String>) -> Result<Json<Call>, ApiError> {
    let call = backend.calls().await.into_iter().find(|call| call.id == id);
    call.map(Json).ok_or_else(|| ApiError::not_found("call"))
}

/// What a call is joined to: the microphone and speaker, which holds other calls that use them, or
/// nothing until a file or the audio WebSocket is.
#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum CallAudio {
    #[default]
    Devices,
    None,
}

impl From<CallAudio> for Audio {
    fn from(audio: CallAudio) -> Self {
        match audio {
            CallAudio::Devices => Self::Devices,
            CallAudio::None => Self::None,
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Dial {
    /// A SIP URI, `user@host`, or a user or number at the account's domain.
    to: String,
    /// By default, the first account for a number, and the one at its domain for a URI.
    account: Option<String>,
    #[serde(default)]
    audio: CallAudio,
    /// More headers for the INVITE. Those that SIP itself needs, such as Via, are refused.
    #[serde(default)]
    headers: Vec<Header>,
}

fn checked(headers: Vec<Header>) -> Result<Headers, ApiError> {
    let refuse = |cause: String| Err(ApiError::field("headers", cause));
    if headers
        .iter()
        .map(|it| it.name.len() + it.value.len())
        .sum::<usize>()
        > MAX_HEADER_OCTETS
    {
        return refuse(format!("they are over {MAX_HEADER_OCTETS} octets"));
    }
    for Header { name, value } in &headers {
        if !Headers::is_end_to_end(name) {
            return refuse(format!(
                "{name:?} is malformed, or is one that amrd writes itself"
            ));
        }
        if value.contains(char::is_control) {
            return refuse(format!("the value of {name} holds a control character"));
        }
    }
    Ok(headers.into_iter().map(|it| (it.name, it.value)).collect())
}

/// Place a call
#[utoipa::path(post, path = "/v1/calls", request_body = Dial, responses((status = 201, description = "It has begun; events tell the rest", body = Call)))]
async fn dial(
    backend: Shared,
    Body(body): Body<Dial>,
) -> Result<(StatusCode, Json<Call>), ApiError> {
    let request = DialRequest {
        to: body.to,
        account: body.account,
        headers: checked(body.headers)?,
    };
    match backend.softphone()?.dial(request, body.audio.into()) {
        Ok(call) => Ok((
            StatusCode::CREATED,
            Json(Call::of_phone(call, &backend.folder)),
        )),
        Err(DialError::Target(cause)) => Err(ApiError::field("to", cause)),
        Err(DialError::NoSuchAccount) => {
            Err(ApiError::field("account", "there is no such account"))
        }
        Err(DialError::Refused(refusal)) => Err(ApiError::new(
            StatusCode::SERVICE_UNAVAILABLE,
            refusal.to_string(),
        )),
        Err(DialError::TooManyCalls) => Err(ApiError::conflict("`max-calls` in [sip] is reached")),
    }
}

/// Hang up a call of the phone or the trunk, in any state
#[utoipa::path(delete, path = "/v1/calls/{id}", responses((status = 204, description = "It is ending")))]
async fn hang_up(backend: Shared, Path(id): Path<String>) -> Result<StatusCode, ApiError> {
    if !backend.hang_up_trunk_call(&id) {
        let call = PhoneCall::find(&backend, &id);
        let call = call.ok_or_else(|| ApiError::not_found("call on this phone or trunk"))?;
        call.phone.hang_up(call.state.id);
    }
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Answer {
    #[serde(default)]
    audio: CallAudio,
}

/// Answer an incoming call
#[utoipa::path(post, path = "/v1/calls/{id}/answer", request_body = Option<Answer>, responses((status = 204, description = "Done")))]
async fn answer(call: PhoneCall, Body(body): Body<Answer>) -> Result<StatusCode, ApiError> {
    let answered = call.phone.answer(call.state.id, body.audio.into()).await;
    answered
        .map(|()| StatusCode::NO_CONTENT)
        .map_err(ApiError::conflict)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Reject {
    /// A SIP status.
    #[schema(minimum = 400, maximum = 699, default = 486)]
    status: Option<u16>,
}

/// Refuse an incoming call
#[utoipa::path(post, path = "/v1/calls/{id}/reject", request_body = Option<Reject>, responses((status = 204, description = "It is ending")))]
async fn reject(call: PhoneCall, Body(body): Body<Reject>) -> Result<StatusCode, ApiError> {
    let status = body
        .status
        .map_or(Some(Status::BUSY_HERE), Status::new)
        .filter(|status| status.code() >= 400);
    let status = status.ok_or_else(|| ApiError::field("status", "it must be from 400 to 699"))?;
    call.command(CallCommand::Reject(status), None).await
}

/// Hold a call
#[utoipa::path(post, path = "/v1/calls/{id}/hold", responses((status = 204, description = "`held` is true. `hold_agreed` turns true if the peer agrees")))]
async fn hold(call: PhoneCall) -> Result<StatusCode, ApiError> {
    call.command(CallCommand::Hold(true), None).await
}

/// Resume a call
#[utoipa::path(post, path = "/v1/calls/{id}/resume", responses((status = 204, description = "`held` is false. `hold_agreed` turns false if the peer agrees")))]
async fn resume(call: PhoneCall) -> Result<StatusCode, ApiError> {
    call.command(CallCommand::Hold(false), None).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Transfer {
    /// As for dialling. Give this for a blind transfer.
    to: Option<String>,
    /// The id of another call, in which the peer is to take our place. Give this for an attended one.
    to_call: Option<String>,
}

/// Ask the peer to call someone else
#[utoipa::path(post, path = "/v1/calls/{id}/transfer", request_body = Transfer,
    responses((status = 204, description = "A `transfer` event gives the outcome")))]
async fn transfer(call: PhoneCall, Body(body): Body<Transfer>) -> Result<StatusCode, ApiError> {
    match (body.to, body.to_call) {
        (Some(to), None) => {
            let target = call.phone.target(&to, call.state.account.as_deref());
            let target = target.map_err(|cause| ApiError::field("to", cause))?;
            call.command(CallCommand::Transfer(Referral::blind(target.into())), None)
                .await
        }
        (None, Some(other)) => {
            let (id, other) = (call.state.id, call_id(&call.phone, "to_call", &other)?);
            if other == id {
                return Err(ApiError::field("to_call", "it must be another call"));
            }
            let asked = call.phone.transfer_to_call(id, other).await;
            asked
                .map(|()| StatusCode::NO_CONTENT)
                .map_err(ApiError::conflict)
        }
        (None, None) => Err(ApiError::field("to", "it is missing")),
        (Some(_), Some(_)) => Err(ApiError::field("to_call", "give it or `to`, not both")),
    }
}
