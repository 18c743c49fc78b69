//! Text for the user's terminal.

use std::fmt::Display;
use std::io::Write;

/// Prints a result. Unlike `println!` it survives a closed pipe, so the call does too.
pub fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// `text` with all that is not printable written as an escape.
pub fn escaped(text: &str) -> String {
    let shown = |c: char| match c {
        '"' | '\'' | '\\' => c.to_string(),
        _ => c.escape_debug().to_string(),
    };
    text.chars().map(shown).collect()
}
