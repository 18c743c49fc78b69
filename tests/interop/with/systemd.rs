//! The service unit, as systemd judges it.

use std::process::Command;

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
