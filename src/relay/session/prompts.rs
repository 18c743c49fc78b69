//! Playing a prompt to one side of a call.

use std::time::Duration;

use super::Session;
use crate::media::Playback;
use crate::relay::Error;

impl Session {
    /// Plays on the first audio stream. Gives the length of one pass.
    pub async fn play(&mut self, to: usize, playback: Playback) -> Result<Duration, Error> {
        let mediator = self.forks.active();
        let audio = self.bridges().find(|(index, ..)| mediator.is_audio(*index));
        let (_, _, bridge) = audio.ok_or(Error::Service("the call has no audio stream"))?;
        let started = bridge.with(move |bridge, now, out| bridge.play(to, playback, now, out));
        let length = started.await.ok_or(Error::Fault)??;
        self.has_played[to] = true;
        Ok(length)
    }

    /// Gives where the prompt had got to, in samples of its file: 0 if it had ended by itself, and
    /// `None` if this side was never played one.
    pub async fn stop_playing(&self, to: usize) -> Result<Option<u64>, Error> {
        let mut position = self.has_played[to].then_some(0);
        for (_, _, bridge) in self.bridges() {
            let stopped = bridge.with(move |bridge, now, out| bridge.stop_playing(to, now, out));
            position = stopped.await.ok_or(Error::Fault)?.or(position);
        }
        Ok(position)
    }
}
