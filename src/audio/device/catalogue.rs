//! The devices that the system has.

use anyhow::{Context, Result};
use cpal::traits::{DeviceTrait, HostTrait};

use crate::audio::sound::{DeviceInfo, Role};

pub fn list_devices() -> Vec<DeviceInfo> {
    let describe = |device: cpal::Device| {
        let description = device.description().ok()?;
        Some(DeviceInfo {
            id: device.id().ok()?.id().to_owned(),
            name: description.name().to_owned(),
            is_microphone: description.supports_input(),
            is_speaker: description.supports_output(),
        })
    };
    host()
        .devices()
        .into_iter()
        .flatten()
        .filter_map(describe)
        .collect()
}

/// Only a listed id is opened: ALSA would take any text as a definition, such as a file to write.
pub fn find(role: Role, id: Option<&str>) -> Result<cpal::Device> {
    match (id, role) {
        (None, Role::Microphone) => host().default_input_device().context("there is none"),
        (None, Role::Speaker) => host().default_output_device().context("there is none"),
        (Some(id), _) => (host().devices()?)
            .find(|device| device.id().is_ok_and(|it| it.id() == id))
            .with_context(|| format!("there is no device {id:?}")),
    }
}

fn host() -> cpal::Host {
    // ALSA would print a screenful of its own about a missing card.
    #[cfg(target_os = "linux")]
    let _ = alsa::Output::local_error_handler();
    cpal::default_host()
}
