//! One call that takes the place of another (RFC 3891), as in an attended transfer (RFC 5589 7).

use std::fmt;
use std::net::IpAddr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tokio::sync::watch;

use super::message::{NameAddr, parameter};
use super::{SavedCall, Status, Uri};

/// What must be escaped in a header field that stands in a URI (25.1).
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// The value of a Replaces header: a dialog, as the one who receives the header knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replaces {
    pub(super) call_id: String,
    /// The receiver's own tag.
    pub(super) to_tag: String,
    from_tag: String,
    is_early_only: bool,
}

impl Replaces {
    pub(super) fn parse(value: &str) -> Option<Self> {
        let call_id = value.split(';').next()?.trim();
        (!call_id.is_empty() && !value.contains(char::is_control)).then_some(Self {
            call_id: call_id.to_owned(),
            to_tag: parameter(value, "to-tag")?.to_owned(),
            from_tag: parameter(value, "from-tag")?.to_owned(),
            is_early_only: parameter(value, "early-only").is_some(),
        })
    }

    /// Gives the refusal, unless `dialog` is the one named and may be replaced (RFC 3891 3).
    pub(super) fn check(&self, dialog: &DialogView) -> Result<(), Status> {
        match dialog.stage {
            _ if !dialog.remote_tags.contains(&self.from_tag) => Err(Status::DOES_NOT_EXIST),
            DialogStage::RingingHere => Err(Status::DOES_NOT_EXIST),
            DialogStage::Confirmed if self.is_early_only => Err(Status::BUSY_HERE),
            DialogStage::RingingThere | DialogStage::Confirmed => Ok(()),
            DialogStage::Over => Err(Status::DECLINE),
        }
    }
}

impl fmt::Display for Replaces {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            call_id,
            to_tag,
            from_tag,
            ..
        } = self;
        let early_only = if self.is_early_only {
            ";early-only"
        } else {
            ""
        };
        write!(
            f,
            "{call_id};to-tag={to_tag};from-tag={from_tag}{early_only}"
        )
    }
}

/// The value of Refer-To: whom to call, and in an attended transfer which of its calls to replace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Referral {
    pub target: Uri,
    pub replaces: Option<Replaces>,
}

impl Referral {
    pub fn blind(target: Uri) -> Self {
        let replaces = None;
        Self { target, replaces }
    }

    /// Of the header fields in the URI, only Replaces is taken: a peer chooses no others for us.
    pub(super) fn parse(value: &str) -> Option<Self> {
        let uri = NameAddr::parse(value)?.uri;
        let target: Uri = uri.parse().ok()?;
        let fields = uri[target.to_string().len()..].trim_start_matches('?');
        let mut fields = fields.split('&').filter_map(|field| field.split_once('='));
        let replaces = match fields.find(|(name, _)| name.eq_ignore_ascii_case("Replaces")) {
            Some((_, value)) => Some(Replaces::parse(
                &percent_decode_str(value).decode_utf8().ok()?,
            )?),
            None => None,
        };
        Some(Self { target, replaces })
    }
}

impl fmt::Display for Referral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.replaces.as_ref().map(Replaces::to_string) {
            Some(value) => write!(
                f,
                "<{}?Replaces={}>",
                self.target,
                utf8_percent_encode(&value, ESCAPED)
            ),
            None => write!(f, "<{}>", self.target),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DialogStage {
    RingingHere,
    RingingThere,
    Confirmed,
    Over,
}

/// What a call's task shows of its dialog.
#[derive(Debug)]
pub(super) struct DialogView {
    pub stage: DialogStage,
    pub call_id: String,
    pub local_tag: String,
    /// One for each fork while it rings.
    pub remote_tags: Vec<String>,
    pub peer: Uri,
    pub server: IpAddr,
    pub saved: Option<Box<SavedCall>>,
}

/// Names a call's dialog from outside its task. Two are equal if they are of one call.
#[derive(Clone, Debug)]
pub struct DialogHandle(pub(super) watch::Receiver<DialogView>);

impl DialogHandle {
    pub fn call_id(&self) -> String {
        self.0.borrow().call_id.clone()
    }

    /// `None` unless the call is up, and has been told to [`Keep`](super::Command::Keep).
    pub fn saved(&self) -> Option<Box<SavedCall>> {
        self.0.borrow().saved.clone()
    }

    /// Waits until the call may have changed. Safe to cancel.
    pub async fn changed(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending().await
        }
    }

    /// Whether a Replaces header that is meant for us names this call.
    pub fn is_named_by(&self, replaces: &Replaces) -> bool {
        let view = self.0.borrow();
        view.call_id == replaces.call_id && view.local_tag == replaces.to_tag
    }

    /// The host that the INVITE came from, or went to last.
    pub fn server(&self) -> IpAddr {
        self.0.borrow().server
    }

    /// What asks a third party to take our place in this call. `None` unless the call is up.
    pub fn referral(&self) -> Option<Referral> {
        let view = self.0.borrow();
        (view.stage == DialogStage::Confirmed).then_some(Referral {
            target: view.peer.clone(),
            replaces: Some(Replaces {
                call_id: view.call_id.clone(),
                to_tag: view.remote_tags.first()?.clone(),
                from_tag: view.local_tag.clone(),
                is_early_only: false,
            }),
        })
    }
}

impl PartialEq for DialogHandle {
    fn eq(&self, other: &Self) -> bool {
        self.0.same_channel(&other.0)
    }
}
