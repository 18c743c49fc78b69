//! Reads a request's body and its call, with errors that name the field.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{ApiError, Backend, relayed};
use crate::phone::CallCommand;
use crate::phone::softphone::{CallState, Softphone};

/// A JSON object. No body is an empty one.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let octets = Bytes::from_request(request, state).await;
        let octets = octets.map_err(|error| ApiError::new(error.status(), error.body_text()))?;
        let object: Map<String, Value> = match octets
            .strip_prefix("\u{FEFF}".as_bytes())
            .unwrap_or(&octets)
            .trim_ascii()
        {
            [] => Map::new(),
            text => serde_json::from_slice(text).map_err(|error| {
                ApiError::new(
                    StatusCode::BAD_REQUEST,
                    format_args!("the body is no JSON object: {error}"),
                )
            })?,
        };
        serde_path_to_error::deserialize(Value::Object(object))
            .map(Self)
            .map_err(|error| {
                let cause = error.inner().to_string();
                match cause.strip_prefix("missing field `") {
                    Some(name) => ApiError::field(name.trim_end_matches('`'), "it is missing"),
                    None => ApiError::field(&error.path().to_string(), cause),
                }
            })
    }
}

/// The id of the phone's call that the body's `field` names.
pub fn call_id(phone: &Softphone, field: &str, id: &str) -> Result<u64, ApiError> {
    let call = id.parse().ok().and_then(|id| phone.call(id));
    let call = call.ok_or_else(|| ApiError::field(field, "there is no such call on this phone"))?;
    Ok(call.id)
}

/// The phone's call that the path names.
pub struct PhoneCall {
    pub phone: Arc<Softphone>,
    pub state: CallState,
}

impl PhoneCall {
    pub fn find(backend: &Backend, id: &str) -> Option<Self> {
        let phone = backend.softphone.clone()?;
        Some(Self {
            state: phone.call(id.parse().ok()?)?,
            phone,
        })
    }

    /// `field` is the one that the command's value came from.
    pub async fn command(
        &self,
        command: CallCommand,
        field: Option<&str>,
    ) -> Result<StatusCode, ApiError> {
        let result = self.phone.command(self.state.id, command).await;
        result
            .map(|()| StatusCode::NO_CONTENT)
            .map_err(|refusal| ApiError::refused(refusal, field))
    }
}

/// A call of either kind that the path names.
pub enum AnyCall {
    Phone(Box<PhoneCall>),
    /// By its number. There may be none that has it.
    Relayed(u64),
}

impl FromRequestParts<Arc<Backend>> for AnyCall {
    type Rejection = ApiError;

    async fn from_request_parts(
        parts: &mut Parts,
        backend: &Arc<Backend>,
    ) -> Result<Self, ApiError> {
        let id = Path::<String>::from_request_parts(parts, backend).await;
        match id.ok().and_then(|id| relayed::number(&id)) {
            Some(number) => Ok(Self::Relayed(number)),
            None => Ok(Self::Phone(
                PhoneCall::from_request_parts(parts, backend).await?.into(),
            )),
        }
    }
}

impl FromRequestParts<Arc<Backend>> for PhoneCall {
    type Rejection = ApiError;

    async fn from_request_parts(
        parts: &mut Parts,
        backend: &Arc<Backend>,
    ) -> Result<Self, ApiError> {
        let id = Path::<String>::from_request_parts(parts, backend).await;
        id.ok()
            .and_then(|id| Self::find(backend, &id))
            .ok_or_else(|| ApiError::not_found("call on this phone"))
    }
}
