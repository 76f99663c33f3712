//! Runs the built `tidegate` on files of a test's own.

use std::ffi::OsStr;
use std::process::{Command, Output};

use tempfile::TempDir;

/// The checkout's top folder, where commands run.
pub const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

pub fn command(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tidegate"));
    command
        .args(args)
        .current_dir(ROOT)
        .env_remove("TIDEGATE_KEY");
    command
}

pub fn tidegate(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Ran {
    command(args).output().unwrap().into()
}

/// What a user saw.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Ran {
    /// The standard output of a run that must have succeeded.
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }

    /// The standard error of a run that must have ended in an error or a usage error, not a panic.
    #[track_caller]
    pub fn fails(self) -> String {
        assert!(matches!(self.code, Some(1 | 2)), "{self:#?}");
        self.stderr
    }
}

/// A folder that goes when the test ends.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Writes a file and returns its path.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(name);
        std::fs::write(&path, content).unwrap();
        path.to_str().unwrap().to_owned()
    }
}
