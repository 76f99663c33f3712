//! Reads a config file into what the filter would make of it.

mod document;
mod manifest;
mod syntax;
mod tree;

use std::path::Path;

use anyhow::{Context, bail};
use tidegate_protocol::config::Config;

pub use document::Document;

/// A config that has passed the filter's own checks.
pub struct Loaded {
    /// The checked config.
    pub config: Config,
    /// The config as the filter takes it, out of any manifest around it.
    pub json: serde_json::Value,
    /// The config as written, to find the line of a warning.
    pub document: Document,
}

/// Reads and checks the config in a file. Several copies of one config count as one.
pub fn config(path: &Path) -> anyhow::Result<Loaded> {
    let mut configs = configs(path)?.into_iter();
    let first = configs.next().context("the file holds no config")?;
    if let Some(other) = configs.find(|other| other.config != first.config) {
        bail!(
            "{} and {} are different configs; put the one to use in a file of its own",
            first.document,
            other.document
        );
    }
    Ok(first)
}

/// Reads and checks every config in a file, of which there is at least one.
pub fn configs(path: &Path) -> anyhow::Result<Vec<Loaded>> {
    let check = |document: Document| {
        let json = document.to_json()?;
        let config = Config::from_json(json.to_string().as_bytes());
        let config = config.map_err(|error| document.locate(&error))?;
        Ok(Loaded {
            config,
            json,
            document,
        })
    };
    manifest::configs(Document::read_all(path)?)?
        .into_iter()
        .map(check)
        .collect()
}
