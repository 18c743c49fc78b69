//! Two nodes with keepalived, and Redis, from the files in `config/pair`.
//!
//! Each node is a network namespace on a bridge in the test's own, which is the proxy's machine.

use std::fs;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use crate::{Host, Process, Redis, peer, shell, wait_until};

const TOKEN: &str = "the-token-of-a-test";

/// One machine of the pair.
pub struct Node {
    /// `None` while it is dead.
    pub amrd: Option<Process>,
    keepalived: Option<Process>,
    /// Its port on the bridge.
    port: String,
    host: Host,
    binary: PathBuf,
    folder: TempDir,
}

/// The first node is the active one, to begin with.
pub struct Pair {
    /// Both have the same files.
    pub nodes: [Node; 2],
    /// On the test's own machine.
    pub redis: Redis,
}

impl Pair {
    /// The floating address.
    pub const ADDRESS: &str = "192.0.2.10";
    /// The test's own address.
    pub const PROXY: &str = "192.0.2.1";

    /// Call it as root, in a network namespace. It gives `None` if a program is missing.
    /// `more` is added to each node's configuration.
    pub fn start(binary: &str, more: &str) -> Option<Self> {
        peer("keepalived").and(peer("curl"))?;
        shell(&format!(
            "ip link add nowhere type bridge; ip link add lan up address 02:00:00:00:00:01 type bridge
             ip address add {}/24 dev lan
             ip address add 192.0.2.5/24 dev lan; ip route add default dev lan",
            Self::PROXY
        ));
        let redis = Redis::start(include_str!("../../../config/pair/redis.conf"))?;
        let first = Node::start(binary, more, 1);
        first.wait_for("standby", 0);
        let second = Node::start(binary, more, 2);
        Some(Self {
            nodes: [first, second],
            redis,
        })
    }

    /// Sends an ng request to the floating address until it has a reply.
    pub fn request(&self, request: &Value) -> Value {
        let socket = UdpSocket::bind((Self::PROXY, 0)).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_millis(500)))
            .unwrap();
        let cookie = format!("{:?} ", std::time::UNIX_EPOCH.elapsed().unwrap());
        let (mut reply, mut length) = (vec![0; 65_536], 0);
        wait_until("an ng reply", || {
            let _ = socket.send_to(
                format!("{cookie}{request}").as_bytes(),
                (Self::ADDRESS, 2223),
            );
            socket.recv(&mut reply).map(|it| length = it).is_ok()
        });
        serde_json::from_slice(&reply[cookie.len()..length]).unwrap()
    }
}

impl Node {
    fn start(binary: &str, more: &str, number: u8) -> Self {
        let (host, folder, port) = (
            Host::start(),
            TempDir::new().unwrap(),
            format!("node{number}"),
        );
        shell(&format!(
            "ip link add {port} up type veth peer name eth0 netns {}",
            host.id()
        ));
        host.shell(&format!(
            "ip link set eth0 up; ip address add 192.0.2.1{number}/24 dev eth0"
        ));
        let config = include_str!("../../../config/pair/amrd.toml").replace("/var/log/amrd/", "");
        fs::write(
            folder.path().join("amrd.toml"),
            format!("{config}token = '{TOKEN}'\n{more}"),
        )
        .unwrap();
        fs::write(
            folder.path().join("keepalived.conf"),
            include_str!("../../../config/pair/keepalived.conf"),
        )
        .unwrap();
        let mut node = Self {
            amrd: None,
            keepalived: None,
            port,
            host,
            binary: binary.into(),
            folder,
        };
        node.boot();
        node
    }

    /// Starts a node that is dead.
    pub fn boot(&mut self) {
        self.host
            .shell(&format!("ip address flush to {}", Pair::ADDRESS));
        self.reconnect();
        let mut amrd = self.host.command(&self.binary);
        amrd.args(["run", "--config", "amrd.toml"])
            .env("RUNTIME_DIRECTORY", self.folder.path());
        self.amrd
            .insert(Process::spawn(amrd.current_dir(&self.folder)))
            .wait_for_line("standing by");
        self.start_keepalived();
    }

    /// Starts keepalived, once it has been stopped.
    pub fn start_keepalived(&mut self) {
        let mut command = self.host.command(peer("keepalived").unwrap());
        command.args(["--dont-fork", "--log-console", "--no-syslog", "--vrrp"]);
        for (option, file) in [
            ("-f", "keepalived.conf"),
            ("-p", "main.pid"),
            ("-r", "vrrp.pid"),
        ] {
            command.arg(option).arg(self.folder.path().join(file));
        }
        self.keepalived
            .insert(Process::spawn(&mut command))
            .wait_for_line("Entering BACKUP STATE");
    }

    /// As before maintenance: it gives the address up, and says so.
    pub fn stop_keepalived(&mut self) {
        if let Some(mut keepalived) = self.keepalived.take() {
            keepalived.signal("TERM");
            keepalived.wait();
        }
    }

    /// It goes on running, with its link up, and nothing reaches it or leaves it.
    pub fn cut_off(&self) {
        shell(&format!("ip link set {} master nowhere", self.port));
    }

    /// Undoes that.
    pub fn reconnect(&self) {
        shell(&format!("ip link set {} master lan", self.port));
    }

    /// As in a power cut: nobody is told anything.
    pub fn kill(&mut self) {
        self.cut_off();
        self.amrd = None;
        self.stop_keepalived();
    }

    /// A route of its API.
    pub fn get(&self, path: &str) -> String {
        let header = format!("Authorization: Bearer {TOKEN}");
        let url = format!("http://127.0.0.1:8867{path}");
        Process::run(
            self.host
                .command("curl")
                .args(["-s", "--noproxy", "*", "-H", &header, &url]),
        )
    }

    /// The metric `amrd_state_` with this ending.
    pub fn state(&self, name: &str) -> u64 {
        let (metrics, start) = (self.get("/metrics"), format!("amrd_state_{name} "));
        let value = metrics.lines().find_map(|line| line.strip_prefix(&start));
        value
            .unwrap_or_else(|| panic!("{metrics}"))
            .parse()
            .unwrap()
    }

    /// Waits until that metric has this value.
    #[track_caller]
    pub fn wait_for(&self, name: &str, value: u64) {
        wait_until(&format!("{name} of {} to be {value}", self.port), || {
            std::thread::sleep(Duration::from_millis(50));
            self.state(name) == value
        });
    }

    /// Its call records, from all of its lives.
    pub fn records(&self) -> Vec<Value> {
        let text = fs::read_to_string(self.folder.path().join("calls.jsonl")).unwrap();
        text.lines().flat_map(serde_json::from_str).collect()
    }
}

impl Drop for Node {
    /// Killed outright, keepalived would leave its child running.
    fn drop(&mut self) {
        if let Some(keepalived) = &mut self.keepalived {
            keepalived.signal("TERM");
            keepalived.wait();
        }
    }
}
