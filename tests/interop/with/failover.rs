//! A pair with keepalived and Redis, behind Kamailio, between baresips, Chromium and a phone.
//!
//! Each end sends a pitch of its own. libre and libsrtp judge the SRTP that we send.

use std::cell::RefCell;
use std::fs;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;
use test_support::*;

use crate::fixture::amrd::{self, uri};
use crate::fixture::baresip::Baresip;
use crate::fixture::kamailio::Kamailio;
use crate::fixture::web_phone::WebPhone;

const CONFIGS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config");
const CALLEES_PITCH: u32 = 400;
const BROWSERS_PITCH: u32 = 1_600;
/// Each baresip's codec, account and pitch, and the way that its call takes.
const BARESIPS: [(&str, &str, u32, &str); 4] = [
    ("PCMA/8000", "", 600, "forward"),
    ("AMR-WB/16000", "", 800, "repack"),
    ("PCMU/8000", ";mediaenc=srtp-mand", 1_000, "transcode"),
    ("PCMA/8000", ";mediaenc=srtp-mand", 1_200, "forward"),
];
const CALLS: u64 = BARESIPS.len() as u64 + 1;

struct Network {
    baresips: Vec<Baresip>,
    browser: RefCell<WebPhone>,
    /// It takes every call. The browser's is its last.
    callee: Daemon,
    at_callee: Vec<Box<dyn Fn() -> Audio>>,
    _proxies: [Kamailio; 2],
    pair: Pair,
}

/// It outlasts the test, since baresip hangs up at the end of its file. It stops for a moment each
/// second, since Opus takes a steady tone for noise.
fn long_tone(rate: u32, pitch: u32) -> Audio {
    let mut second = Audio::tone(rate, pitch).samples;
    second.truncate(rate as usize * 4 / 5);
    second.resize(rate as usize, 0);
    let samples = second.repeat(600);
    Audio { rate, samples }
}

/// The two that we ship. The first adds bandwidth-efficient AMR-WB to an offer, rather than PCMA.
fn start_proxies(callee: &Daemon) -> Option<[Kamailio; 2]> {
    let onward = "codec-mask=all codec-transcode=PCMA";
    let config = fs::read_to_string(format!("{CONFIGS}/kamailio.cfg")).unwrap();
    let path = callee.file("kamailio.cfg");
    let flags = "codec-mask=AMR-WB codec-transcode=AMR-WB/16000/1///octet-align--0";
    fs::write(&path, config.replace(onward, flags)).unwrap();
    let nodes = format!("NODES=\"udp:{}:2223\"", Pair::ADDRESS);
    let to = |name| format!("{name}=\"sip:{}\"", callee.sip);
    let proxies = [
        Kamailio::start(
            &path,
            &[
                "LISTEN=udp:127.0.0.1:5062".into(),
                to("TRUNK"),
                nodes.clone(),
            ],
        )?,
        Kamailio::start(
            format!("{CONFIGS}/kamailio-browsers.cfg").as_ref(),
            &[to("MOBILE"), nodes],
        )?,
    ];
    [5060, 5062].into_iter().for_each(wait_for_udp_listener);
    Some(proxies)
}

impl Network {
    fn start() -> Option<Self> {
        let pair = Pair::start(env!("CARGO_BIN_EXE_amrd"), "")?;
        let mut callee = amrd::daemon(&format!(
            "[rtp]\naddress = '{}'\n[media]\nsrtp = 'optional'\ndtx = false\ncodecs = ['pcma', 'amr-wb']",
            Pair::PROXY
        ));
        let (proxies, mut baresips) = (start_proxies(&callee)?, Vec::new());
        long_tone(16_000, CALLEES_PITCH).write_wav(callee.file("tone.wav"));
        let mut answer = |call| {
            callee.expect_call("ringing");
            callee.ctl(&format!("answer {call} --no-devices"));
            callee.expect_call("active");
            callee.ctl(&format!("play {call} tone.wav"));
        };
        for (call, (codec, account, pitch, _)) in (1..).zip(BARESIPS) {
            let tone = long_tone(codec.rsplit('/').next()?.parse().ok()?, pitch);
            baresips.push(Baresip::with_codec(
                codec,
                account,
                &tone,
                Some(&uri(5062)),
            )?);
            answer(call);
        }
        let mut browser = WebPhone::register("chromium", &long_tone(16_000, BROWSERS_PITCH))?;
        browser.run("void agent.call('sip:phone@127.0.0.1', options())");
        answer(CALLS);
        let listen =
            |call: u64| Box::new(callee.listen(&call.to_string())) as Box<dyn Fn() -> Audio>;
        Some(Self {
            at_callee: (1..=CALLS).map(listen).collect(),
            baresips,
            browser: browser.into(),
            callee,
            _proxies: proxies,
            pair,
        })
    }

    /// Waits until both ends of every call hear each other anew.
    fn assert_all_hear(&self, stage: &str) {
        println!("{stage}");
        let pitches = BARESIPS.map(|it| it.2).into_iter().chain([BROWSERS_PITCH]);
        for (heard, pitch) in self.at_callee.iter().zip(pitches) {
            wait_for_pitches(heard, &[pitch], &[]);
        }
        for baresip in &self.baresips {
            wait_for_pitches(|| baresip.heard_so_far(), &[CALLEES_PITCH], &[]);
        }
        let at_browser = RefCell::new(Audio {
            rate: 16_000,
            samples: Vec::new(),
        });
        let heard = || {
            sleep(Duration::from_millis(200));
            at_browser
                .borrow_mut()
                .samples
                .extend(self.browser.borrow_mut().take_heard());
            at_browser.borrow().clone()
        };
        self.browser.borrow_mut().take_heard();
        wait_for_pitches(heard, &[CALLEES_PITCH], &[]);
    }

    /// Waits until one node carries every call and the other follows them. Gives the first.
    fn settle(&self) -> usize {
        let mut active = None;
        wait_until("an active node and a standby", || {
            let roles = self
                .pair
                .nodes
                .each_ref()
                .map(|it| (it.state("standby"), it.state("store_up")));
            active = [[(0, 1), (1, 1)], [(1, 1), (0, 1)]]
                .iter()
                .position(|it| *it == roles);
            active
                .is_some_and(|active| self.pair.nodes[1 - active].state("calls_followed") == CALLS)
        });
        active.unwrap()
    }

    /// The SSRC that the browser receives.
    fn browsers_ssrc(&self) -> u64 {
        let script = "session.connection.getStats().then((all) => [...all.values()].filter((it) => it.type == 'inbound-rtp').map((it) => it.ssrc))";
        self.browser.borrow_mut().run(script)[0].as_u64().unwrap()
    }
}

#[test]
fn every_kind_of_call_outlives_a_dead_node_a_cut_a_new_redis_and_a_takeover_without_redis() {
    in_network_namespace_as_root(|| {
        let Some(mut network) = Network::start() else {
            return;
        };
        network.assert_all_hear("at first");
        assert_eq!(network.settle(), 0);
        let log = network.pair.nodes[0].amrd.as_ref().unwrap().stderr();
        let ways = log
            .lines()
            .filter_map(|line| line.split_once("way=")?.1.split(' ').next());
        assert_eq!(
            Vec::from_iter(ways),
            [&BARESIPS.map(|it| it.3)[..], &["transcode"]].concat()
        );
        let ssrc = network.browsers_ssrc();

        network.pair.nodes[0].kill();
        network.pair.nodes[1].wait_for("standby", 0);
        network.assert_all_hear("after the first node's death");
        assert_eq!(network.browsers_ssrc(), ssrc);
        network.pair.nodes[0].boot();
        assert_eq!(network.settle(), 1);
        network.browser.get_mut().run("reoffer('hold')");
        network.browser.get_mut().run("reoffer('unhold')");

        network.pair.redis.kill();
        network.pair.nodes[1].wait_for("store_up", 0);
        assert!(network.pair.nodes[1].get("/health").starts_with("degraded"));
        network.pair.redis.start_again();
        assert_eq!(network.settle(), 1);

        network.pair.nodes[1].cut_off();
        network.pair.nodes[0].wait_for("standby", 0);
        network.assert_all_hear("while the second node is cut off");
        assert_eq!(network.browsers_ssrc(), ssrc);
        network.pair.nodes[1].reconnect();
        // keepalived gives the address to the node with the higher one of its own.
        network.pair.nodes[0].wait_for("standby", 1);
        assert_eq!(network.settle(), 1);
        network.assert_all_hear("after it is back");

        network.pair.redis.kill();
        network.pair.nodes[1].stop_keepalived();
        network.pair.nodes[0].wait_for("standby", 0);
        network.assert_all_hear("after a takeover with no Redis");
        network.pair.redis.start_again();
        assert_eq!(network.settle(), 0);

        (1..=CALLS).for_each(|call| drop(network.callee.ctl(&format!("hang-up {call}"))));
        let nodes = &network.pair.nodes;
        nodes[1].wait_for("calls_followed", 0);
        assert_eq!(
            network.pair.request(&json!({"command": "list"}))["calls"],
            json!([])
        );
        wait_until("the records", || nodes[0].records().len() == CALLS as usize);
        assert!(
            nodes[0]
                .records()
                .iter()
                .all(|it| it["reason"] == "deleted")
        );
        assert!(nodes[1].records().is_empty());
    });
}

/// Each node thinks that it is alone, and only one is right.
#[test]
fn a_standby_that_was_cut_off_brings_no_old_call_back_and_ends_no_new_one() {
    in_network_namespace_as_root(|| {
        let Some(pair) = Pair::start(env!("CARGO_BIN_EXE_amrd"), "") else {
            return;
        };
        let sdp = audio_sdp(format!("{}:4000", Pair::PROXY).parse().unwrap(), "8");
        let ask = |command, call| {
            let reply = pair.request(
                &json!({"command": command, "call-id": call, "from-tag": "a", "sdp": sdp}),
            );
            assert_eq!(reply["result"], "ok");
        };
        ask("offer", "old");
        pair.nodes[1].wait_for("calls_followed", 1);
        pair.nodes[1].cut_off();
        pair.nodes[1].wait_for("standby", 0);
        ask("delete", "old");
        ask("offer", "new");
        pair.nodes[1].reconnect();
        pair.nodes[0].wait_for("standby", 1);
        wait_until("only the new call", || {
            pair.request(&json!({"command": "list"}))["calls"] == json!(["new"])
        });
        assert_eq!(pair.nodes.each_ref().map(|it| it.records().len()), [1, 0]);
    });
}

#[test]
fn a_trunks_call_moves_with_the_address_and_back_and_then_takes_a_hold_and_a_bye() {
    in_network_namespace_as_root(|| {
        let (proxy, address) = (Pair::PROXY, Pair::ADDRESS);
        let trunk = format!(
            "[trunk]\nlisten = '{address}:5060'\nroutes = [{{ to = 'pbx' }}]\npeers.mobile.address = '{proxy}'\n\
             peers.pbx = {{ address = '{proxy}:5070', codecs = ['PCMA'], srtp = 'optional' }}"
        );
        let Some(mut pair) = Pair::start(env!("CARGO_BIN_EXE_amrd"), &trunk) else {
            return;
        };
        let folder = tempfile::tempdir().unwrap();
        long_tone(16_000, CALLEES_PITCH).write_wav(folder.path().join("tone.wav"));
        let phone = |arguments: String| {
            Process::spawn(
                amrd::command()
                    .args(arguments.split(' '))
                    .current_dir(&folder),
            )
        };
        let mut echo = phone(format!("answer --once --echo --listen {proxy}:5070"));
        wait_for_udp_listener(5070);
        let mut caller = phone(format!(
            "call sip:100@{address} --play tone.wav --record heard.wav"
        ));
        let heard = || Audio::read_unfinished(folder.path().join("heard.wav"));
        for [from, to] in [[0, 1], [1, 0]] {
            wait_for_pitches(heard, &[CALLEES_PITCH], &[]);
            pair.nodes[to].wait_for("calls_followed", 1);
            pair.nodes[from].stop_keepalived();
            pair.nodes[to].wait_for("standby", 0);
            pair.nodes[from].start_keepalived();
        }
        // Long enough for all that was on its way to have been played.
        (0..2).for_each(|_| wait_for_pitches(heard, &[CALLEES_PITCH], &[]));
        caller.signal("USR1");
        let log = || pair.nodes[0].amrd.as_ref().unwrap().stderr();
        wait_until("the hold to be answered", || {
            log().matches("answered").count() == 2
        });
        caller.signal("INT");
        caller.wait_for_success();
        echo.wait_for_success();
        wait_until("its record", || pair.nodes[0].records().len() == 1);
        assert_eq!(pair.nodes[0].records()[0]["hung_up_by"], "caller");
        assert!(pair.nodes[1].records().is_empty());
    });
}
