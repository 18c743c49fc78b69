//! The HTTP API: JSON, events and audio over WebSocket, and a page that uses them.
//!
//! `model` is what goes on the wire, and is kept for ever. The OpenAPI document is made from it and
//! from the handlers' comments.

mod accounts;
mod audio;
mod call_media;
mod calls;
mod conference;
mod connections;
mod document;
mod error;
mod events;
mod extract;
mod guard;
mod model;
mod monitoring;
mod page;
mod pcm;
mod peers;
mod relayed;
pub mod token;
mod websocket;

use std::sync::Arc;

use anyhow::Result;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router, middleware};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;
use utoipa_axum::router::OpenApiRouter;

use self::error::ApiError;
use self::guard::Guard;
use self::relayed::WavRecordings;
use self::token::TokenFile;
use super::Folder;
use crate::audio::Sound;
use crate::config::ApiConfig;
use crate::engine::Engine;
use crate::phone::softphone::Softphone;
use crate::rate::RateLimit;
use crate::relay::RelayedCalls;
use crate::trunk::Trunk;

/// The largest request body.
const MAX_BODY_OCTETS: usize = 16 * 1024;
/// Of requests that have the token.
const MAX_REQUESTS_A_SECOND: u32 = 500;

/// What the API shows and steers.
pub struct Backend {
    pub engine: Engine,
    pub softphone: Option<Arc<Softphone>>,
    pub relayed: RelayedCalls,
    pub relayed_recordings: WavRecordings,
    pub trunk: Option<Arc<Trunk>>,
    pub sound: Sound,
    pub folder: Folder,
}

type Shared = axum::extract::State<Arc<Backend>>;
type Routes = OpenApiRouter<Arc<Backend>>;

impl Backend {
    fn softphone(&self) -> Result<&Arc<Softphone>, ApiError> {
        (self.softphone.as_ref())
            .ok_or_else(|| ApiError::conflict("this daemon is no phone: it has no [sip] section"))
    }
}

/// It stops when dropped.
pub struct Server {
    _task: AbortOnDropHandle<()>,
    _token_file: Option<TokenFile>,
    recordings: WavRecordings,
}

impl Server {
    pub fn start(listener: TcpListener, config: &ApiConfig, backend: Backend) -> Result<Self> {
        let (token, token_file) = match &config.token {
            Some(token) => (token.clone(), None),
            None => TokenFile::create(listener.local_addr()?)
                .map(|(token, file)| (token, Some(file)))?,
        };
        let recordings = backend.relayed_recordings.clone();
        let app = router(
            backend,
            Arc::new(Guard {
                token,
                origins: config.origins.clone(),
                rate: RateLimit::per_second(MAX_REQUESTS_A_SECOND).into(),
            }),
        );
        let task = tokio::spawn(connections::serve(listener, app));
        Ok(Self {
            _task: AbortOnDropHandle::new(task),
            _token_file: token_file,
            recordings,
        })
    }

    /// Completes the files that it is writing, and stops.
    pub async fn finish(self) {
        self.recordings.finish_all().await;
    }
}

fn router(backend: Backend, guard: Arc<Guard>) -> Router {
    let parts = [
        accounts::routes(),
        calls::routes(),
        call_media::routes(),
        conference::routes(),
        audio::routes(),
        events::routes(),
        pcm::routes(),
        peers::routes(),
        monitoring::routes(),
    ];
    let (routes, mut document) = parts
        .into_iter()
        .fold(Routes::with_openapi(document::start()), Routes::merge)
        .route_layer(middleware::from_fn_with_state(
            guard.clone(),
            guard::require_token,
        ))
        .merge(monitoring::open_routes())
        .split_for_parts();
    document::complete(&mut document);
    routes
        .route("/openapi.json", get(Json(document)))
        .merge(page::routes())
        .fallback(ApiError::new(
            StatusCode::NOT_FOUND,
            "there is no such route; /openapi.json lists them",
        ))
        .method_not_allowed_fallback(ApiError::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "this route takes other methods",
        ))
        .layer(DefaultBodyLimit::max(MAX_BODY_OCTETS))
        .layer(middleware::from_fn_with_state(guard, guard::check_origin))
        .with_state(Arc::new(backend))
}
