//! A call's media and audio: ports first, then running from the first agreement on.

use std::future::pending;
use std::net::IpAddr;
use std::time::Instant;

use anyhow::{Context, Result};
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::Phone;
use super::audio_router::{AudioRouter, Layer};
use crate::audio::{AudioPlan, Conference, OpenAudio, Pipe};
use crate::engine::{Handle, MediaPorts};
use crate::media::{AudioPorts, Endpoint, Event, PcmFormat, Source, Stats};
use crate::negotiate::{Agreed, Codec, Trickled};

pub const MEDIA_FAULT: &str = "the call's media stopped on an internal fault";

pub struct Stream {
    pub phone: Phone,
    /// Until the media starts.
    ports: Option<MediaPorts>,
    pub running: Option<Running>,
    /// Both may be chosen before the media starts.
    pub is_held: bool,
    pub conference: Option<Conference>,
    /// Candidates that wait for the media to start.
    pub trickled: Vec<Trickled>,
}

pub struct Running {
    pub endpoint: Handle<Endpoint>,
    agreed: Agreed,
    /// It sets the format of the audio for the whole call.
    first_codec: Codec,
    router: AudioRouter,
    own: OpenAudio,
    file: Option<OpenAudio>,
    recording: Option<OpenAudio>,
    pipe_closed: Option<CancellationToken>,
}

/// What the media has for the conversation.
pub enum StreamEvent {
    Media(Event),
    PipeClosed,
}

impl Stream {
    pub fn new(phone: Phone, ports: MediaPorts) -> Self {
        Self {
            phone,
            ports: Some(ports),
            running: None,
            is_held: false,
            conference: None,
            trickled: Vec::new(),
        }
    }

    /// Starts the media or changes it. Until the call `is_answered` it sends silence. Gives `false`
    /// if `agreed` is nothing new.
    pub async fn apply(
        &mut self,
        agreed: &Agreed,
        signalling_ip: IpAddr,
        is_answered: bool,
    ) -> Result<bool> {
        self.phone.settings.signalling_ip = Some(signalling_ip);
        let Some(running) = &mut self.running else {
            return self.start(agreed.clone(), is_answered).await.map(|()| true);
        };
        let is_new = running.agreed != *agreed;
        if is_new {
            running.own.check(&agreed.send.codec)?;
            running.agreed = agreed.clone();
            let agreed = agreed.clone();
            let change = running.endpoint.with(move |endpoint, now, out| {
                endpoint.set_signalling_ip(Some(signalling_ip));
                endpoint.renegotiate(&agreed, now, out)
            });
            change.await.context(MEDIA_FAULT)?;
        }
        if is_answered && !running.router.is_answered {
            running.router.answer(&running.endpoint).await?;
        }
        Ok(is_new)
    }

    async fn start(&mut self, agreed: Agreed, is_answered: bool) -> Result<()> {
        let sockets = self.ports.take().context(MEDIA_FAULT)?;
        let (open, first_codec) = (self.phone.audio.clone(), agreed.send.codec);
        let (ports, own) = spawn_blocking(move || open(&first_codec)).await??;
        own.use_devices(self.wants_devices());
        let mut audio = AudioPorts {
            format: ports.format,
            source: Source::Silence,
            pcm_sinks: Vec::new(),
            frame_sink: None,
        };
        let mut router = AudioRouter::default();
        router.is_answered = is_answered;
        router.plug(&mut audio, Layer::Own, ports);
        let endpoint = Endpoint::new(&agreed, self.phone.settings, audio, Instant::now());
        let endpoint = self.phone.engine.run(vec![sockets], endpoint);
        self.running = Some(Running {
            endpoint,
            agreed,
            first_codec,
            router,
            own,
            file: None,
            recording: None,
            pipe_closed: None,
        });
        self.pass_candidates_on().await?;
        self.connect_conference().await
    }

    pub fn agreed(&self) -> Option<&Agreed> {
        self.running.as_ref().map(|running| &running.agreed)
    }

    pub async fn stats(&mut self) -> Option<Stats> {
        let endpoint = &self.running.as_ref()?.endpoint;
        endpoint.with(|endpoint, _, _| endpoint.stats()).await
    }

    /// The microphone and speaker rest while the call is held, or something stands in for them.
    fn wants_devices(&self) -> bool {
        let has_pipe = self
            .running
            .as_ref()
            .is_some_and(|it| it.pipe_closed.is_some());
        !self.is_held && self.conference.is_none() && !has_pipe
    }

    fn update_devices(&self) {
        (self.running.iter()).for_each(|running| running.own.use_devices(self.wants_devices()));
    }

    pub async fn set_held(&mut self, is_held: bool) -> Result<()> {
        self.is_held = is_held;
        self.set_conference(self.conference.clone()).await
    }

    pub async fn set_conference(&mut self, conference: Option<Conference>) -> Result<()> {
        self.conference = conference;
        self.update_devices();
        self.connect_conference().await
    }

    /// A held call neither hears the conference nor is heard in it.
    async fn connect_conference(&mut self) -> Result<()> {
        let conference = self.conference.as_ref().filter(|_| !self.is_held);
        let Some(running) = &mut self.running else {
            return Ok(());
        };
        if conference.is_some() == running.router.has(Layer::Conference) {
            return Ok(());
        }
        let format = PcmFormat::of(&running.first_codec);
        let ports = conference.map(|it| it.join(format)).transpose()?;
        running
            .router
            .set(&running.endpoint, Layer::Conference, ports)
            .await
    }

    pub async fn open_pipe(&mut self) -> Result<Pipe> {
        let running = self.running.as_ref().context(MEDIA_FAULT)?;
        let (pipe, ports, closed) = Pipe::new(PcmFormat::of(&running.first_codec));
        self.set_pipe(Some((ports, closed))).await.map(|()| pipe)
    }

    pub async fn set_pipe(&mut self, pipe: Option<(AudioPorts, CancellationToken)>) -> Result<()> {
        let (running, (ports, closed)) =
            (self.running.as_mut().context(MEDIA_FAULT)?, pipe.unzip());
        running.pipe_closed = closed;
        running
            .router
            .set(&running.endpoint, Layer::Pipe, ports)
            .await?;
        self.update_devices();
        Ok(())
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<StreamEvent> {
        let Some(running) = &mut self.running else {
            return pending().await;
        };
        let pipe_closed = running.pipe_closed.clone().unwrap_or_default();
        match pipe_closed
            .run_until_cancelled(running.endpoint.next_event())
            .await
        {
            Some(event) => event.map(StreamEvent::Media).context(MEDIA_FAULT),
            None => Ok(StreamEvent::PipeClosed),
        }
    }

    /// Gives the figures, if the media ran to the end, and whether the audio is whole.
    pub async fn stop(self) -> (Option<Stats>, Result<()>) {
        let Some(running) = self.running else {
            return (None, Ok(()));
        };
        let stats = running
            .endpoint
            .stop()
            .await
            .map(|endpoint| endpoint.stats());
        let recorded = finish(running.recording).await;
        (stats, recorded.and(finish(Some(running.own)).await))
    }
}

impl Running {
    pub fn is_playing(&self) -> bool {
        self.router.speaking() == Some(Layer::File)
    }

    pub fn is_piped(&self) -> bool {
        self.pipe_closed
            .as_ref()
            .is_some_and(|closed| !closed.is_cancelled())
    }

    /// Starts `plan` as the file being played or as the recording, or with none stops it. The inner
    /// result says whether what it replaces had ended well.
    pub async fn set_plan(&mut self, layer: Layer, plan: Option<AudioPlan>) -> Result<Result<()>> {
        let codec = self.first_codec;
        let opened =
            spawn_blocking(move || plan.map(|plan| plan.check()?.open(&codec)).transpose());
        let (ports, open) = opened.await??.unzip();
        open.iter()
            .try_for_each(|open| open.check(&self.agreed.send.codec))?;
        self.router.set(&self.endpoint, layer, ports).await?;
        let slot = if layer == Layer::File {
            &mut self.file
        } else {
            &mut self.recording
        };
        Ok(finish(std::mem::replace(slot, open)).await)
    }
}

async fn finish(audio: Option<OpenAudio>) -> Result<()> {
    spawn_blocking(move || audio.map_or(Ok(()), OpenAudio::finish)).await?
}
