//! A real `tidegate-gossip` process, at addresses that outlast it.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use tidegate_protocol::status::{NoticeKind, Status};

use crate::process::without_settings;
use crate::{Port, Process, http, wait_until};

/// One region's endpoint. Changes to its public fields take effect at the next start.
#[derive(Debug)]
pub struct Endpoint {
    /// The region that it serves.
    pub region: String,
    /// Its fleet's name.
    pub fleet: String,
    /// The key that it signs with.
    pub key: String,
    /// The length of its epochs.
    pub epoch: Duration,
    /// Its peers' names, and where it reaches them.
    pub peers: Vec<(String, SocketAddr)>,
    /// Where it reaches its twin, if the region runs a standby.
    pub twins: Vec<SocketAddr>,
    binary: PathBuf,
    listen: Port,
    admin: Port,
    process: Option<Process>,
}

impl Endpoint {
    /// One that has its addresses, but no peers, and is not running.
    pub fn new(binary: &Path, region: &str, key: &str) -> Result<Self> {
        Ok(Self {
            region: region.to_owned(),
            fleet: "default".to_owned(),
            key: key.to_owned(),
            epoch: Duration::from_secs(1),
            peers: Vec::new(),
            twins: Vec::new(),
            binary: binary.to_owned(),
            listen: Port::reserve()?,
            admin: Port::reserve()?,
            process: None,
        })
    }

    /// Another endpoint of the same region, which is not running. Each becomes the other's twin.
    pub fn twin(&mut self) -> Result<Self> {
        let twin = Self {
            fleet: self.fleet.clone(),
            epoch: self.epoch,
            peers: self.peers.clone(),
            twins: vec![self.address()],
            ..Self::new(&self.binary, &self.region, &self.key)?
        };
        self.twins.push(twin.address());
        Ok(twin)
    }

    /// Kills it if it runs, starts it, and returns once it answers. It is not sealing yet.
    pub fn start(&mut self) -> Result<()> {
        self.kill();
        let process = Process::start(&format!("the endpoint of {}", self.region), |_| {
            let mut command = without_settings(&self.binary);
            command
                .env("TIDEGATE_KEY", &self.key)
                .args(["--region", &self.region, "--fleet", &self.fleet])
                .args(["--listen", &self.address().to_string()])
                .args(["--admin", &self.admin().to_string()])
                .args(["--epoch", &format!("{}ms", self.epoch.as_millis())]);
            for (name, address) in &self.peers {
                command.args(["--peer", &format!("{name}=http://{address}")]);
            }
            for address in &self.twins {
                command.args(["--twin", &format!("http://{address}")]);
            }
            Ok(command)
        })?;
        process.wait_ready(|| self.status())?;
        self.process = Some(process);
        Ok(())
    }

    /// Starts it again from another `binary`, as an upgrade does.
    pub fn restart_as(&mut self, binary: &Path) -> Result<()> {
        binary.clone_into(&mut self.binary);
        self.start()
    }

    /// Ends it with SIGTERM, once it has handed over.
    pub fn stop(&mut self) -> Result<()> {
        self.process.take().context("it does not run")?.terminate()
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Where proxies and peers call it.
    pub fn address(&self) -> SocketAddr {
        self.listen.address()
    }

    /// Where it serves its page, its status and its metrics.
    pub fn admin(&self) -> SocketAddr {
        self.admin.address()
    }

    /// Its picture of the fleet.
    pub fn status(&self) -> Result<Status> {
        serde_json::from_str(&http::get(self.admin(), "/v1/status")?)
            .with_context(|| format!("cannot read the status of {}", self.region))
    }

    /// Waits until its status has a notice of this kind.
    pub fn wait_for_notice(&self, kind: NoticeKind) -> Result<()> {
        wait_until(&format!("{kind:?}"), || {
            Ok(self.status()?.notices.iter().any(|it| it.kind == kind))
        })
    }

    /// The process, unless it has been killed or was never started.
    pub fn process(&self) -> Option<&Process> {
        self.process.as_ref()
    }
}
