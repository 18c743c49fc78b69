//! `amrd manual`: the man pages and shell completions, for a package to install.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write them to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let write = || {
        fs::create_dir_all(&args.out)?;
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut Cli::command(), "amrd", &args.out)?;
        }
        clap_mangen::generate_to(Cli::command(), &args.out)
    };
    write().with_context(|| format!("cannot write to {}", args.out.display()))
}
