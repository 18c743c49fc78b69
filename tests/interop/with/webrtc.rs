//! Browsers and an AMR-WB phone through Kamailio and the relay, and baresip's ICE and DTLS.

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;
use tempfile::TempDir;
use test_support::*;

use crate::fixture::amrd::{self, uri};
use crate::fixture::baresip::Baresip;
use crate::fixture::kamailio::Kamailio;
use crate::fixture::web_phone::WebPhone;

const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/kamailio-browsers.cfg");
const HOST: &str = "192.0.2.1";
const RATE: u32 = 16_000;

/// ICE agents gather nothing on loopback, so the namespace gets a link that leads nowhere.
fn with_network(test: impl FnOnce()) {
    in_network_namespace(|| {
        for command in [
            "link add lan type veth peer name stub",
            &format!("address add {HOST}/24 dev lan"),
            "link set stub up",
            "link set lan up",
            "route add default dev lan",
        ] {
            Process::run(Command::new(peer("ip").unwrap()).args(command.split(' ')));
        }
        test();
    });
}

fn speech(seed: u64) -> Audio {
    synthetic_speech(seed, RATE, 2.0)
}

/// Each end says its speech again and again, so a stall of the machine costs only time.
fn repeated(seed: u64) -> Audio {
    let samples = speech(seed).padded(0.2, 0.0).samples.repeat(40);
    Audio {
        rate: RATE,
        samples,
    }
}

/// `more` gives what has been heard since it was last asked.
#[track_caller]
fn wait_for_speech(seed: u64, mut more: impl FnMut() -> Vec<i16>) {
    more();
    let mut heard = Audio {
        rate: RATE,
        samples: Vec::new(),
    };
    wait_until(&format!("speech {seed}"), || {
        sleep(Duration::from_secs(1));
        heard.samples.extend(more());
        let stale = heard.samples.len().saturating_sub(6 * RATE as usize);
        heard.samples.drain(..stale);
        let found = (heard.seconds() > 2.0).then(|| likeness(&speech(seed), &heard));
        println!("speech {seed}: {found:?}");
        found.is_some_and(|it| it.is_same_speech())
    });
}

/// Turns a recording that grows into what is new in it.
fn news(recording: impl Fn() -> Audio) -> impl FnMut() -> Vec<i16> {
    let mut known = 0;
    move || {
        let samples = recording().samples.split_off(known);
        known += samples.len();
        samples
    }
}

struct Network {
    browser: WebPhone,
    phone: Daemon,
    _kamailio: Kamailio,
    relay: Relay,
}

impl Network {
    fn start(browser: &str) -> Option<Self> {
        let relay = Relay::amrd_at(
            env!("CARGO_BIN_EXE_amrd"),
            2223,
            &format!("[rtp]\naddress = '{HOST}'"),
        );
        let phone = amrd::daemon(&format!(
            "[rtp]\naddress = '{HOST}'\nports = '40000-40100'\n\
             [media]\ncodecs = ['amr-wb']\nframings = ['bandwidth-efficient']"
        ));
        repeated(2).write_wav(phone.file("speech.wav"));
        let kamailio =
            Kamailio::start(CONFIG.as_ref(), &[format!("MOBILE=\"sip:{}\"", phone.sip)])?;
        wait_for_udp_listener(5060);
        Some(Self {
            browser: WebPhone::register(browser, &speech(1).padded(0.2, 0.0))?,
            phone,
            _kamailio: kamailio,
            relay,
        })
    }

    fn browser_calls(&mut self, call: &str) {
        self.browser
            .run("void agent.call('sip:phone@127.0.0.1', options())");
        self.phone.expect_call("ringing");
        self.phone.ctl(&format!("answer {call} --no-devices"));
        self.phone.expect_call("active");
    }

    fn phone_calls(&mut self) {
        self.phone.ctl("dial sip:browser@127.0.0.1 --no-devices");
        self.phone.expect_call("active");
    }

    /// Gives what waits until each end hears the other anew.
    fn talk(&mut self, call: &'static str) -> impl FnMut(&mut Self) + use<> {
        let mut at_phone = news(self.phone.listen(call));
        move |network| {
            network.phone.ctl(&format!("play {call} speech.wav"));
            wait_for_speech(2, || network.browser.take_heard());
            wait_for_speech(1, &mut at_phone);
        }
    }

    fn hang_up(&mut self) {
        assert_eq!(self.browser.run("figures()")["codec"], "audio/opus");
        self.browser.run("session.terminate()");
        self.phone.expect_call("ended");
        wait_until("the relay's call to end", || self.relay.calls().is_empty());
    }

    /// Speech, a digit, a hold by each end, and an ICE restart.
    fn converse(&mut self, call: &'static str) {
        let mut assert_both_hear = self.talk(call);
        assert_both_hear(self);
        let leg = self.phone.json(&format!("calls {call}"))["legs"][0].take();
        assert_eq!(leg["codec"], "AMR-WB");
        self.browser
            .run("session.sendDTMF('7', { transportType: 'RFC2833' })");
        self.phone.expect(&["\"digit\":\"7\""]);

        self.browser.run("reoffer('hold')");
        let is_sending =
            || self.phone.json(&format!("calls {call}"))["legs"][0]["sent"]["active"] == true;
        wait_until("the hold", || !is_sending());
        self.browser.run("reoffer('unhold')");
        self.phone.ctl(&format!("hold {call}"));
        self.browser
            .run("until(() => session.isOnHold().remote && isIdle())");
        self.phone.ctl(&format!("resume {call}"));
        self.browser
            .run("until(() => !session.isOnHold().remote && isIdle())");
        assert_both_hear(self);

        let before = self.browser.run("figures()")["ufrag"].take();
        self.browser
            .run("reoffer('renegotiate', { rtcOfferConstraints: { iceRestart: true } })");
        wait_until("a new path", || {
            let now = self.browser.run("figures()")["ufrag"].take();
            now.is_string() && now != before
        });
        assert_both_hear(self);
        self.hang_up();
    }
}

#[test]
fn chromium_calls_an_amr_wb_phone_and_is_called_by_it() {
    with_network(|| {
        let Some(mut network) = Network::start("chromium") else {
            return;
        };
        network.browser.run("window.bundlePolicy = 'max-bundle'");
        network.browser_calls("1");
        network.converse("1");
        network.phone_calls();
        network.converse("2");
    });
}

/// Two connections in one page, with no SIP, and no flag for the relay.
struct VideoCall<'a> {
    network: &'a mut Network,
    id: String,
    /// Whether a description waits for its candidates. If not, the relay finds the ends by their checks.
    gathers: bool,
}

impl<'a> VideoCall<'a> {
    fn new(network: &'a mut Network, policy: &str, gathers: bool) -> Self {
        let id = format!("{policy} {gathers}");
        let mut call = Self {
            network,
            id,
            gathers,
        };
        call.run(&format!(
            "window.ends?.forEach((it) => it.close());
            window.ends = [0, 1].map(() => new RTCPeerConnection({{ bundlePolicy: '{policy}' }}));
            window.camera ??= await navigator.mediaDevices.getUserMedia({{ video: {{ width: 160, frameRate: 5 }} }});
            listenTo(ends[1])"
        ));
        call
    }

    fn run(&mut self, script: &str) -> String {
        let value = (self.network.browser).run(&format!("(async () => {{ {script} }})()"));
        value.as_str().unwrap_or_default().to_owned()
    }

    /// Has an end send these streams too, and gives its offer or its answer.
    fn describe(&mut self, end: usize, streams: &str) -> String {
        self.run(&format!(
            "[{streams}].forEach((it) => ends[{end}].addTrack(it.getTracks()[0]));
            await ends[{end}].setLocalDescription();
            await until(() => !{} || ends[{end}].iceGatheringState == 'complete');
            return ends[{end}].localDescription.sdp",
            self.gathers
        ))
    }

    fn take(&mut self, end: usize, kind: &str, sdp: &str) {
        self.run(&format!(
            "await ends[{end}].setRemoteDescription({{ type: '{kind}', sdp: {sdp:?} }})"
        ));
    }

    /// Gives the answer that the offerer got. `edit` stands for another kind of answerer.
    fn negotiate(&mut self, from: usize, streams: &str, edit: fn(&str) -> String) -> String {
        let tags = || json!({"from-tag": (["a", "b"][from]), "to-tag": (["b", "a"][from])});
        let offer = self.describe(from, streams);
        let offer = (self.network.relay).offer(
            &self.id,
            &offer,
            if from == 0 { json!({}) } else { tags() },
        );
        self.take(1 - from, "offer", &edit(&offer));
        let answer = self.describe(1 - from, streams);
        let answer = self.network.relay.answer(&self.id, &answer, tags());
        self.take(from, "answer", &answer);
        answer
    }

    fn assert_heard(&mut self) {
        wait_for_speech(1, || self.network.browser.take_heard());
    }

    fn assert_seen_and_heard(&mut self) {
        self.run(
            "const frames = async (end) => [...(await end.getStats()).values()].find((it) => it.framesDecoded)?.framesDecoded ?? 0;
            const before = await Promise.all(ends.map(frames));
            for (const n of [0, 1]) await until(async () => (await frames(ends[n])) > before[n] + 3)",
        );
        self.assert_heard();
    }
}

#[test]
fn chromiums_video_is_forwarded_beside_its_audio_under_each_bundle_policy() {
    with_network(|| {
        let Some(mut network) = Network::start("chromium") else {
            return;
        };
        for (policy, gathers, group) in [
            ("balanced", true, "0"),
            ("max-compat", true, "0"),
            ("max-bundle", true, "0 1"),
            ("max-bundle", false, "0 1"),
        ] {
            let mut call = VideoCall::new(&mut network, policy, gathers);
            call.run("ends[0].createDataChannel('chat')");
            let answer = call.negotiate(0, "microphone, camera", str::to_owned);
            assert!(
                answer.contains(&format!("a=group:BUNDLE {group}\r\n")),
                "{answer}"
            );
            assert!(answer.contains("m=application 0 "), "{answer}");
            call.assert_seen_and_heard();
        }
    });
}

#[test]
fn chromium_adds_video_to_a_call_and_keeps_its_audio_where_video_cannot_be_bundled() {
    with_network(|| {
        let Some(mut network) = Network::start("chromium") else {
            return;
        };
        let mut call = VideoCall::new(&mut network, "balanced", true);
        call.negotiate(0, "microphone", str::to_owned);
        call.negotiate(1, "camera", str::to_owned);
        call.negotiate(0, "", str::to_owned);
        call.assert_seen_and_heard();

        let mut call = VideoCall::new(&mut network, "max-bundle", true);
        let answer = call.negotiate(0, "microphone, camera", |it| {
            it.replace("BUNDLE 0 1", "BUNDLE 0")
        });
        assert!(answer.contains("m=video 0 "), "{answer}");
        call.assert_heard();
    });
}

#[test]
fn firefox_calls_an_amr_wb_phone_and_is_called_by_it() {
    with_network(|| {
        let Some(mut network) = Network::start("firefox-esr") else {
            return;
        };
        network.browser_calls("1");
        network.talk("1")(&mut network);
        network.hang_up();
        network.phone_calls();
        network.talk("2")(&mut network);
        network.hang_up();
    });
}

/// Its certificate is RSA, and its RTCP has a port, checks and a handshake of its own.
fn baresip(dial: Option<&str>) -> Option<Baresip> {
    Baresip::with_codec(
        "AMR-WB/16000",
        ";medianat=ice;mediaenc=dtls_srtp",
        &repeated(1),
        dial,
    )
}

fn assert_talks_with(phone: &mut Daemon, baresip: &Baresip) {
    phone.expect_call("active");
    repeated(2).write_wav(phone.file("speech.wav"));
    phone.ctl("play 1 speech.wav");
    wait_for_speech(1, news(phone.listen("1")));
    wait_for_speech(2, news(|| baresip.heard_so_far()));
    for component in ["RTP", "RTCP"] {
        let line = format!("DTLS-SRTP complete (audio/{component})");
        wait_until(&line, || baresip.process.output().contains(&line));
    }
}

#[test]
fn baresip_calls_the_phone_with_ice_and_dtls() {
    with_network(|| {
        let mut phone = amrd::daemon(&format!(
            "[rtp]\naddress = '{HOST}'\n[media]\nsrtp = 'required'"
        ));
        let Some(baresip) = baresip(Some(&uri(phone.sip.port()))) else {
            return;
        };
        phone.expect_call("ringing");
        phone.ctl("answer 1 --no-devices");
        assert_talks_with(&mut phone, &baresip);
    });
}

#[test]
fn the_trunk_calls_baresip_with_ice_and_dtls() {
    with_network(|| {
        let Some(baresip) = baresip(None) else { return };
        let (folder, port) = (TempDir::new().unwrap(), free_udp_port());
        let config = format!(
            "[rtp]\naddress = '{HOST}'\n[trunk]\nlisten = '127.0.0.1:{port}'\nroutes = [{{ to = 'web' }}]\n\
             [trunk.peers.mobile]\naddress = '127.0.0.1'\n\
             [trunk.peers.web]\naddress = '127.0.0.1:{}'\nsrtp = 'dtls'\nice = true",
            baresip.port
        );
        std::fs::write(folder.path().join("trunk.toml"), config).unwrap();
        let _trunk = Process::spawn(
            amrd::command()
                .args(["run", "--config", "trunk.toml"])
                .current_dir(&folder),
        );
        wait_for_udp_listener(port);
        let mut phone = amrd::daemon(&format!("[rtp]\naddress = '{HOST}'\nports = '40000-40100'"));
        phone.ctl(&format!("dial {} --no-devices", uri(port)));
        assert_talks_with(&mut phone, &baresip);
    });
}
