//! `offer` and `answer`.

use serde_json::json;

use super::{Commands, Failure, Outcome, UNKNOWN_CALL};
use crate::control::ng::branches::{Branch, Names, Tags};
use crate::control::ng::flags::Flags;
use crate::control::ng::options::{self, Reading};
use crate::engine::now;
use crate::negotiate::Description;
use crate::negotiate::relay::Role;
use crate::relay::{self, Block, Placement, Scope, Signal};
use crate::telemetry::Kind;

/// The attribute by which `loop-protect` knows a description of ours. Scripts look for this name.
const LOOP_MARK: &str = "rtpengine";

impl Commands {
    /// `role` is what the proxy calls the description.
    pub(super) async fn describe(&mut self, role: Role, sdp: &str, flags: &Flags) -> Outcome {
        let (names, mut reading) = (Names::of(flags)?, options::read(flags)?);
        names.from.ok_or("No from-tag in message")?;
        if flags.has("fragment") {
            return self.trickle(names, sdp).await;
        }
        if role == Role::Answer {
            names.to.ok_or("No to-tag in message")?;
        }
        let description = Description::parse(sdp).map_err(relay::Error::from)?;
        if reading.protects_from_loops {
            let mut marks = description
                .streams()
                .flat_map(|it| it.all_values(LOOP_MARK));
            if marks.any(|mark| mark == self.instance) {
                return Ok(json!({"sdp": sdp}));
            }
            reading.options.mark = Some(format!("{LOOP_MARK}:{}", self.instance));
        }
        let placement = options::placement(flags, &self.relay, &mut reading.ignored)?;
        self.make_way(names, role, &description, &placement).await?;
        if let Some(branch) = self.branches.find(names, role, &description) {
            if role == Role::Offer && branch.session.placement.is_changed_by(&placement) {
                reading
                    .ignored
                    .push("a change of interface, family or TOS in a call".into());
            }
            return pass(branch, names, role, description, reading).await;
        }
        if role == Role::Answer {
            return Err(UNKNOWN_CALL.into());
        }
        let session = self
            .relay
            .open(Kind::Ng, names.call_id.to_owned(), placement);
        let mut branch = Branch::new(Tags::new(names), session.map_err(Failure::of_new_call)?);
        if names.to.is_some() {
            branch.session.begin_with_late_offer();
        }
        let reply = pass(&mut branch, names, role, description, reading).await;
        let reply = reply.map_err(Failure::for_new_call)?;
        self.branches.insert(names.call_id, branch);
        Ok(reply)
    }

    /// Candidates that follow their description, as in a SIP INFO. Nothing is passed on.
    async fn trickle(&mut self, names: Names<'_>, sdp: &str) -> Outcome {
        let fragment = Description::parse_fragment(sdp).map_err(relay::Error::from)?;
        let mut reply = json!({"warning": UNKNOWN_CALL});
        for branch in self.branches.selected(names) {
            if let Some(side) = branch.side_of(names.from) {
                branch.session.add_candidates(side, &fragment).await?;
                reply = json!({});
            }
        }
        Ok(reply)
    }

    /// Revives a deleted call for its answer, or ends one whose offer comes again for other
    /// interfaces, as when a proxy tries its next callee.
    async fn make_way(
        &mut self,
        names: Names<'_>,
        role: Role,
        description: &Description,
        placement: &Placement,
    ) -> Result<(), Failure> {
        match (self.branches.find(names, role, description), role) {
            (None, Role::Answer) => {
                if let Some((tags, dormant)) = self.branches.take_dormant(names) {
                    let branch = Branch::new(tags, dormant.revive(&self.relay)?);
                    self.branches.insert(names.call_id, branch);
                }
            }
            (Some(branch), Role::Offer)
                if names.to.is_none()
                    && branch.side_of(names.from) == Some(0)
                    && ![&branch.session.placement, &Placement::default()].contains(&placement) =>
            {
                branch.delete_at = Some(now());
                self.end_due(names.call_id, "offered anew").await;
            }
            _ => {}
        }
        Ok(())
    }
}

async fn pass(
    branch: &mut Branch,
    names: Names<'_>,
    labelled: Role,
    description: Description,
    mut reading: Reading,
) -> Outcome {
    let callee = branch.tags.callee(names);
    let (author, role) = branch.interpret(names, labelled, reading.is_request, &description);
    if role == Role::Offer {
        branch.offered_at[author] = Some(now());
        branch.tags.last_via = names.via.map(str::to_owned);
    }
    let asked_protocol = reading.options.protocol.clone();
    let is_final = reading.is_final && role == Role::Answer;
    let options = reading.options;
    let signal = Signal {
        callee,
        author,
        role,
        description,
        options,
        is_final,
    };
    let sdp = branch.session.pass(signal).await?;
    match role {
        Role::Answer => (branch.offered_at, branch.refused_at) = ([None; 2], None),
        Role::Offer if names.to.is_none() && author == 0 => branch.session.open_to_all_callees(),
        _ => {}
    }
    branch.delete_at = None;
    for (side, label) in [author, 1 - author].into_iter().zip(reading.labels) {
        branch.tags.labels[side] = label.or(branch.tags.labels[side].take());
    }
    branch.dtmf_log_dest = reading.dtmf_log_dest.or(branch.dtmf_log_dest);
    if reading.blocks_digits {
        (branch
            .session
            .set_block(Scope::Side(author), Block::Digits, true))
        .await?;
    }
    if reading.detects_tones {
        branch.session.detect_tones().await?;
    }

    if let Some(protocol) =
        asked_protocol.filter(|it| role == Role::Answer && !sdp.contains(&format!("{it} ")))
    {
        reading.ignored.push(format!(
            "{protocol} in the answer to an offer of another protocol"
        ));
    }
    let mut warnings = Vec::from_iter(options::warning(&reading.ignored));
    if let Some(is_on) = reading.records {
        let outcome = branch.session.set_recording(is_on).await;
        warnings.extend(outcome.err().map(|error| error.to_string()));
    }
    let mut reply = json!({"sdp": sdp});
    if !warnings.is_empty() {
        reply["warning"] = warnings.join("; ").into();
    }
    Ok(reply)
}
