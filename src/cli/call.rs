//! `amrd call`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use super::options::MediaOptions;
use super::output::say;
use super::signals::Signals;
use super::{report, setup};
use crate::audio::AudioPlan;
use crate::sip::phone::{Dial, Length};
use crate::sip::{SipUri, resolve, route_to};

#[derive(clap::Args)]
#[command(
    after_help = "With none of --play, --record and --echo, the call uses the microphone and speaker.\n\
    Ctrl-C hangs up. SIGUSR1 holds and resumes."
)]
pub struct Args {
    /// Whom to call, such as sip:alice@192.0.2.1:5060
    uri: SipUri,
    /// Send this file of audio or frames, then hang up unless there is a --duration
    #[arg(long, value_name = "FILE")]
    play: Option<PathBuf>,
    /// Keep what is heard: audio in a .wav file, or frames in .amr, .awb, .if1, .if2, .cod or .itu
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Send back what is heard
    #[arg(long, conflicts_with = "play")]
    echo: bool,
    /// Hang up this long after the answer
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,
    /// The address for SIP [default: the one that routes to the peer, on a free port]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Send the INVITE without SDP, and let the peer make the offer
    #[arg(long)]
    late_offer: bool,
    #[command(flatten)]
    media: MediaOptions,
}

pub async fn run(args: Args) -> Result<()> {
    let config = args.media.configure()?;
    let audio = setup::audio(AudioPlan::from_options(args.play, args.record, args.echo))?;
    let phone = setup::phone(&config, audio, 1)?;
    let (local, next_hop) = find_path(&args.uri, args.listen).await?;
    let (agent, _) = setup::listen(local, 1, "--listen").await?;
    let signals = Signals::listen()?;

    say(report::row("Calling", &args.uri));
    let length = args.duration.map_or(Length::UntilPlayed, Length::Fixed);
    let controls = signals.controls(length, |notice| say(report::notice(notice)));
    let dial = Dial {
        target: args.uri,
        next_hop,
        late_offer: args.late_offer,
    };
    report::conclude(phone.dial(&agent, dial, controls).await, say)
}

/// Our address and the peer's.
async fn find_path(uri: &SipUri, listen: Option<SocketAddr>) -> Result<(SocketAddr, SocketAddr)> {
    if let Some(transport) = uri
        .parameter("transport")
        .filter(|name| !name.eq_ignore_ascii_case("udp"))
    {
        bail!(
            "cannot call over {transport}: amrd speaks SIP over UDP; leave `transport` out of the URI"
        );
    }
    let peer = resolve(uri.destination(), listen.map(|local| local.ip()))
        .await
        .map_err(|error| {
            anyhow!("cannot find the host of {uri}: {error}; check the name, or give an IP address")
        })?;
    let local = match listen {
        Some(local) => local,
        None => {
            let ip = route_to(peer).map_err(|error| {
                anyhow!("cannot reach {peer}: {error}; check the address and the network")
            })?;
            SocketAddr::new(ip, 0)
        }
    };
    Ok((local, peer))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or("give a number of seconds above 0")
}
