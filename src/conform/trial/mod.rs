//! One call with the target: its offers and answers.

mod dialog;
mod playing;
mod reporting;

use std::net::SocketAddr;

use amr_codec::Band;
use serde_json::Value;

pub use self::dialog::{Dialog, EVENTS, Party, SETTLING_TICKS};
pub use self::playing::USUAL_MODE;
use super::check::{Evidence, Outcome, Stop, require};
use super::finding::Failure;
use super::packet_log::{End, PacketLog};
use super::probed_target::ProbedTarget;
use super::target::Session;
use super::wire::{Format, Layout, Sdp, audio};

pub struct Trial<'a> {
    pub target: &'a ProbedTarget,
    session: Box<dyn Session + 'a>,
    pub packets: PacketLog,
    /// Our last offer, and the answer to it.
    pub offered: Sdp,
    pub answer: Sdp,
    /// The type that we send, and the type that we listen for.
    pub sending: Format,
    pub hearing: Format,
    /// The offer that a relay made to the far end.
    pub onward: Sdp,
    destination: Option<SocketAddr>,
    /// `None` if either end has turned RTCP off.
    rtcp_port: Option<u16>,
    /// The number of the socket that is neither end's, if one was opened.
    third_party: Option<usize>,
    /// Each description, after a title that says whose it is.
    pub descriptions: Vec<(&'static str, String)>,
    pub sent: Evidence,
    /// The harness itself ran late, so a failure may not be the target's.
    pub has_stalled: bool,
}

/// The `ptime` line to offer. Robust sorting needs packets of several frames to have any effect.
fn ptime_for(format: &Format) -> &'static str {
    if format.layout().is_some_and(|layout| layout.is_sorted) {
        "a=ptime:60\r\n"
    } else {
        ""
    }
}

impl<'a> Trial<'a> {
    pub fn open(target: &'a ProbedTarget) -> Outcome<Self> {
        let any_port = SocketAddr::new(target.link.path().0, 0);
        Ok(Self {
            target,
            packets: PacketLog::bind(target.link.bare().map_or(any_port, |bare| bare.listen))?,
            session: target.link.open()?,
            offered: Sdp::default(),
            answer: Sdp::default(),
            sending: Format::default(),
            hearing: Format::default(),
            onward: Sdp::default(),
            destination: None,
            rtcp_port: None,
            third_party: None,
            descriptions: Vec::new(),
            sent: Evidence {
                words: "the SDP shown".into(),
                octets: Vec::new(),
            },
            has_stalled: false,
        })
    }

    /// The evidence of this call, in which a check came to `stop`.
    pub fn failure(&self, stop: &Stop) -> Outcome<Failure> {
        let (came, expected_octets) = match stop.clone() {
            Stop::Failed {
                came,
                expected_octets,
            } => (came, expected_octets),
            other => (
                Evidence {
                    words: other.reason().into(),
                    octets: Vec::new(),
                },
                Vec::new(),
            ),
        };
        Ok(Failure {
            sent: self.sent.clone(),
            came,
            expected_octets,
            descriptions: self.descriptions.clone(),
            pcap: self.packets.pcap()?,
        })
    }

    /// A relay's figures of the call.
    pub fn query(&mut self) -> Outcome<serde_json::Value> {
        self.session.request("query", serde_json::json!({}))
    }

    /// A plain type that the target is known to take.
    pub fn usual(&self) -> Format {
        Format::amr(self.target.layout)
    }

    /// The same framing in a given band.
    pub fn usual_in(&self, band: Band) -> Format {
        Format::amr(Layout {
            band,
            ..self.target.layout
        })
    }

    /// Fills in `{address}` and `{port}`, and puts the session's lines first unless they are there.
    fn describe(&self, end: End, text: &str) -> String {
        self.describe_at(self.packets.address(end), text)
    }

    fn describe_at(&self, local: SocketAddr, text: &str) -> String {
        let version = self.descriptions.len() / 2 + 1;
        let session =
            format!("v=0\r\no=- 1 {version} {{address}}\r\ns=-\r\nc={{address}}\r\nt=0 0\r\n");
        let text = if text.starts_with("v=") {
            text.to_owned()
        } else {
            session + text
        };
        let address = format!(
            "IN IP{} {}",
            if local.is_ipv4() { 4 } else { 6 },
            local.ip()
        );
        text.replace("{address}", &address)
            .replace("{port}", &local.port().to_string())
    }

    fn note(&mut self, end: End, is_ours: bool, is_offer: bool, sdp: &str) -> Sdp {
        let title = match (is_ours, is_offer) {
            (true, true) => "Our offer",
            (true, false) => "Our answer",
            (false, true) => "Its offer",
            (false, false) => "Its answer",
        };
        self.descriptions.push((title, sdp.into()));
        self.packets
            .note_sdp(end, self.target.link.path().1.ip(), is_ours, is_offer, sdp);
        Sdp(sdp.into())
    }

    fn send_offer(&mut self, text: &str, transcode: Option<&str>) -> Outcome<String> {
        let offer = self.describe(End::Near, text);
        self.offered = self.note(End::Near, true, true, &offer);
        self.session.offer(Some(&offer), transcode)
    }

    fn aim_at(&mut self, sdp: &Sdp) -> Outcome {
        let address = sdp
            .address()
            .ok_or(Stop::NotSupported("the audio stream was refused".into()))?;
        require!(
            !address.ip().is_multicast(),
            "the multicast address {address}"
        );
        self.destination = Some(address).filter(|address| !address.ip().is_unspecified());
        self.rtcp_port = sdp.rtcp_port().filter(|_| !self.offered.is_rtcp_off());
        Ok(())
    }

    /// Picks the answer's first speech type that we offered. We then send it with the parameters of
    /// our offer, under the answer's number.
    fn take_answer(&mut self, answer: &str) -> Outcome<Format> {
        self.answer = self.note(End::Near, false, false, answer);
        self.aim_at(&self.answer.clone())?;
        let offered = self.offered.formats();
        for answered in self
            .answer
            .formats()
            .into_iter()
            .filter(|format| !format.is_events())
        {
            let same_number = offered
                .iter()
                .find(|format| format.number == answered.number);
            if let Some(offered) =
                same_number.or(offered.iter().find(|format| format.is_like(&answered)))
            {
                self.sending = offered.clone().numbered(answered.number);
                // With no signalling, the target never learns our number for the type.
                let is_bare = self.target.link.bare().is_some();
                self.hearing = if is_bare { &self.sending } else { offered }.clone();
                return Ok(answered);
            }
        }
        Err(Stop::NotSupported(
            "the answer has none of the types offered".into(),
        ))
    }

    /// Calls an endpoint, or offers again. Gives the type as it was answered.
    pub fn offer(&mut self, text: &str) -> Outcome<Format> {
        let answer = self.send_offer(text, None)?;
        self.take_answer(&answer)
    }

    /// Offers one type. An answer that changes its layout counts as declining it; the `offer`
    /// checks judge that.
    pub fn call(&mut self, format: Format) -> Outcome<Format> {
        let answered = self.offer(&(audio(std::slice::from_ref(&format)) + ptime_for(&format)))?;
        match answered.is_like(&format) {
            true => Ok(answered),
            false => Err(Stop::NotSupported(format!("it answered {answered}"))),
        }
    }

    /// Calls for a check that needs these modes. A target may leave them out of its mode-set.
    pub fn call_with_modes(&mut self, format: Format, modes: &[u8]) -> Outcome {
        let answered = self.call(format)?;
        match modes.iter().all(|mode| answered.allows(*mode)) {
            true => Ok(()),
            false => Err(Stop::NotSupported(format!("it answered {answered}"))),
        }
    }

    /// Calls with no offer, and answers the first plain AMR type with `parameters` added. Gives
    /// the target's offer.
    pub fn solicit(&mut self, parameters: &str) -> Outcome<Sdp> {
        let offer = self.session.offer(None, None)?;
        let offer = self.note(End::Near, false, true, &offer);
        self.aim_at(&offer)?;
        let chosen = offer
            .formats()
            .into_iter()
            .find(|format| format.layout().is_some_and(|layout| layout.channels == 1));
        let chosen = chosen.ok_or(Stop::NotSupported("its offer has no AMR".into()))?;
        self.sending = if chosen.mode_set().is_some() {
            chosen
        } else {
            chosen.with(parameters)
        };
        self.hearing = self.sending.clone();
        let answer = self.describe(End::Near, &audio(std::slice::from_ref(&self.sending)));
        self.note(End::Near, true, false, &answer);
        self.session.answer(&answer)?;
        Ok(offer)
    }

    /// Sends a relay an ng command about the call, and gives the reply.
    pub fn request(&mut self, command: &str, keys: Value) -> Outcome<Value> {
        self.session.request(command, keys)
    }

    /// Opens a port that is neither end's. Gives its address, and SDP with `media` at it.
    pub fn open_third_party(&mut self, media: &str) -> Outcome<(SocketAddr, String)> {
        let (socket, address) = self.packets.add_ports(End::Far)?;
        self.third_party = Some(socket);
        Ok((address, self.describe_at(address, media)))
    }

    /// Sets up a call through a relay. The far end answers with `far`, which the relay is asked to
    /// offer unless the near end does.
    pub fn bridge(&mut self, offer: &str, far: &Format) -> Outcome<Format> {
        let is_offered = Sdp(offer.into())
            .formats()
            .iter()
            .any(|format| format.is_like(far));
        let transcode = far.layout().map_or("PCMA".to_owned(), |layout| {
            let fmtp = if layout.is_aligned {
                Format::amr(layout).fmtp
            } else {
                "octet-align=0".into()
            };
            format!(
                "{}/{}/{}///{fmtp}",
                layout.band,
                far.clock_rate(),
                layout.channels
            )
        });
        let onward = self.send_offer(offer, (!is_offered).then_some(&transcode))?;
        self.onward = self.note(End::Far, false, true, &onward);
        let formats = self.onward.formats();
        let chosen = formats.iter().find(|format| format.is_like(far));
        let chosen = chosen
            .ok_or_else(|| Stop::NotSupported(format!("it does not offer {transcode} onward")))?;
        let far = far.clone().numbered(chosen.number);
        let answered: Vec<_> = [far.clone()]
            .into_iter()
            .chain(formats.into_iter().find(Format::is_events))
            .collect();
        let answer = self.describe(End::Far, &(audio(&answered) + ptime_for(&far)));
        self.note(End::Far, true, false, &answer);
        let answer = self.session.answer(&answer)?;
        let answered = self.take_answer(&answer)?;
        self.hearing = far;
        Ok(answered)
    }
}
