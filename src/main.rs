//! amrd: a media daemon for AMR and AMR-WB.

mod audio;
mod engine;
mod media;
mod negotiate;
mod sip;

fn main() {}
