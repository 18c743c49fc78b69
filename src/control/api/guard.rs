//! Who may use the API.
//!
//! The token is never a cookie, so a browser adds it to no request by itself. That alone stops other
//! pages, DNS rebinding included. Their requests are refused by origin as well.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::extract::{Query, Request, State};
use axum::http::header::{self, HeaderName, HeaderValue};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::ApiError;
use crate::rate::RateLimit;
use crate::sip::Secret;

pub struct Guard {
    pub token: Secret,
    pub origins: Vec<String>,
    pub rate: Mutex<RateLimit>,
}

#[derive(Deserialize)]
struct TokenQuery {
    token: String,
}

fn text(request: &Request, name: HeaderName) -> Option<&str> {
    request
        .headers()
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

pub async fn require_token(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Response {
    let bearer = text(&request, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer"))
        .map(|(_, token)| token.trim().to_owned());
    // A browser cannot add a header to a WebSocket's request.
    let in_query = || {
        text(&request, header::UPGRADE).filter(|_| request.method() == Method::GET)?;
        Some(
            Query::<TokenQuery>::try_from_uri(request.uri())
                .ok()?
                .0
                .token,
        )
    };
    if bearer
        .or_else(in_query)
        .is_some_and(|token| guard.token.matches(&token))
    {
        if !guard
            .rate
            .lock()
            .is_ok_and(|mut rate| rate.allows(Instant::now()))
        {
            return ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too many requests a second")
                .into_response();
        }
        return next.run(request).await;
    }
    let error = ApiError::new(
        StatusCode::UNAUTHORIZED,
        "the token is missing or wrong; `amrd ctl token` prints it",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], error).into_response()
}

/// The page that has made this request, unless it is ours. Other clients name none.
fn foreign_origin(request: &Request) -> Option<&str> {
    let origin = text(request, header::ORIGIN)?;
    let is_ours = origin
        .split_once("://")
        .is_some_and(|(_, host)| Some(host) == text(request, header::HOST));
    (!is_ours).then_some(origin)
}

pub async fn check_origin(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Response {
    let Some(origin) = foreign_origin(&request) else {
        return next.run(request).await;
    };
    let listed = guard
        .origins
        .iter()
        .any(|listed| listed.eq_ignore_ascii_case(origin));
    let Some(origin) = HeaderValue::from_str(origin).ok().filter(|_| listed) else {
        return ApiError::new(
            StatusCode::FORBIDDEN,
            "this page is not among `origins` in [api]",
        )
        .into_response();
    };
    let response = match *request.method() {
        Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
        _ => next.run(request).await,
    };
    let allowed = [
        (
            header::ACCESS_CONTROL_ALLOW_METHODS,
            "GET, POST, PUT, PATCH, DELETE",
        ),
        (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "Authorization, Content-Type",
        ),
        (header::VARY, "Origin"),
    ];
    (
        [(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)],
        allowed,
        response,
    )
        .into_response()
}
