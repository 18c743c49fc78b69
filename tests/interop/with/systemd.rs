//! The service unit, as systemd judges it.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use test_support::{Process, peer};

#[test]
fn the_units_exposure_is_at_most_two() {
    let Some(analyze) = peer("systemd-analyze") else {
        return;
    };
    let unit = concat!(env!("CARGO_MANIFEST_DIR"), "/systemd/amrd.service");
    // It fails above the threshold, which is in tenths.
    let report = Process::run(Command::new(analyze).args([
        "security",
        "--offline=true",
        "--threshold=20",
        unit,
    ]));
    assert!(
        report.contains("Overall exposure level for amrd.service"),
        "{report}"
    );
}

/// The checks that the unit fails, with these drop-ins.
fn weaknesses(drop_ins: &[&str]) -> Vec<String> {
    let (folder, ours) = (
        TempDir::new().unwrap(),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("systemd"),
    );
    let unit = folder.path().join("amrd.service");
    fs::copy(ours.join("amrd.service"), &unit).unwrap();
    fs::create_dir(unit.with_extension("service.d")).unwrap();
    for name in drop_ins {
        fs::copy(ours.join(name), unit.with_extension("service.d").join(name)).unwrap();
    }
    let mut analyze = Command::new("systemd-analyze");
    let report = Process::run(
        analyze
            .args(["security", "--offline=true", "--json=short"])
            .arg(unit),
    );
    let checks: Vec<Value> = serde_json::from_str(&report).unwrap();
    let failed = checks.iter().filter(|check| check["set"] == false);
    failed
        .map(|check| check["name"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn the_drop_in_for_the_kernel_loosens_only_what_it_must() {
    if peer("systemd-analyze").is_none() {
        return;
    }
    let (before, mut added) = (weaknesses(&[]), weaknesses(&["kernel-forwarding.conf"]));
    added.retain(|name| !before.contains(name));
    added.sort();
    let needed = [
        "AmbientCapabilities=",
        "CapabilityBoundingSet=~CAP_BPF",
        "CapabilityBoundingSet=~CAP_NET_ADMIN",
        "PrivateUsers=",
        "SystemCallFilter=~@privileged",
    ];
    assert_eq!(added, needed);
}
