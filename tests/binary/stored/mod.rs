//! What users stored with each version of a format still opens.

mod snapshots;

use crate::amrd::Folder;

fn folder_with(stored: &str) -> Folder {
    let folder = Folder::new();
    folder.write("stored.toml", stored);
    folder.speech("speech.wav", 1, 2.0);
    folder
}

#[test]
fn a_configuration_of_version_1() {
    let folder = folder_with(include_str!("configuration-1.toml"));
    assert!(folder.run("check --config stored.toml").contains("valid"));
}

#[test]
fn checks_of_version_1() {
    let folder = folder_with(include_str!("checks-1.toml"));
    let listed = folder.run("conform --checks stored.toml --only stored. --list");
    for name in ["stored.clip", "stored.wav", "stored.payloads"] {
        assert!(listed.contains(name), "{listed}");
    }
}
