//! A SIP peer whose ICE candidates come only in INFO requests (RFC 8840).

use std::net::UdpSocket;

use test_support::PATIENCE;

use crate::raw_peer::{RawPeer, header};

const CREDENTIALS: &str = "a=ice-ufrag:Tric\r\na=ice-pwd:0123456789abcdefghijklmn\r\n";
const SESSION: &str = "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n";
const SECTION: &str = "m=audio 9 RTP/AVP 0\r\na=mid:0\r\n";

/// An offer or an answer with no address.
pub fn description() -> String {
    format!("{SESSION}{SECTION}{CREDENTIALS}a=ice-options:trickle\r\n")
}

#[track_caller]
pub fn assert_invites_trickle(message: &str) {
    assert_eq!(header(message, "Recv-Info"), "trickle-ice");
    assert!(
        header(message, "Supported").contains("trickle-ice"),
        "{message}"
    );
    assert!(
        message.contains("a=ice-options:trickle") && message.contains("a=mid:0"),
        "{message}"
    );
}

pub struct Candidate(UdpSocket);

impl Candidate {
    /// Sends it in the dialog that `to` names. pjsip sends a whole description, and not a fragment.
    pub fn trickle(peer: &mut RawPeer, to: &str, is_whole: bool) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let (port, session) = (
            socket.local_addr().unwrap().port(),
            if is_whole { SESSION } else { "" },
        );
        let body = format!(
            "{session}{CREDENTIALS}{SECTION}a=candidate:{port} 1 UDP 5 127.0.0.1 {port} typ host\r\n"
        );
        let package = "/trickle-ice-sdpfrag\r\nInfo-Package: trickle-ice\r\nContent-Disposition: Info-Package";
        let info = peer.request("INFO", &body).replace("/sdp", package);
        peer.exchange(&info.replace(header(&info, "To"), to), 200);
        Self(socket)
    }

    #[track_caller]
    pub fn assert_is_checked(&self) {
        let mut check = [0; 200];
        self.0.set_read_timeout(Some(PATIENCE)).unwrap();
        self.0.recv(&mut check).expect("a connectivity check");
        assert!(check.starts_with(&[0, 1]) && check.windows(5).any(|it| it == b"Tric:"));
    }
}
