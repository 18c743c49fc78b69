//! `subscribe request`, `subscribe answer` and `unsubscribe`.

use serde_json::{Map, Value, json};

use super::selecting::Selector;
use super::{Commands, Failure, Outcome};
use crate::control::ng::branches::Branch;
use crate::control::ng::flags::{Flag, Flags, MODULES_TAG};
use crate::control::ng::options;
use crate::negotiate::relay::Source;
use crate::negotiate::{Description, Learning};
use crate::random;
use crate::relay::{self, SubscriptionRequest};

/// The flags that are these commands' own, and so are not left for an offer's.
const OWN_FLAGS: [&str; 5] = ["address", "all", "from-tags", "inactive", "siprec"];

fn warn_of(mut reply: Value, mut ignored: Vec<String>) -> Outcome {
    ignored.retain(|it| !Flag(it.clone()).is_under(&OWN_FLAGS));
    if let Some(warning) = options::warning(&ignored) {
        reply["warning"] = warning.into();
    }
    Ok(reply)
}

impl Commands {
    pub(super) async fn subscribe(&mut self, flags: &Flags) -> Outcome {
        let mut reading = options::read(flags)?;
        let mut placement = options::placement(flags, &self.relay, &mut reading.ignored)?;
        placement.names[1] = placement.names[1].take().or(placement.names[0].take());
        let (branch, sides) = self.sources(flags)?;
        // Some modules add the SIP's own to-tag, which cannot be a subscriber's too.
        let is_free = |tag: &&str| branch.side_of(Some(tag)).is_none();
        let tag = flags.value("to-tag").filter(is_free).map(str::to_owned);
        let tag = tag.unwrap_or_else(|| hex::encode(random::secret::<16>()));
        let request = SubscriptionRequest {
            tag: &tag,
            sides: &sides,
            options: reading.options,
            placement,
            is_active: !flags.has("inactive"),
        };
        let (sdp, sources) = branch.session.subscribe(request).await?;
        let mut reply = describe_sources(branch, &sources);
        (reply["sdp"], reply["to-tag"]) = (sdp.into(), tag.into());
        warn_of(reply, reading.ignored)
    }

    /// The branch to subscribe to, and its sides. Of several, it is the first that was answered.
    fn sources(&mut self, flags: &Flags) -> Result<(&mut Branch, Vec<usize>), Failure> {
        let listed = flags.values("from-tags").flat_map(|it| it.split(','));
        let listed: Vec<_> = listed.map(Selector::Tag).collect();
        let is_named = |it: &Selector| {
            !matches!(it, Selector::Tag(_)) || listed.is_empty() && !flags.has(MODULES_TAG)
        };
        let own = Selector::of(flags)?;
        let selector = own.filter(is_named).or(listed.first().copied()).or(own);
        let selected = self.select(flags, selector)?.into_iter();
        let is_waiting = |it: &(&mut Branch, _)| !it.0.session.forks().active().is_established();
        let (branch, mut sides) = selected.min_by_key(is_waiting).ok_or(super::UNKNOWN_CALL)?;
        for side in listed.iter().flat_map(|it| it.sides(branch)) {
            if !sides.contains(&side) {
                sides.push(side);
            }
        }
        Ok((branch, sides))
    }

    fn subscribed<'a>(&mut self, flags: &'a Flags) -> Result<(&mut Branch, &'a str), Failure> {
        let mut branches = self.branches_of(flags)?.into_iter();
        let tag = flags.value("to-tag").ok_or("No to-tag in message")?;
        let branch = branches.find(|it| it.session.subscriber_tags().any(|it| it == tag));
        Ok((branch.ok_or("To-tag not found")?, tag))
    }

    pub(super) async fn take_subscribers_answer(&mut self, sdp: &str, flags: &Flags) -> Outcome {
        let (branch, tag) = self.subscribed(flags)?;
        let (answer, mut reading) = (Description::parse(sdp), options::read(flags)?);
        // The SIP message at hand is the call's, so it says nothing of where the subscriber is.
        reading.options.latching.signalling_ip = None;
        // A subscriber seldom sends, so any stranger who did would be taken for it.
        if flags.value("endpoint-learning").is_none() {
            reading.options.latching.learning = Learning::Off;
        }
        let answer = answer.map_err(relay::Error::from)?;
        (branch
            .session
            .take_subscribers_answer(tag, answer, reading.options))
        .await?;
        warn_of(json!({}), reading.ignored)
    }

    pub(super) async fn unsubscribe(&mut self, flags: &Flags) -> Outcome {
        let (branch, tag) = self.subscribed(flags)?;
        branch.session.unsubscribe(tag).await?;
        Ok(json!({}))
    }
}

/// Whose media each `m=` line has, as SIPREC's metadata needs it.
fn describe_sources(branch: &Branch, sources: &[Source]) -> Value {
    let (mut tag_medias, mut media_labels) = (Vec::new(), Map::new());
    let tag = |source: &Source| branch.tag(source.side).unwrap_or_default();
    for source in sources {
        let mediator = branch.session.forks().active();
        let described =
            mediator.read_source(*source, |it| (it.media().to_owned(), it.direction().name()));
        let (kind, mode) = described.unwrap_or_default();
        let (own_label, label) = (&branch.tags.labels[source.side], source.label().to_string());
        let media = json!({"index": source.stream + 1, "type": kind, "mode": mode});
        let (mut listed, mut labelled) = (media.clone(), media);
        listed["label"] = label.clone().into();
        (labelled["tag"], labelled["label"]) = (tag(source).into(), own_label.clone().into());
        tag_medias.push(json!({"tag": tag(source), "label": own_label, "medias": [listed]}));
        media_labels.insert(label, labelled);
    }
    let mut reply = json!({
        "from-tags": sources.iter().map(tag).collect::<Vec<_>>(),
        "tag-medias": tag_medias,
        "media-labels": media_labels,
    });
    if let [only] = sources {
        reply["from-tag"] = tag(only).into();
    }
    reply
}
