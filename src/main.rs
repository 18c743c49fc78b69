//! amrd: a media daemon for AMR and AMR-WB.

mod negotiate;
mod sip;

fn main() {}
