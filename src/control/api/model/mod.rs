//! The JSON that the API gives. Its comments are the OpenAPI document's.

mod call;
mod leg;

use serde::Serialize;
use utoipa::ToSchema;

pub use self::call::{Call, Header};
use crate::audio::SoundSettings;
use crate::phone::softphone::AccountState;
use crate::sip::RegistrationState;

/// An account. Its password is never shown.
#[derive(Serialize, ToSchema)]
pub struct Account {
    id: String,
    uri: String,
    state: Registration,
    /// Why it has failed.
    error: Option<String>,
    /// The wait from the failure to the next try.
    retry_seconds: Option<u64>,
    /// Null until its server has told us.
    messages: Option<Messages>,
}

/// The state of an account's mailbox.
#[derive(Serialize, ToSchema)]
struct Messages {
    waiting: bool,
    /// Counts of voice messages, where the server gives them.
    new: Option<u32>,
    old: Option<u32>,
    /// The URI to call for them, where the server gives it.
    mailbox: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Registration {
    Registering,
    Registered,
    Failed,
    Unregistered,
}

impl From<&RegistrationState> for Registration {
    fn from(state: &RegistrationState) -> Self {
        match state {
            RegistrationState::Registering => Self::Registering,
            RegistrationState::Registered(_) => Self::Registered,
            RegistrationState::Failed { .. } => Self::Failed,
            RegistrationState::Unregistered => Self::Unregistered,
        }
    }
}

impl From<AccountState> for Account {
    fn from(account: AccountState) -> Self {
        let state = Registration::from(&account.registration);
        let failure = match account.registration {
            RegistrationState::Failed { cause, retry_in } => {
                Some((cause, retry_in.as_secs_f64().ceil() as u64))
            }
            _ => None,
        };
        let (error, retry_seconds) = failure.unzip();
        Self {
            id: account.id,
            uri: account.account.uri.to_string(),
            state,
            error,
            retry_seconds,
            messages: account.messages.map(|it| Messages {
                waiting: it.is_waiting,
                new: it.new,
                old: it.old,
                mailbox: it.mailbox,
            }),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Audio {
    /// A device's id, or null for the system's default.
    microphone: Option<String>,
    speaker: Option<String>,
    muted: bool,
    /// Of the speaker, in percent: 0 to 200.
    volume: u32,
    echo_cancellation: bool,
    noise_suppression: bool,
    /// Ring and ringback.
    tones: bool,
}

impl From<SoundSettings> for Audio {
    fn from(settings: SoundSettings) -> Self {
        let SoundSettings {
            microphone,
            speaker,
            volume,
            echo_cancellation,
            noise_suppression,
            tones,
            muted,
        } = settings;
        Self {
            microphone,
            speaker,
            muted,
            volume: volume.percent(),
            echo_cancellation,
            noise_suppression,
            tones,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Device {
    pub id: String,
    pub name: String,
    /// Whether it can be the microphone.
    pub microphone: bool,
    pub speaker: bool,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    Caller,
    Callee,
}

/// The first message on a call's audio WebSocket.
#[derive(Serialize, ToSchema)]
pub struct PcmFormat {
    pub sample_rate: u32,
    pub channels: usize,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Event {
    /// Everything as it stands. It comes first, and again if the client has fallen behind.
    Snapshot {
        accounts: Vec<Account>,
        calls: Vec<Call>,
        audio: Audio,
    },
    Account {
        account: Account,
    },
    /// One of the phone's calls has begun, changed or ended.
    Call {
        call: Box<Call>,
    },
    /// Every call, each second, to a client that has asked.
    Figures {
        calls: Vec<Call>,
    },
    Digit {
        call_id: String,
        digit: String,
        duration_ms: u64,
        /// Who pressed it, in a relayed call.
        #[serde(skip_serializing_if = "Option::is_none")]
        side: Option<Side>,
    },
    /// The SIP status that a transfer ended with. After a 2xx the call ends.
    Transfer {
        call_id: String,
        status: u16,
    },
    Audio {
        audio: Audio,
    },
    /// A device has stopped or will not open. Calls go on, and it is tried again.
    DeviceError {
        error: String,
    },
}
