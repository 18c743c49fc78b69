//! What the SDP in a capture says of its streams.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use amr_rtp_payload::Fmtp;
use memchr::memmem;

use crate::negotiate::{Codec, Description, Formats, PayloadType};

/// With more ports declared than this, the earlier ones are forgotten.
const MOST_PORTS: usize = 20_000;
const ADDRESSES_PER_PORT: usize = 16;
const LONGEST_CALL_ID: usize = 200;

/// The terms of one direction of a stream.
#[derive(Clone, Debug)]
pub struct Terms {
    pub fmtp: Fmtp,
    pub max_ptime: Option<Duration>,
    pub call_id: Option<String>,
}

/// An `m=` line with AMR on it.
struct Declaration {
    address: SocketAddr,
    types: Vec<(PayloadType, Fmtp)>,
    max_ptime: Option<Duration>,
    call_id: Option<String>,
}

#[derive(Default)]
pub struct Signalling {
    /// The declarations for each port, oldest first.
    ports: HashMap<u16, Vec<Declaration>>,
    /// How many there have been.
    pub revision: u64,
}

impl Signalling {
    /// Takes any SDP in a packet, whichever protocol carries it.
    pub fn scan(&mut self, octets: &[u8]) {
        let Some(start) =
            memmem::find(octets, b"v=0\r\no=").or_else(|| memmem::find(octets, b"v=0\no="))
        else {
            return;
        };
        let text = String::from_utf8_lossy(&octets[start..]);
        // A multipart boundary or a trailer may follow it.
        let lines = text.split_inclusive('\n');
        let sdp: String = lines
            .take_while(|line| line.as_bytes().get(1) == Some(&b'='))
            .collect();
        let Ok(description) = Description::parse(&sdp) else {
            return;
        };
        for stream in description.streams() {
            let speech = Formats::read(stream).speech.into_iter();
            let types = speech.filter_map(|speech| match speech.codec {
                Codec::Amr(fmtp) => Some((speech.payload_type, fmtp)),
                _ => None,
            });
            if let Ok(address) = stream.rtp_address() {
                self.declare(Declaration {
                    address,
                    types: types.collect(),
                    max_ptime: stream.max_ptime(),
                    call_id: call_id(&octets[..start]),
                });
            }
        }
    }

    fn declare(&mut self, declaration: Declaration) {
        if self.ports.len() == MOST_PORTS {
            self.ports.clear();
        }
        let known = self.ports.entry(declaration.address.port()).or_default();
        known.retain(|earlier| earlier.address != declaration.address);
        if known.len() == ADDRESSES_PER_PORT {
            known.remove(0);
        }
        known.push(declaration);
        self.revision += 1;
    }

    /// The receiver's declaration rules, but either end's mode-set binds, and max-red is the
    /// sender's own promise (RFC 4867 8.3.1).
    pub fn terms(
        &self,
        source: SocketAddr,
        destination: SocketAddr,
        payload_type: PayloadType,
    ) -> Option<Terms> {
        let (sender, receiver) = (
            self.find(source, payload_type),
            self.find(destination, payload_type),
        );
        let (declaration, mut fmtp) =
            receiver.or(sender.map(|(declaration, fmtp)| (declaration, fmtp.echo())))?;
        let sent = sender
            .map(|(_, sent)| sent)
            .filter(|sent| sent.band() == fmtp.band());
        if let Some(sent) = sent.filter(|sent| sent.has_mode_set() && !fmtp.has_mode_set()) {
            fmtp = fmtp.with_mode_set(sent.mode_set());
        }
        Some(Terms {
            fmtp: fmtp.with_max_red(sent.and_then(|sent| sent.max_red())),
            max_ptime: receiver.and_then(|(declaration, _)| declaration.max_ptime),
            call_id: declaration.call_id.clone(),
        })
    }

    /// Behind NAT, only the port may be as declared.
    fn find(&self, address: SocketAddr, payload_type: PayloadType) -> Option<(&Declaration, Fmtp)> {
        let known = self.ports.get(&address.port())?;
        let declaration = known.iter().max_by_key(|it| it.address == address)?;
        let (_, fmtp) = declaration
            .types
            .iter()
            .find(|(number, _)| *number == payload_type)?;
        Some((declaration, *fmtp))
    }
}

fn call_id(headers: &[u8]) -> Option<String> {
    String::from_utf8_lossy(headers).lines().find_map(|line| {
        let (name, value) = line.split_once(':')?;
        let is_call_id = ["Call-ID", "i"]
            .iter()
            .any(|it| name.trim().eq_ignore_ascii_case(it));
        is_call_id.then(|| value.trim().chars().take(LONGEST_CALL_ID).collect())
    })
}
