//! amrd or rtpengine as a relay on loopback, and a client of the ng protocol for either.

use std::ffi::OsString;
use std::fs;
use std::net::{Ipv4Addr, UdpSocket};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicU64, Ordering};

use serde_bencode::value::Value as Bencode;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::namespace::with_kernel_if_asked;
use crate::{PATIENCE, Process, free_udp_port, peer, wait_for_udp_listener, wait_until};

/// A running relay.
pub struct Relay {
    /// The daemon.
    pub process: Process,
    /// Its working folder.
    pub folder: TempDir,
    /// Its ng port.
    pub port: u16,
    command_line: Vec<OsString>,
    control: UdpSocket,
    cookies: AtomicU64,
}

impl Relay {
    /// Starts amrd. `config` follows the `listen` key of `[ng]`.
    pub fn amrd(binary: &str, config: &str) -> Self {
        Self::amrd_at(binary, free_udp_port(), config)
    }

    /// The same, with ng on this port.
    pub fn amrd_at(binary: &str, port: u16, config: &str) -> Self {
        Self::amrd_by(&mut Command::new(binary), port, config)
    }

    /// The same, by a command that ends with the binary's path.
    pub fn amrd_by(amrd: &mut Command, port: u16, config: &str) -> Self {
        let (folder, config) = (TempDir::new().unwrap(), with_kernel_if_asked(config));
        let path = folder.path().join("amrd.toml");
        fs::write(
            &path,
            format!("[ng]\nlisten = \"127.0.0.1:{port}\"\n{config}"),
        )
        .unwrap();
        Self::start(amrd.args(["run", "--config"]).arg(path), folder, port)
    }

    /// Starts rtpengine in user space, if it is installed.
    pub fn rtpengine(ports: RangeInclusive<u16>, options: &[&str]) -> Option<Self> {
        let (mut command, port) = (Command::new(peer("rtpengine")?), free_udp_port());
        command
            .args([
                "--config-file=none",
                "--table=-1",
                "--foreground",
                "--log-stderr",
            ])
            .args([
                "--interface=127.0.0.1",
                &format!("--listen-ng=127.0.0.1:{port}"),
            ])
            .args([
                format!("--port-min={}", ports.start()),
                format!("--port-max={}", ports.end()),
            ])
            .args(options);
        Some(Self::start(&mut command, TempDir::new().unwrap(), port))
    }

    fn start(command: &mut Command, folder: TempDir, port: u16) -> Self {
        let process = Process::spawn(command);
        wait_for_udp_listener(port);
        let control = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        control.connect((Ipv4Addr::LOCALHOST, port)).unwrap();
        control.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            process,
            folder,
            port,
            command_line: [command.get_program()]
                .into_iter()
                .chain(command.get_args())
                .map(Into::into)
                .collect(),
            control,
            cookies: AtomicU64::new(0),
        }
    }

    /// Sends a signal such as `KILL`, and waits for it to exit.
    pub fn stop(&mut self, signal: &str) -> ExitStatus {
        self.process.signal(signal);
        self.process.wait()
    }

    /// Starts it as before, once it has stopped.
    pub fn start_again(&mut self) {
        self.process =
            Process::spawn(Command::new(&self.command_line[0]).args(&self.command_line[1..]));
        wait_for_udp_listener(self.port);
    }

    /// The files in `state`, which is where tests have amrd keep its calls.
    pub fn snapshots(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.folder.path().join("state")).unwrap();
        entries.map(|it| it.unwrap().path()).collect()
    }

    /// Waits for a snapshot that holds `text`, and gives its path.
    #[track_caller]
    pub fn wait_for_snapshot(&self, text: &str) -> PathBuf {
        let holds = |path: &PathBuf| {
            path.extension().is_some() && fs::read_to_string(path).is_ok_and(|it| it.contains(text))
        };
        let mut found = None;
        wait_until(&format!("a snapshot with {text}"), || {
            found = self.snapshots().into_iter().find(holds);
            found.is_some()
        });
        found.unwrap()
    }

    /// The call records in `calls.jsonl`.
    pub fn records(&self) -> Vec<Value> {
        let text = fs::read_to_string(self.folder.path().join("calls.jsonl")).unwrap();
        text.lines().flat_map(serde_json::from_str).collect()
    }

    /// Sends a datagram as it is, and gives the reply.
    pub fn exchange(&self, datagram: &[u8]) -> Vec<u8> {
        self.control.send(datagram).unwrap();
        let mut reply = vec![0; 65_536];
        let length = self.control.recv(&mut reply).expect("an ng reply");
        reply.truncate(length);
        reply
    }

    /// Sends a dictionary in bencode, under a new cookie.
    pub fn request(&self, request: &Value) -> Value {
        let cookie = format!("{} ", self.cookies.fetch_add(1, Ordering::Relaxed));
        let reply = self.exchange(
            &[
                cookie.as_bytes(),
                &serde_bencode::to_bytes(request).unwrap(),
            ]
            .concat(),
        );
        let body = reply
            .strip_prefix(cookie.as_bytes())
            .expect("the same cookie");
        to_json(serde_bencode::from_bytes(body).unwrap())
    }

    /// Sends a command about a call whose caller has the tag `a`. `more` adds keys or replaces them.
    pub fn command(&self, command: &str, call: &str, more: Value) -> Value {
        let mut request = json!({"command": command, "call-id": call, "from-tag": "a"});
        request
            .as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        self.request(&request)
    }

    /// Gives the offer to pass on.
    #[track_caller]
    pub fn offer(&self, call: &str, sdp: &str, more: Value) -> String {
        self.describe("offer", call, sdp, more)
    }

    /// Gives the answer to pass back. The callee's tag is `b`, unless `more` has another.
    #[track_caller]
    pub fn answer(&self, call: &str, sdp: &str, mut more: Value) -> String {
        more["to-tag"] = more.get("to-tag").cloned().unwrap_or("b".into());
        self.describe("answer", call, sdp, more)
    }

    #[track_caller]
    fn describe(&self, command: &str, call: &str, sdp: &str, mut more: Value) -> String {
        more["sdp"] = sdp.into();
        let reply = self.command(command, call, more);
        reply["sdp"]
            .as_str()
            .unwrap_or_else(|| panic!("{reply}"))
            .to_owned()
    }

    /// The Call-IDs of its calls.
    pub fn calls(&self) -> Vec<Value> {
        self.request(&json!({"command": "list"}))["calls"]
            .as_array()
            .unwrap()
            .clone()
    }
}

fn to_json(value: Bencode) -> Value {
    let text = |octets| String::from_utf8(octets).unwrap();
    match value {
        Bencode::Bytes(octets) => text(octets).into(),
        Bencode::Int(number) => number.into(),
        Bencode::List(list) => list.into_iter().map(to_json).collect(),
        Bencode::Dict(entries) => entries
            .into_iter()
            .map(|(key, value)| (text(key), to_json(value)))
            .collect(),
    }
}
