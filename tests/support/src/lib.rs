//! What the tests of every amrd crate share.

mod data;
mod seeded;

pub use data::shared_data;
pub use seeded::seeded;
