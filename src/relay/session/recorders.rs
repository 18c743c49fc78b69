//! Starting and stopping the recording of a relayed call.

use tracing::info;

use super::Session;
use crate::relay::recording::Recording;
use crate::relay::{Error, RecordingOrder};

impl Session {
    pub async fn set_recording(&mut self, is_on: bool) -> Result<(), Error> {
        if !is_on {
            self.stop_recording().await;
        } else if self.recording.is_none() {
            let folder = self.relay.settings.record_folder.as_ref();
            let folder = folder.ok_or(Error::Recording("set `record-folder` in [relay]".into()))?;
            let recording = Recording::start(folder, self.id, &self.call.label);
            let recording = recording
                .map_err(|error| Error::Recording(format!("{}: {error}", folder.display())))?;
            info!(call = self.id, "recording to {}", recording.path.display());
            self.recording = Some(recording);
            self.update_recorders().await;
        }
        self.publish();
        Ok(())
    }

    pub async fn obey(&mut self, order: RecordingOrder) {
        // The asker may have stopped waiting.
        let _ = order.reply.send(self.set_recording(order.is_on).await);
    }

    pub(super) async fn stop_recording(&mut self) {
        if let Some(recording) = self.recording.take() {
            self.update_recorders().await;
            recording.finish().await;
        }
    }

    async fn update_recorders(&self) {
        for (_, locals, bridge) in self.bridges() {
            let addresses = locals.map(|local| local.bound);
            let sink = self.recording.as_ref().map(|it| it.sink(addresses));
            bridge.with(|bridge, _, _| bridge.recorder = sink).await;
        }
    }
}
