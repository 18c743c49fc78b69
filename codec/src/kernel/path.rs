//! The choice of instruction set, made once at run time.

use std::env;
use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
use super::vector::Avx2;

#[derive(Clone, Copy)]
pub enum Path {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
}

pub static PATH: LazyLock<Path> = LazyLock::new(|| {
    if env::var_os("AMRD_SIMD").is_some_and(|name| name.eq_ignore_ascii_case("portable")) {
        return Path::Portable;
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = Avx2::detect() {
        return Path::Avx2(avx2);
    }
    Path::Portable
});

/// The instruction set that the codecs use in this process, such as `avx2` or `portable`.
///
/// Every path gives the same bits. `AMRD_SIMD=portable` in the environment forces the portable one.
pub fn simd_path() -> &'static str {
    match *PATH {
        Path::Portable => "portable",
        #[cfg(target_arch = "x86_64")]
        Path::Avx2(_) => "avx2",
    }
}

/// Compiles `body` for each instruction set and runs it on the chosen one, with `simd` as its
/// [`Simd`](super::Simd). Only what is inlined into `body` is compiled that way.
macro_rules! vectorised {
    (|$simd:ident| $body:expr) => {
        match *$crate::kernel::PATH {
            #[cfg(target_arch = "x86_64")]
            $crate::kernel::Path::Avx2($simd) => $crate::kernel::Simd::run(
                $simd,
                #[inline(always)]
                move || $body,
            ),
            $crate::kernel::Path::Portable => {
                let $simd = $crate::kernel::Portable;
                $crate::kernel::Simd::run(
                    $simd,
                    #[inline(always)]
                    move || $body,
                )
            }
        }
    };
}

pub(crate) use vectorised;
