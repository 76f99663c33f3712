//! Bytes that pin a format. The filter's tests include this file too.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

/// The committed sample at `path` under the crate's `tests`.
///
/// With `TIDEGATE_WRITE_SAMPLES` set, a missing one is first written from `fresh`. None is ever
/// replaced, since a sample that follows the code proves nothing.
pub fn committed(path: &str, fresh: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests")
        .join(path);
    if std::env::var_os("TIDEGATE_WRITE_SAMPLES").is_some() && !path.exists() {
        let bytes = fresh();
        File::create_new(&path).unwrap().write_all(&bytes).unwrap();
    }
    fs::read(&path).unwrap_or_else(|error| {
        let path = path.display();
        panic!("{path}: {error}; to add a sample, run with TIDEGATE_WRITE_SAMPLES=1")
    })
}
