//! The vectors, captures and offers that are kept outside the repository.

use std::env;
use std::path::PathBuf;

use crate::peer::skip;

/// A file or folder under `AMRD_TEST_DATA`. If it is missing, says that the test is skipped.
///
/// # Panics
/// If it is missing and `CI=true`.
pub fn shared_data(relative: &str) -> Option<PathBuf> {
    let path = env::var_os("AMRD_TEST_DATA").map(|root| PathBuf::from(root).join(relative));
    let path = path.filter(|path| path.exists());
    if path.is_none() {
        skip(&format!("AMRD_TEST_DATA does not lead to {relative}"));
    }
    path
}
