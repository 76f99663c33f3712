//! `--field`: where a log has a field that goes by no usual name.

use std::str::FromStr;

use anyhow::{Context, bail};

use super::entry::{Entry, field_name};
use crate::simulate::fleet::sheet::quoted;

/// One `NAME=FIELD`.
#[derive(Clone)]
pub struct Mapping {
    written: String,
    /// Both as [`field_name`] spells them.
    name: String,
    field: String,
}

/// Those that no line has had yet are errors in the end.
pub struct Mappings(Vec<(Mapping, bool)>);

impl FromStr for Mapping {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let names = text.split_once('=').map(<[_; 2]>::from);
        let names = names.map(|names| names.map(field_name));
        let [name, field] = (names.filter(|names| !names.contains(&String::new())))
            .context("write a name and the log's field for it, such as host=request.host")?;
        // A field with several usual names is read by the surest one that a line has.
        let name = match &*name {
            "time" => "starttime".to_owned(),
            "host" => "authority".to_owned(),
            "status" => "responsecode".to_owned(),
            _ => name,
        };
        let written = text.to_owned();
        Ok(Self {
            written,
            name,
            field,
        })
    }
}

impl Mappings {
    pub fn new(mappings: &[Mapping]) -> Self {
        Self(mappings.iter().map(|it| (it.clone(), false)).collect())
    }

    /// The fields that may hold the time, by which a CSV header is known.
    pub fn times(&self) -> impl Iterator<Item = &str> {
        let times = self.0.iter().filter(|(it, _)| it.name == "starttime");
        times.map(|(it, _)| &*it.field)
    }

    pub fn apply(&mut self, entry: &mut Entry<'_>) {
        let mut found = Vec::new();
        for (Mapping { name, field, .. }, is_found) in &mut self.0 {
            if entry.has(&[field]) {
                *is_found = true;
                found.push((
                    name.clone(),
                    entry.get(&[field]).unwrap_or_default().to_owned(),
                ));
            }
        }
        entry.put_first(found);
    }

    pub fn check(&self) -> anyhow::Result<()> {
        match self.0.iter().find(|(_, is_found)| !is_found) {
            Some((Mapping { written, .. }, _)) => bail!(
                "--field {}: no line has that field; write a nested one with dots, as in request.host",
                quoted(written)
            ),
            None => Ok(()),
        }
    }
}
