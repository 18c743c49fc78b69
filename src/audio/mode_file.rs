//! A text file with the mode of each frame on a line (TS 26.173 6.2), as editors save it.

use std::io::{self, BufRead, Bytes};

use amr_codec::{Band, Mode};
use anyhow::{Result, anyhow, ensure};

/// Far more than a mode takes, so that a binary file cannot fill memory.
const LONGEST_LINE: usize = 200;

pub struct ModeFile<R> {
    octets: Bytes<R>,
    line: u64,
    after_return: bool,
}

impl<R: BufRead> ModeFile<R> {
    pub fn new(text: R) -> Self {
        Self {
            octets: text.bytes(),
            line: 0,
            after_return: false,
        }
    }

    /// The next mode, or `None` at the end.
    pub fn next(&mut self, band: Band) -> Result<Option<Mode>> {
        while let Some(line) = self.read_line()? {
            let text = String::from_utf8_lossy(&line);
            // UTF-16's byte-order mark is no UTF-8, so it has been replaced.
            let marks: &[char] = if self.line == 1 {
                &['\u{feff}', '\u{fffd}']
            } else {
                &[]
            };
            let text = text.trim_start_matches(marks).trim();
            if !text.is_empty() {
                let mode = band.parse_mode(text).map(Some);
                return mode.map_err(|error| anyhow!("line {}: {error}", self.line));
            }
        }
        Ok(None)
    }

    /// A line ends with LF, CRLF or CR.
    fn read_line(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        self.line += 1;
        while let Some(octet) = self.read_octet()? {
            let after_return = std::mem::replace(&mut self.after_return, octet == b'\r');
            match octet {
                b'\n' if after_return => {}
                b'\n' | b'\r' => return Ok(Some(line)),
                _ => line.push(octet),
            }
            ensure!(
                line.len() <= LONGEST_LINE,
                "line {} is too long; write one mode a line",
                self.line
            );
        }
        Ok((!line.is_empty()).then_some(line))
    }

    /// Modes are ASCII, so without its zeros UTF-16 of either byte order is too. DOS ends a file
    /// with Ctrl-Z.
    fn read_octet(&mut self) -> io::Result<Option<u8>> {
        let octet = self.octets.find(|octet| !matches!(octet, Ok(0 | 0x1a)));
        octet.transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn indices(text: &[u8]) -> Result<Vec<u8>> {
        let mut file = ModeFile::new(text);
        let modes = std::iter::from_fn(|| file.next(Band::Narrow).transpose());
        modes.map(|mode| Ok(mode?.index())).collect()
    }

    #[test]
    fn a_file_reads_alike_however_it_is_saved() {
        let text = "\u{feff}MR122\r\n\r\n 4.75\t\r3\n\n";
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let files: [Vec<u8>; 4] = [
            "7\n0\n3".into(),
            text.into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ];
        for file in files {
            assert_eq!(indices(&file).unwrap(), [7, 0, 3]);
        }
    }

    #[test]
    fn a_bad_mode_is_named_with_its_line() {
        let error = indices(b"7\r\n\r\n12.65\r\n").unwrap_err().to_string();
        assert!(error.starts_with("line 3: \"12.65\""), "{error}");
        assert!(
            indices(&[b'7'; 1000])
                .unwrap_err()
                .to_string()
                .contains("too long")
        );
    }
}
