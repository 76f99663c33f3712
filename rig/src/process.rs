//! A child process that cannot outlive its parent.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use crate::{wait_for, wait_until};

/// Leads the child's process group, and ends it when its input closes. Only the parent holds the
/// other end of that pipe, so this works after SIGKILL too, and whichever thread started the child.
const WATCHDOG: &str = r#"read -r _; rm -rf -- "$1"; kill -s KILL 0"#;

/// How many lines of a log go with an error.
const TAIL: usize = 25;

/// A running program with its output captured. Dropping it kills the program and its descendants.
#[derive(Debug)]
pub struct Process {
    name: String,
    child: Mutex<Child>,
    watchdog: Child,
    folder: TempDir,
}

impl Process {
    /// Runs the command that `build` returns. `build` gets a folder that lasts as long as the process.
    pub fn start(name: &str, build: impl FnOnce(&Path) -> Result<Command>) -> Result<Self> {
        let folder = TempDir::with_prefix("tidegate-").context("cannot make a temporary folder")?;
        let mut command = build(folder.path())?;
        let log = File::create(log_path(&folder))?;
        command.stdin(Stdio::null());
        command.stdout(log.try_clone()?).stderr(log);

        let mut watchdog = Command::new("/bin/sh")
            .args(["-c", WATCHDOG, "tidegate-watchdog"])
            .arg(folder.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .context("cannot run /bin/sh")?;
        match command.process_group(watchdog.id().cast_signed()).spawn() {
            Ok(child) => Ok(Self {
                name: name.to_owned(),
                child: Mutex::new(child),
                watchdog,
                folder,
            }),
            Err(error) => {
                watchdog.wait()?;
                let program = command.get_program().display();
                Err(error).context(format!("cannot run {program} for {name}"))
            }
        }
    }

    /// The program's process id.
    pub fn id(&self) -> u32 {
        self.child.lock().expect("no holder panics").id()
    }

    /// Stops it for good with its sockets open, so that callers get silence, as from a lost host.
    pub fn freeze(&self) -> Result<()> {
        self.signal("STOP")
    }

    /// Sends it SIGTERM, and waits until it has ended.
    pub fn terminate(&self) -> Result<()> {
        self.signal("TERM")?;
        wait_until(&format!("{} to end", self.name), || {
            Ok(self.check_alive().is_err())
        })
    }

    /// All that it has written to its standard output and error.
    pub fn log(&self) -> String {
        let bytes = fs::read(log_path(&self.folder)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Fails, with the end of the log, if the program has exited.
    pub fn check_alive(&self) -> Result<()> {
        let exit = self.child.lock().expect("no holder panics").try_wait()?;
        match exit {
            Some(status) => bail!("it ended with {status}. {}", self.tail()),
            None => Ok(()),
        }
    }

    /// Polls `probe` until it succeeds, and fails at once if the program exits first.
    pub fn wait_ready<T>(&self, mut probe: impl FnMut() -> Result<T>) -> Result<T> {
        let mut last_error = None;
        let ready = wait_for("it to be ready", || {
            last_error = None;
            self.check_alive()?;
            Ok(probe().map_err(|error| last_error = Some(error)).ok())
        });
        ready.with_context(|| match last_error {
            Some(error) => format!("{} did not start: {error:#}. {}", self.name, self.tail()),
            None => format!("{} did not start", self.name),
        })
    }

    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    fn signal(&self, signal: &str) -> Result<()> {
        let kill = format!("kill -s {signal} {}", self.id());
        let status = Command::new("/bin/sh").args(["-c", &kill]).status()?;
        ensure!(status.success(), "cannot signal {}", self.name);
        Ok(())
    }

    fn tail(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(TAIL)..].join("\n");
        format!("The log of {} ends:\n{tail}\n", self.name)
    }
}

/// A command that the user's own Tidegate settings, such as real peers or keys, do not reach.
pub(crate) fn without_settings(program: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"TIDEGATE_") || name == "POD_NAME" {
            command.env_remove(name);
        }
    }
    command
}

fn log_path(folder: &TempDir) -> PathBuf {
    folder.path().join("output.log")
}

impl Drop for Process {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("{}", self.tail());
        }
        // An error here means that the process is gone already.
        if let Ok(child) = self.child.get_mut() {
            let _ = child.kill();
            let _ = child.wait();
        }
        // Waiting closes the watchdog's input.
        let _ = self.watchdog.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Process {
        Process::start("the script", |_| {
            let mut command = Command::new("/bin/sh");
            command.args(["-c", script]);
            Ok(command)
        })
        .unwrap()
    }

    #[test]
    fn an_early_exit_is_reported_with_its_log() {
        let process = shell("echo no such cluster >&2; exit 3");
        let error = process.wait_ready::<()>(|| bail!("not yet")).unwrap_err();
        let message = format!("{error:#}");
        assert!(message.contains("exit status: 3"), "{message}");
        assert!(message.contains("no such cluster"), "{message}");
    }

    #[test]
    fn the_watchdog_alone_ends_the_program_and_removes_its_folder() {
        let mut process = shell("exec sleep 600");
        process.check_alive().unwrap();
        drop(process.watchdog.stdin.take());
        wait_until("the end", || Ok(process.check_alive().is_err())).unwrap();
        assert!(!process.folder().exists());
    }

    #[test]
    fn a_missing_program_is_named() {
        let error = Process::start("Envoy", |folder| Ok(Command::new(folder.join("absent"))));
        assert!(error.unwrap_err().to_string().contains("absent for Envoy"));
    }
}
