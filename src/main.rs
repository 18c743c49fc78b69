//! amrd: a media daemon for AMR and AMR-WB.

#![cfg_attr(fuzzing, no_main)]

mod audio;
mod capture;
mod cli;
mod config;
mod conform;
mod control;
mod engine;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod listen;
mod media;
mod negotiate;
mod pcap_writer;
mod phone;
mod random;
mod rate;
mod relay;
mod sip;
mod stored;
mod sync;
mod telemetry;
mod trunk;

#[cfg(not(fuzzing))]
fn main() -> std::process::ExitCode {
    cli::main()
}
