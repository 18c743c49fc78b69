//! What playing or recording a frame file asks of a call.

use amr_codec::Band;
use anyhow::{Result, ensure};

use super::played_frames::PlayedFrames;
use crate::negotiate::{CodecName, Preferences};

#[derive(Clone, Debug, Default)]
pub struct FileNeeds {
    pub(super) played: Option<PlayedFrames>,
    /// Only the storage format holds more.
    pub(super) records_one_channel: bool,
}

impl FileNeeds {
    /// Leaves only what the files can be played into and recorded from.
    pub fn narrow(&self, preferences: &mut Preferences) -> Result<()> {
        if let Some(played) = &self.played {
            let (band, channels) = (played.band, played.channels);
            let codec = match band {
                Band::Narrow => CodecName::Amr,
                Band::Wide => CodecName::AmrWb,
            };
            ensure!(
                preferences.codecs.contains(&codec),
                "the file to play holds {band} frames; add that codec, or play it as a WAV file"
            );
            let mut own_sets = preferences
                .mode_sets
                .iter()
                .filter(|modes| modes.band() == band);
            own_sets.try_for_each(|&modes| played.check_modes(modes))?;
            preferences.codecs = vec![codec];
            preferences.options.channels = channels;
            preferences.only_these_channels = true;
        }
        if self.records_one_channel {
            let channels = preferences.options.channels;
            ensure!(
                channels == 1,
                "the recording's format holds one channel, not {channels}; name it .amr, .awb or .wav"
            );
            preferences.only_these_channels = true;
        }
        Ok(())
    }
}
