//! amrd: a media daemon for AMR and AMR-WB.

mod audio;
mod calls;
mod capture;
mod cli;
mod config;
mod conform;
mod control;
mod engine;
mod ledger;
mod media;
mod negotiate;
mod rate;
mod relay;
mod sip;

fn main() -> std::process::ExitCode {
    cli::main()
}
