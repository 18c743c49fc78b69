//! Reading parameters as peers write them, and writing them as RFC 4867 does.

use std::fmt;
use std::num::NonZeroU32;

use amr_codec::Band;

use super::{Fmtp, FmtpError};
use crate::ModeSet;

impl Fmtp {
    /// Reads what follows the payload type in an `a=fmtp` line. `channels` is the rtpmap's.
    ///
    /// Letter case, spaces and unknown parameters make no difference, and a flag with no value
    /// is on. A bad value is an error where it leaves the layout or the modes in doubt; elsewhere
    /// the parameter counts as absent.
    pub fn parse(band: Band, channels: usize, text: &str) -> Result<Self, FmtpError> {
        let mut fmtp = Self::new(band).with_channels(channels)?;
        for parameter in text.split(';') {
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let value = value.trim().trim_matches('"');
            fmtp.set(&name.trim().to_ascii_lowercase(), value)?;
        }
        Ok(fmtp)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), FmtpError> {
        let bad = |name| FmtpError::bad_value(name, value);
        let required_flag = |name| flag(value).map(Some).ok_or_else(|| bad(name));
        match name {
            "octet-align" => self.octet_align = required_flag("octet-align")?,
            "crc" => self.crc = required_flag("crc")?,
            "robust-sorting" => self.robust_sorting = required_flag("robust-sorting")?,
            // No group fits in zero frame-blocks, so `interleaving=0` can only mean none.
            "interleaving" => {
                let blocks = value.parse().map_err(|_| bad("interleaving"))?;
                self.interleaving = NonZeroU32::new(blocks);
            }
            "channels" => {
                let agrees = |&count: &usize| self.channels == 1 || count == self.channels();
                let count = value.parse().ok().filter(agrees);
                *self = self.with_channels(count.ok_or_else(|| bad("channels"))?)?;
                self.lists_channels = true;
            }
            "mode-set" if !value.is_empty() => {
                self.mode_set = Some(ModeSet::parse(self.band, value)?);
            }
            "mode-change-period" => {
                let period = period(value).ok_or_else(|| bad("mode-change-period"))?;
                self.mode_change_period = Some(period);
            }
            "mode-change-capability" => self.mode_change_capability = period(value),
            "mode-change-neighbor" => self.mode_change_neighbor = flag(value),
            "max-red" => self.max_red_ms = value.parse().ok(),
            "ptime" => self.ptime_ms = value.parse().ok(),
            "maxptime" => self.max_ptime_ms = value.parse().ok(),
            _ => {}
        }
        Ok(())
    }
}

fn flag(value: &str) -> Option<bool> {
    match value {
        "0" => Some(false),
        "1" | "" => Some(true),
        _ => None,
    }
}

fn period(value: &str) -> Option<u8> {
    value.parse().ok().filter(|period| matches!(period, 1 | 2))
}

/// The parameters that were given, joined by `;`. Empty if there are none.
impl fmt::Display for Fmtp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut list = List { f, separator: "" };
        list.add("octet-align", self.octet_align.map(u8::from))?;
        list.add("crc", self.crc.map(u8::from))?;
        list.add("robust-sorting", self.robust_sorting.map(u8::from))?;
        list.add("interleaving", self.interleaving)?;
        list.add("channels", self.lists_channels.then_some(self.channels))?;
        list.add("mode-set", self.mode_set)?;
        list.add("mode-change-period", self.mode_change_period)?;
        list.add("mode-change-capability", self.mode_change_capability)?;
        let neighbor = self.mode_change_neighbor.map(u8::from);
        list.add("mode-change-neighbor", neighbor)?;
        list.add("max-red", self.max_red_ms)?;
        list.add("ptime", self.ptime_ms)?;
        list.add("maxptime", self.max_ptime_ms)
    }
}

struct List<'a, 'b> {
    f: &'a mut fmt::Formatter<'b>,
    separator: &'static str,
}

impl List<'_, '_> {
    fn add(&mut self, name: &str, value: Option<impl fmt::Display>) -> fmt::Result {
        if let Some(value) = value {
            write!(self.f, "{}{name}={value}", self.separator)?;
            self.separator = ";";
        }
        Ok(())
    }
}
