//! amrd: a media daemon for AMR and AMR-WB.

mod sip;

fn main() {}
