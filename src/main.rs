//! amrd: a media daemon for AMR and AMR-WB.

mod audio;
mod capture;
mod cli;
mod config;
mod engine;
mod media;
mod negotiate;
mod sip;

fn main() -> std::process::ExitCode {
    cli::main()
}
