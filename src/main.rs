//! amrd: a media daemon for AMR and AMR-WB.

fn main() {}
