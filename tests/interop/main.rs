//! The built binary against programs that others wrote, on loopback. `make interop` runs these.

mod fixture;
mod with;
