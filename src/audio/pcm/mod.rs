//! Reading PCM in any common shape, and turning it into the shape that a codec takes.

mod convert;
mod encoding;
mod reader;

pub use convert::Converter;
pub use encoding::Encoding;
pub use reader::PcmReader;

#[cfg(test)]
mod tests;
