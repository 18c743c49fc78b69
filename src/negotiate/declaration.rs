//! Our side of an exchange, whether offer or answer, and its SDP.

use std::net::SocketAddr;

use sdp::description::common::Bandwidth;
use sdp::description::media::{MediaName, RangedPort};
use sdp::description::session::{TimeDescription, Timing};
use sdp::{MediaDescription, SessionDescription};

use super::description::{self, Formats};
use super::sdes::Crypto;
use super::{Direction, Preferences};

/// What we say of the one stream that we carry.
#[derive(Clone, Debug)]
pub struct Audio {
    /// Its place among the `m=` lines.
    pub index: usize,
    pub formats: Formats,
    pub direction: Direction,
    pub rtcp_mux: bool,
    pub rtcp_off: bool,
    /// The protocol is RTP/SAVP, so that keys are a must.
    pub is_secure: bool,
    pub crypto: Vec<Crypto>,
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub audio: Audio,
    /// The peer has removed the audio stream, so it too is on port 0.
    pub is_removed: bool,
    /// Every `m=` line of the session, on port 0. None ever goes away (RFC 3264 8).
    pub slots: Vec<MediaName>,
    /// An answer repeats the offer's `t=` line (RFC 3264 6).
    pub timing: (u64, u64),
}

impl Declaration {
    /// The first offer of a session.
    pub fn new(audio: Audio) -> Self {
        Self {
            audio,
            is_removed: false,
            slots: vec![MediaName::default()],
            timing: (0, 0),
        }
    }

    /// All but the `o=` line.
    pub fn describe(&self, rtp: SocketAddr, preferences: &Preferences) -> SessionDescription {
        let section = |(index, slot): (usize, &MediaName)| {
            if index == self.audio.index && !self.is_removed {
                return self.audio.describe(rtp.port(), preferences);
            }
            MediaDescription {
                media_name: slot.clone(),
                ..MediaDescription::default()
            }
        };
        let (start_time, stop_time) = self.timing;
        SessionDescription {
            session_name: "-".to_owned(),
            connection_information: Some(description::connection(rtp.ip())),
            time_descriptions: vec![TimeDescription {
                timing: Timing {
                    start_time,
                    stop_time,
                },
                repeat_times: Vec::new(),
            }],
            media_descriptions: self.slots.iter().enumerate().map(section).collect(),
            ..SessionDescription::default()
        }
    }
}

impl Audio {
    fn describe(&self, port: u16, preferences: &Preferences) -> MediaDescription {
        let mut media = MediaDescription::default();
        media.media_name = MediaName {
            media: "audio".to_owned(),
            port: RangedPort {
                value: port as isize,
                range: None,
            },
            protos: vec![
                "RTP".into(),
                if self.is_secure { "SAVP" } else { "AVP" }.into(),
            ],
            formats: Vec::new(),
        };
        if self.rtcp_off {
            media.bandwidth.extend(["RS", "RR"].map(|name| Bandwidth {
                bandwidth_type: name.to_owned(),
                ..Bandwidth::default()
            }));
        }
        self.formats.write(&mut media);
        for line in &self.crypto {
            media = media.with_value_attribute("crypto".to_owned(), line.to_string());
        }
        let times = [
            ("ptime", preferences.ptime),
            ("maxptime", preferences.max_ptime),
        ];
        for (name, time) in times {
            media = media.with_value_attribute(name.to_owned(), time.as_millis().to_string());
        }
        if self.rtcp_mux {
            media = media.with_property_attribute("rtcp-mux".to_owned());
        }
        media.with_property_attribute(self.direction.name().to_owned())
    }
}
