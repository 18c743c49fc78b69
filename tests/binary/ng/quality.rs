//! The estimated MOS of a relayed call, wherever it is shown.

use test_support::rtp_packet;

use super::*;
use crate::service::{TOKEN, get, monitored_relay};

#[test]
fn each_sides_estimate_is_in_the_api_the_reply_to_delete_the_record_and_the_metrics() {
    let folder = tempfile::tempdir().unwrap();
    let records = folder.path().join("calls.jsonl");
    let (relay, api) = monitored_relay(&format!("[service]\ncall-records = {records:?}"));
    let phones = [Phone::new(), Phone::new()];
    let via = connect_pcma(&relay, "call", &phones[0], &phones[1]);
    for (n, side) in (0..100).flat_map(|n| [(n, 0), (n, 1)]) {
        if side == 1 || n % 10 != 5 {
            let packet = rtp_packet(8, n, u32::from(n) * 160, 70 + side as u32, &[0xd5; 160]);
            phones[side].socket.send_to(&packet, via[side]).unwrap();
            phones[1 - side].receive();
        }
    }

    let listed = get(api, "/v1/calls", TOKEN);
    assert_eq!(listed.matches("\"mos_estimate\":{").count(), 2, "{listed}");

    // OpenSIPS and Kamailio both go from a tag to its stream's SSRC, and look that up.
    let reply = relay.command("delete", "call", json!({}));
    let [lossy, clean] = ["a", "b"].map(|tag| {
        let ssrc = &reply["tags"][tag]["medias"][0]["streams"][0]["SSRC"];
        &reply["SSRC"][ssrc.to_string()]
    });
    for key in ["average MOS", "lowest MOS", "highest MOS"] {
        let mos = |source: &Value| source[key]["MOS"].as_u64().expect("tenths");
        assert!(mos(lossy) < 30 && mos(clean) > 35, "{reply}");
        assert_eq!(
            [&lossy[key]["packet loss"], &clean[key]["packet loss"]],
            [10, 0]
        );
        assert!(lossy[key]["jitter"].is_u64() && lossy[key]["round-trip time"] == 0);
    }
    let [at, created] = [&lossy["lowest MOS"]["reported at"], &reply["created"]].map(Value::as_u64);
    assert!(at.unwrap() - created.unwrap() < PATIENCE.as_secs());
    assert_eq!(lossy["average MOS"]["samples"], 1);

    let read = || fs::read_to_string(&records).unwrap();
    wait_until("the record", || read().ends_with('\n'));
    let record: Value = serde_json::from_str(&read()).unwrap();
    for (side, source) in [lossy, clean].into_iter().enumerate() {
        let recorded = record["legs"][side]["mos_estimate"]["average"].as_f64();
        let replied = source["average MOS"]["MOS"].as_f64();
        assert!(
            (recorded.unwrap() * 10.0 - replied.unwrap()).abs() < 0.6,
            "{record}"
        );
    }
    let metrics = get(api, "/metrics", TOKEN);
    for (bound, streams) in [("1.5", 0), ("3.0", 1), ("+Inf", 2)] {
        let line = format!(
            "amrd_stream_mos_estimate_bucket{{le=\"{bound}\",codec=\"PCMA\"}} {streams}
"
        );
        assert!(metrics.contains(&line), "{metrics}");
    }
}
