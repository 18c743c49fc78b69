//! SDP offer/answer (RFC 3264, RFC 4867 8.3.1): text in, agreed media out. No socket, no clock.
//!
//! `description` reads and writes SDP and holds no policy. The rest is an endpoint's policy.

mod agreed;
mod answer;
mod codec;
mod declaration;
mod description;
mod error;
mod latching;
mod negotiator;
mod offer;
mod opus;
mod preconditions;
mod preferences;
pub mod relay;
mod sdes;
mod settle;
mod srtp;
#[cfg(test)]
mod tests;
mod transport;

pub use agreed::{Agreed, Direction, EventType, PayloadType, Remote, SpeechType};
pub use codec::{Codec, CodecName};
pub use description::{Description, RtpMap, Stream};
pub use error::Error;
pub use latching::{Latching, Learning};
pub use negotiator::Negotiator;
pub use opus::OpusFmtp;
pub use preconditions::Preconditions;
pub use preferences::{AmrOptions, Framing, Preferences};
pub use relay::Plan;
pub use sdes::{Crypto, keys as srtp_keys};
pub use srtp::{MasterKey, SrtpKeys, SrtpPolicy, Suite};
pub use transport::{
    AgreedTransport, Candidate, Dtls, HashFunction, Ice, IceCredentials, MAX_CANDIDATES, Trickled,
};
