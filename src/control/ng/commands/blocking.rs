//! `block`, `unblock`, `silence` and `unsilence media`, and `block` and `unblock DTMF`.

use serde_json::json;

use super::selecting::Selector;
use super::{Commands, Failure, Outcome};
use crate::control::ng::branches::Branch;
use crate::control::ng::flags::{Flags, MODULES_TAG};
use crate::relay::{Block, Scope};

/// To ignore one of these would leave digits open that a script takes for blocked.
const TRIGGERS: [&str; 3] = ["trigger", "end-trigger", "dtmf-security-trigger"];

impl Commands {
    pub(super) async fn block(&mut self, flags: &Flags, block: Block, mut is_on: bool) -> Outcome {
        let mut warnings = Vec::new();
        if block == Block::Digits && is_on {
            if let Some(flag) = flags.0.iter().find(|flag| flag.is_under(&TRIGGERS)) {
                return Err(format!("{:?} is not supported", flag.excerpt()).into());
            }
            match flags
                .value("dtmf-security")
                .map(str::to_ascii_lowercase)
                .as_deref()
            {
                None | Some("drop" | "silence") => {}
                Some("off") => is_on = false,
                Some(_) => warnings.push("digits are dropped, and nothing replaces them".into()),
            }
        }
        let is_directional = flags.has("directional") || !flags.has(MODULES_TAG);
        let selector =
            Selector::of(flags)?.filter(|it| !matches!(it, Selector::Tag(_)) || is_directional);
        for (branch, sides) in self.select(flags, selector.or(Some(Selector::All)))? {
            let scopes = match selector {
                None => vec![Scope::Call],
                Some(Selector::All) => vec![Scope::Everything],
                Some(_) if block == Block::Digits => sides.into_iter().map(Scope::Side).collect(),
                Some(_) => flows(flags, branch, &sides)?,
            };
            for scope in scopes {
                branch.session.set_block(scope, block, is_on).await?;
            }
            if flags.has("detect-dtmf") {
                branch.session.detect_tones().await?;
            }
            let opaque = branch.session.opaque_codecs().into_iter().filter(|_| is_on);
            warnings.extend(opaque.filter_map(|codec| match block {
                Block::Media => None,
                Block::Silence => Some(format!("{codec} cannot be silenced, so it is blocked")),
                Block::Digits => Some(format!(
                    "tones in {codec} cannot be found; only events are blocked"
                )),
            }));
        }
        Ok(match warnings.is_empty() {
            true => json!({}),
            false => json!({"warning": warnings.join("; ")}),
        })
    }
}

/// What each of `sides` sends to those that the request names, or else to anyone.
fn flows<'a>(
    flags: &'a Flags,
    branch: &Branch,
    sides: &[usize],
) -> Result<Vec<Scope<'a>>, Failure> {
    let has_subscribers = branch.session.subscriber_tags().next().is_some();
    let mut scopes = Vec::new();
    for &side in sides {
        let (to_peer, to_subscribers) = (Scope::ToPeer(side), Scope::ToSubscriber(side, None));
        if let Some(tag) = flags.value("to-tag") {
            scopes.push(match branch.side_of(Some(tag)) {
                _ if branch.session.subscriber_tags().any(|it| it == tag) => {
                    Scope::ToSubscriber(side, Some(tag))
                }
                Some(other) if other != side => to_peer,
                // A script named the callee as the source, and its module added the SIP's to-tag.
                Some(_) => Scope::Side(side),
                None => return Err("Media flow not found (to-tag not found)".into()),
            });
        } else if let Some(label) = flags.value("to-label") {
            if branch.tags.labels[1 - side].as_deref() != Some(label) {
                return Err("Media flow not found (to-label not found)".into());
            }
            scopes.push(to_peer);
        } else if flags.has("all-offer-answer") {
            scopes.push(to_peer);
        } else if flags.has("all-except-offer-answer") {
            scopes.push(to_subscribers);
        } else if flags.has("all-flows") {
            scopes.extend(
                [to_peer]
                    .into_iter()
                    .chain(has_subscribers.then_some(to_subscribers)),
            );
        } else {
            scopes.push(Scope::Side(side));
        }
    }
    Ok(scopes)
}
