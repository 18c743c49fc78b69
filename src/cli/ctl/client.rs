//! Finds the daemon and its token, and speaks HTTP and WebSocket to it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use http_body_util::BodyExt;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::{self, ClientRequestBuilder};
use tokio_tungstenite::{WebSocketStream, client_async};

use crate::config::{ApiConfig, Config};
use crate::control::api::token;
use crate::sip::Secret;

const REQUEST_LIMIT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Location {
    /// The daemon's API [default: the one in --config, or 127.0.0.1:8867]
    #[arg(long, global = true, env = "AMRD_API", value_name = "IP:PORT")]
    api: Option<SocketAddr>,
    /// Take the address and the token from this file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub struct Client {
    pub address: SocketAddr,
    pub token: Secret,
}

impl Client {
    pub fn find(location: &Location) -> Result<Self> {
        let config = match &location.config {
            Some(path) => Config::load(path)?
                .api
                .with_context(|| format!("{} has no [api] section", path.display()))?,
            None => ApiConfig::default(),
        };
        let address = token::reachable(location.api.unwrap_or(config.listen));
        let token = std::env::var("AMRD_TOKEN")
            .ok()
            .map(Secret::from)
            .or(config.token)
            .or_else(|| token::find(address));
        let token = token.ok_or_else(|| {
            anyhow!("found no token for {address}; start `amrd run` with an [api] section, or give --config or AMRD_TOKEN")
        })?;
        Ok(Self { address, token })
    }

    /// Gives the response's JSON, or null if it has none.
    pub async fn request(&self, method: Method, path: &str, body: Value) -> Result<Value> {
        let request = Request::builder()
            .method(method)
            .uri(format!("/v1/{path}"))
            .header(HOST, self.address.to_string())
            .header(AUTHORIZATION, self.bearer())
            .header(CONTENT_TYPE, "application/json")
            .body(if body.is_null() {
                String::new()
            } else {
                body.to_string()
            })?;
        let exchange = async {
            let (mut sender, connection) =
                hyper::client::conn::http1::handshake(TokioIo::new(self.connect().await?)).await?;
            tokio::spawn(connection);
            let response = sender.send_request(request).await?;
            anyhow::Ok((response.status(), response.collect().await?.to_bytes()))
        };
        let (status, body) = timeout(REQUEST_LIMIT, exchange)
            .await
            .context("the daemon does not answer")??;
        match status {
            StatusCode::NO_CONTENT => Ok(Value::Null),
            _ if status.is_success() => {
                serde_json::from_slice(&body).context("the answer is not amrd's")
            }
            _ => Err(refusal(status, &body)),
        }
    }

    pub async fn websocket(&self, path: &str) -> Result<WebSocketStream<TcpStream>> {
        let uri = format!("ws://{}/v1/{path}", self.address).parse()?;
        let request =
            ClientRequestBuilder::new(uri).with_header(AUTHORIZATION.as_str(), self.bearer());
        match client_async(request, self.connect().await?).await {
            Ok((socket, _)) => Ok(socket),
            Err(tungstenite::Error::Http(response)) => Err(refusal(
                response.status(),
                response.body().as_deref().unwrap_or_default(),
            )),
            Err(error) => Err(error.into()),
        }
    }

    fn bearer(&self) -> String {
        format!("Bearer {}", self.token.expose())
    }

    async fn connect(&self) -> Result<TcpStream> {
        let stream = TcpStream::connect(self.address).await;
        let stream = stream.map_err(|error| {
            anyhow!(
                "cannot reach the daemon at {}: {error}; is `amrd run` running?",
                self.address
            )
        })?;
        stream.set_nodelay(true)?;
        Ok(stream)
    }
}

fn refusal(status: StatusCode, body: &[u8]) -> Error {
    let body: Value = serde_json::from_slice(body).unwrap_or_default();
    body["error"].as_str().map_or_else(
        || anyhow!("the daemon answered {status}"),
        |error| anyhow!("{error}"),
    )
}
