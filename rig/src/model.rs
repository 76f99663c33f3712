//! The stand-in model server of the docs' example.

use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use anyhow::Result;

use crate::{Port, Process};

const SCRIPT: &str = include_str!("../../examples/model_server.py");

/// A running one. It needs `python3`.
#[derive(Debug)]
pub struct ModelServer {
    port: Port,
    _process: Process,
}

impl ModelServer {
    /// Starts one on loopback.
    pub fn start() -> Result<Self> {
        let port = Port::reserve()?;
        let process = Process::start("the model server", |_| {
            let mut command = Command::new("python3");
            command.args(["-c", SCRIPT, &port.address().port().to_string()]);
            Ok(command)
        })?;
        process.wait_ready(|| Ok(TcpStream::connect(port.address())?))?;
        Ok(Self {
            port,
            _process: process,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }
}
