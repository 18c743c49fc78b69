//! The commands that stay on a WebSocket.

use std::io::Write;

use anyhow::{Result, bail};
use futures_util::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt, stdin, stdout};
use tokio_tungstenite::tungstenite::Message;

use super::client::Client;
use super::views;

pub async fn events(client: &Client, figures: bool, as_json: bool) -> Result<()> {
    let mut socket = client
        .websocket(&format!("events?figures={figures}"))
        .await?;
    while let Some(Ok(message)) = socket.next().await {
        let Message::Text(text) = message else {
            continue;
        };
        let line = if as_json {
            text.to_string()
        } else {
            views::event(&serde_json::from_str(&text)?)
        };
        if writeln!(std::io::stdout(), "{line}").is_err() {
            return Ok(());
        }
    }
    bail!("the daemon has stopped")
}

/// Runs until the call ends, whether or not standard input has.
pub async fn pcm(client: &Client, call: &str) -> Result<()> {
    let (mut to_call, mut from_call) = client.websocket(&format!("{call}/pcm")).await?.split();
    tokio::spawn(async move {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = stdin().read(&mut buffer).await
            && to_call
                .send(Message::binary(buffer[..length].to_vec()))
                .await
                .is_ok()
        {}
    });
    let mut output = stdout();
    while let Some(Ok(message)) = from_call.next().await {
        match message {
            Message::Binary(octets) => {
                output.write_all(&octets).await?;
                output.flush().await?;
            }
            Message::Text(format) => {
                let format: Value = serde_json::from_str(&format)?;
                let (rate, channels) = (&format["sample_rate"], &format["channels"]);
                writeln!(
                    std::io::stderr(),
                    "16-bit little-endian PCM at {rate} Hz, channels: {channels}"
                )?;
            }
            _ => {}
        }
    }
    Ok(())
}
