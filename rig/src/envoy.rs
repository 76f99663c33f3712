//! A real Envoy process.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;
use std::{fs, thread};

use anyhow::{Context, Result};
use serde_json::Value;
use tokio::sync::Semaphore;

use crate::runtime::RUNTIME;
use crate::{Process, http};

const ADMIN_ADDRESS: &str = "admin-address";

/// An Envoy compiles the module on several threads as it starts. Many at once would starve those that
/// already serve, and be no sooner done.
static STARTING: LazyLock<Semaphore> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    Semaphore::new(cores.div_ceil(2))
});

/// How to run an Envoy.
#[derive(Clone, Debug)]
pub struct Launch {
    /// What errors call it.
    pub name: String,
    /// Its bootstrap, as YAML or JSON. It needs an admin listener; any port may be 0.
    pub bootstrap: String,
    /// How many worker threads it has.
    pub workers: usize,
    /// Its environment, which holds none of this process's `TIDEGATE_` variables.
    pub env: Vec<(String, String)>,
}

impl Launch {
    /// Two workers, and nothing added to the environment.
    pub fn new(bootstrap: impl Into<String>) -> Self {
        Self {
            name: "Envoy".to_owned(),
            bootstrap: bootstrap.into(),
            workers: 2,
            env: Vec::new(),
        }
    }

    /// Sets an environment variable.
    #[must_use]
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }
}

/// An Envoy that is serving. Dropping it kills it.
#[derive(Debug)]
pub struct Envoy {
    process: Process,
    admin: SocketAddr,
    listeners: Vec<(String, SocketAddr)>,
}

impl Envoy {
    /// Runs `binary`, and returns once its listeners take requests.
    pub fn start(binary: &Path, launch: &Launch) -> Result<Self> {
        let _turn = RUNTIME.block_on(STARTING.acquire())?;
        let process = Process::start(&launch.name, |folder| {
            // Envoy goes by the extension, and reads JSON as YAML too.
            let bootstrap = folder.join("bootstrap.yaml");
            fs::write(&bootstrap, &launch.bootstrap)?;
            let mut command = crate::process::without_settings(binary);
            command.envs(launch.env.iter().cloned());
            command.arg("--config-path").arg(bootstrap);
            add_flags(&mut command, folder, launch.workers);
            Ok(command)
        })?;
        let (admin, listeners) = process.wait_ready(|| {
            let admin = fs::read_to_string(process.folder().join(ADMIN_ADDRESS))?.parse()?;
            http::get(admin, "/ready")?;
            // Envoy can call itself ready before its workers have taken the listeners.
            let started = "listener_manager.workers_started";
            anyhow::ensure!(
                stats(admin, started)?.get(started) == Some(&1),
                "no workers"
            );
            Ok((admin, listeners(admin)?))
        })?;
        Ok(Self {
            process,
            admin,
            listeners,
        })
    }

    /// The address of its first listener.
    ///
    /// # Panics
    /// If it started without one.
    pub fn address(&self) -> SocketAddr {
        self.listeners[0].1
    }

    /// The address of the listener with this name.
    pub fn listener(&self, name: &str) -> Result<SocketAddr> {
        let found = self.listeners.iter().find(|(other, _)| other == name);
        Ok(found.with_context(|| format!("no listener {name}"))?.1)
    }

    /// The address of its admin interface.
    pub fn admin(&self) -> SocketAddr {
        self.admin
    }

    /// The counters and gauges whose names hold `part`.
    pub fn stats(&self, part: &str) -> Result<BTreeMap<String, u64>> {
        stats(self.admin, part)
    }

    /// The sum of those.
    pub fn total(&self, part: &str) -> Result<u64> {
        Ok(self.stats(part)?.into_values().sum())
    }

    /// The counter or gauge with this full name, if it exists yet.
    pub fn stat(&self, name: &str) -> Result<Option<u64>> {
        Ok(self.stats(name)?.remove(name))
    }

    /// Its own log, the filter's lines, and any access log that goes to standard output.
    pub fn log(&self) -> String {
        self.process.log()
    }

    /// Whether the module has trapped. Envoy then fails open, so no client would notice.
    pub fn has_trapped(&self) -> bool {
        let is_trap = |line: &str| line.contains("Function: proxy_") && line.contains(" failed");
        self.log().lines().any(is_trap)
    }

    /// The process.
    pub fn process(&self) -> &Process {
        &self.process
    }
}

fn add_flags(command: &mut Command, folder: &Path, workers: usize) {
    command
        .arg("--admin-address-path")
        .arg(folder.join(ADMIN_ADDRESS))
        .args(["--concurrency", &workers.to_string()])
        .args(["--disable-hot-restart", "--file-flush-interval-msec", "100"])
        .args(["--log-level", "warn", "--component-log-level", "wasm:info"]);
}

fn stats(admin: SocketAddr, part: &str) -> Result<BTreeMap<String, u64>> {
    // The filter is a regular expression in a query. A dot needs escaping in neither, and is found
    // wherever the character that it stands in for is.
    let pattern = part.replace(|c: char| !c.is_ascii_alphanumeric(), ".");
    let page = http::get(admin, &format!("/stats?filter={pattern}"))?;
    let rows = page.lines().filter_map(|line| {
        let (name, value) = line.rsplit_once(": ")?;
        Some((name.to_owned(), value.parse().ok()?))
    });
    Ok(rows.filter(|(name, _)| name.contains(part)).collect())
}

fn listeners(admin: SocketAddr) -> Result<Vec<(String, SocketAddr)>> {
    let page: Value = serde_json::from_str(&http::get(admin, "/listeners?format=json")?)?;
    let rows = page["listener_statuses"].as_array().into_iter().flatten();
    rows.map(|row| {
        let port = &row["local_address"]["socket_address"]["port_value"];
        let port = port.as_u64().context("a listener has no port")?;
        let name = row["name"].as_str().unwrap_or_default().to_owned();
        Ok((name, SocketAddr::new(admin.ip(), port.try_into()?)))
    })
    .collect()
}
