//! Serving HTTP within limits, so that idle or endless clients cannot use up the daemon.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::map_request;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::io::InspectReader;

use super::ApiError;

/// WebSockets count too.
const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_OCTETS: usize = 32 * 1024;
/// How long a connection may take to bring its next request.
const IDLE_TIME: Duration = Duration::from_secs(10);
const TOO_MANY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Length: 21\r\n\r\ntoo many connections\n";

pub async fn serve(listener: TcpListener, app: Router) {
    let app = app.layer(map_request(limit_headers));
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Ok(slot) = slots.clone().try_acquire_owned() else {
            let _ = stream
                .into_std()
                .map(|mut stream| std::io::Write::write(&mut stream, TOO_MANY));
            continue;
        };
        let _ = stream.set_nodelay(true);
        // The stream holds the slot, since a WebSocket outlives the HTTP exchange.
        let stream = InspectReader::new(stream, move |_: &[u8]| {
            let _held = &slot;
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIME)
            .max_buf_size(MAX_HEAD_OCTETS)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(app.clone()));
        tokio::spawn(connection.with_upgrades());
    }
}

/// hyper's own limit bounds memory, but passes a larger head that its buffer had room for.
async fn limit_headers(request: Request) -> Result<Request, ApiError> {
    let headers = request.headers().iter();
    let octets = headers.map(|(name, value)| name.as_str().len() + value.len());
    if octets.sum::<usize>() > MAX_HEAD_OCTETS {
        let status = StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE;
        return Err(ApiError::new(status, "the headers are too large"));
    }
    Ok(request)
}
