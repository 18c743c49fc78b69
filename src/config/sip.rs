//! `[sip]`: the user agent, and what it does with incoming calls.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SipConfig {
    pub listen: SocketAddr,
    /// A call past this many at once gets 486.
    pub max_calls: NonZeroUsize,
    /// When absent, incoming calls get 480.
    pub answer: Option<AnswerConfig>,
}

impl Default for SipConfig {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 5060).into(),
            max_calls: const { NonZeroUsize::new(100).unwrap() },
            answer: None,
        }
    }
}

impl SipConfig {
    pub(super) fn validate(&self) -> Result<()> {
        let Some(answer) = &self.answer else {
            return Ok(());
        };
        let sources = [answer.play.is_some(), answer.echo, answer.microphone];
        ensure!(
            sources.into_iter().filter(|&given| given).count() <= 1,
            "[sip.answer] takes only one of `play`, `echo` and `microphone`"
        );
        ensure!(
            !(answer.speaker && answer.record_folder.is_some()),
            "[sip.answer] takes only one of `speaker` and `record-folder`"
        );
        Ok(())
    }
}

/// `[sip.answer]`: every call is answered at once. With no key set, the caller hears silence.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct AnswerConfig {
    pub play: Option<PathBuf>,
    pub echo: bool,
    pub microphone: bool,
    pub speaker: bool,
    /// Each call is recorded to a new file here.
    pub record_folder: Option<PathBuf>,
}

impl AnswerConfig {
    pub(super) fn anchor_paths(&mut self, folder: &Path) {
        for path in [&mut self.play, &mut self.record_folder]
            .into_iter()
            .flatten()
        {
            *path = folder.join(&path);
        }
    }
}
