//! Compiles the eBPF program that forwards in the kernel.

use std::process::{Command, ExitCode};
use std::{env, io};

const SOURCE: &str = "src/engine/kernel/forward.c";

fn main() -> ExitCode {
    println!("cargo::rerun-if-changed={SOURCE}");
    println!("cargo::rerun-if-env-changed=CLANG");
    let setting = |name| env::var(name).expect("cargo sets it");
    if setting("CARGO_CFG_TARGET_OS") != "linux" {
        return ExitCode::SUCCESS;
    }
    let clang = env::var("CLANG").unwrap_or("clang".into());
    let target = match &*setting("CARGO_CFG_TARGET_ENDIAN") {
        "big" => "--target=bpfeb",
        _ => "--target=bpfel",
    };
    // Debian keeps <asm/types.h> in a folder of the host's architecture.
    let host_headers = format!("/usr/include/{}-linux-gnu", env::consts::ARCH);
    let compiled = Command::new(&clang)
        .args([target, "-mcpu=v3", "-O2", "-fno-stack-protector", "-Wall"])
        .args(["-idirafter", &host_headers, "-c", SOURCE, "-o"])
        .arg(format!("{}/forward.o", setting("OUT_DIR")))
        .status();
    let cause = match compiled {
        Ok(status) if status.success() => return ExitCode::SUCCESS,
        Ok(status) => format!("ended with {status}"),
        Err(error) if error.kind() == io::ErrorKind::NotFound => "is missing".into(),
        Err(error) => format!("cannot be run: {error}"),
    };
    eprintln!(
        "{clang} {cause}. amrd needs clang 14 or later and Linux's headers to compile its eBPF \
         program. On Debian: apt-get install clang linux-libc-dev. CLANG can name another clang."
    );
    ExitCode::FAILURE
}
