//! Runs the built binary on loopback.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::NamedTempFile;
use tidegate_protocol::status::{NoticeKind, Problem, ProblemKind, Reach, Status};
use tokio::net::TcpSocket;

use crate::client::{self, KEY};

pub const ANY_PORT: &str = "127.0.0.1:0";

/// The binary, with no flags and no environment.
pub fn bare() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tidegate-gossip"));
    command.env_clear();
    command
}

/// An endpoint with the usual key, short epochs and free ports. Flags override any of that.
pub fn endpoint(region: &str) -> Command {
    let mut command = bare();
    command.envs([
        ("TIDEGATE_KEY", KEY),
        ("TIDEGATE_REGION", region),
        ("TIDEGATE_LISTEN", ANY_PORT),
        ("TIDEGATE_ADMIN", ANY_PORT),
        ("TIDEGATE_EPOCH", "500ms"),
    ]);
    command
}

/// Runs two endpoints, `eu` and `us`, that are each other's peers.
pub fn pair(eu: &mut Command, us: &mut Command) -> (Running, Running) {
    let port = Reserved::new();
    let eu = Running::start(eu.args(["--peer", &port.peer("us")]));
    us.args(["--listen", &port.address().to_string()]);
    let us = Running::start(us.args(["--peer", &format!("eu=http://{}", eu.listen)]));
    (eu, us)
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + client::PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        sleep(Duration::from_millis(20));
    }
}

/// A port that refuses connections, and that no other test is given. An endpoint may still bind it.
pub struct Reserved(TcpSocket);

impl Reserved {
    pub fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(ANY_PORT.parse().unwrap()).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// The value of a `--peer` that leads here.
    pub fn peer(&self, region: &str) -> String {
        format!("{region}=http://{}", self.address())
    }
}

/// An endpoint that is listening. Dropping it kills it.
pub struct Running {
    child: Logged,
    pub listen: SocketAddr,
    pub admin: SocketAddr,
}

struct Logged(Child, NamedTempFile);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let file = File::create(&log).unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file);
        let mut child = Logged(command.spawn().unwrap(), log);
        let line = wait_for("the endpoint to listen", || {
            assert_eq!(child.0.try_wait().unwrap(), None);
            child.events("listening").pop()
        });
        let address = |field: &str| line[field].as_str().unwrap().parse().unwrap();
        Self {
            child,
            listen: address("listen"),
            admin: address("admin"),
        }
    }

    pub fn log(&self) -> String {
        self.child.text()
    }

    /// The lines of the log with this message.
    pub fn events(&self, message: &str) -> Vec<Value> {
        self.child.events(message)
    }

    pub fn status(&self) -> Status {
        serde_json::from_slice(&client::get(self.admin, "/v1/status").body).unwrap()
    }

    /// The value of the series whose name ends in `name` and whose labels hold `label`.
    pub fn metric(&self, name: &str, label: &str) -> f64 {
        let (text, name) = (
            client::get(self.admin, "/metrics").text(),
            format!("{name}{{"),
        );
        let mut lines = text.lines();
        let line = lines.find(|line| line.contains(&name) && line.contains(label));
        line.unwrap().rsplit_once(' ').unwrap().1.parse().unwrap()
    }

    pub fn wait_to_hear(&self, peer: &str) {
        wait_for("a peer's records", || {
            let mut regions = self.status().regions.into_iter();
            regions.find(|region| region.name == peer && region.reach == Reach::Direct)
        });
    }

    /// Waits for a problem of this kind whose message holds `words`.
    pub fn wait_for_problem(&self, kind: ProblemKind, words: &str) -> Problem {
        wait_for(words, || {
            let mut problems = self.status().problems.into_iter();
            problems.find(|problem| problem.kind == kind && problem.message.contains(words))
        })
    }

    pub fn wait_for_notice(&self, kind: NoticeKind) {
        wait_for(&format!("{kind:?}"), || {
            let mut notices = self.status().notices.into_iter();
            notices.find(|notice| notice.kind == kind)
        });
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.0.id());
        let sent = Command::new("/bin/sh").args(["-c", &kill]).status();
        assert!(sent.unwrap().success());
    }

    pub fn exit(&mut self) -> ExitStatus {
        wait_for("the endpoint to exit", || self.child.0.try_wait().unwrap())
    }
}

impl Logged {
    fn text(&self) -> String {
        fs::read_to_string(&self.1).unwrap()
    }

    /// Fails on any whole line that is not JSON.
    fn events(&self, message: &str) -> Vec<Value> {
        let text = self.text();
        let whole = text
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        let lines = whole.map(|line| serde_json::from_str::<Value>(line).expect(&text));
        lines.filter(|line| line["message"] == message).collect()
    }
}

impl Drop for Logged {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
        if std::thread::panicking() {
            eprintln!("the endpoint's log:\n{}", self.text());
        }
    }
}
