//! A YAML or JSON document that remembers its lines, so that a mistake can be found in the file.

use std::io::Write;
use std::path::Path;
use std::rc::Rc;
use std::{fmt, io};

use anyhow::{Context, anyhow, bail};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tidegate_protocol::config::{ConfigError, Place, Step, Warning, lenient};

use super::syntax;
use super::tree::Node;
use crate::text;

/// One document of a file, or a part of one. Shown as `FILE:LINE`.
pub struct Document {
    pub(super) file: Rc<str>,
    pub(super) root: Node,
}

impl Document {
    /// Reads a file of one document. `-` is standard input.
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        match <[Self; 1]>::try_from(Self::read_all(path)?) {
            Ok([document]) => Ok(document),
            Err(all) => bail!(
                "{}: there are {} documents; keep one",
                path.display(),
                all.len()
            ),
        }
    }

    /// Reads a file's documents, of which there is at least one.
    pub(super) fn read_all(path: &Path) -> anyhow::Result<Vec<Self>> {
        let is_stdin = path == Path::new("-");
        let file = Rc::<str>::from(if is_stdin {
            "<stdin>".into()
        } else {
            path.to_string_lossy()
        });
        let text = text::read(path).with_context(|| format!("cannot read {file}"))?;
        if let Some(line) = text.lines().position(|line| line.contains('\u{fffd}')) {
            bail!(
                "{file}:{}: this line is not UTF-8; save the file as UTF-8",
                line + 1
            );
        }
        let roots = syntax::parse(&text, path).map_err(|error| anyhow!("{file}:{error}"))?;
        if roots.is_empty() {
            bail!("{file}: the file is empty");
        }
        let document = |root| Self {
            file: file.clone(),
            root,
        };
        Ok(roots.into_iter().map(document).collect())
    }

    /// Reads a `T` by the same rules as a config.
    pub fn parse<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        lenient::from_json(self.to_json()?.to_string().as_bytes())
            .map_err(|error| self.locate(&error))
    }

    pub(super) fn to_json(&self) -> anyhow::Result<Value> {
        self.root.to_json().map_err(|error| self.locate(&error))
    }

    /// A warning for each value that may not be what was meant, in a way that the filter cannot see.
    ///
    /// A template's unset variable leaves a key with no value, and `mode:` would then enforce a
    /// budget that was meant to be in shadow. A version such as 2.10 arrives as the number 2.1.
    pub fn slips(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        self.root
            .for_each_scalar(&mut Vec::new(), &mut |steps, value| {
                let field = steps.iter().rfind(|step| matches!(step, Step::Key(_)));
                let is_text = ["is", "not", "except"]
                    .iter()
                    .any(|&it| field == Some(&it.into()));
                let message = match value.as_f64() {
                    _ if value.is_null() => {
                        "this has no value, so it counts as left out; give it one or remove it"
                            .into()
                    }
                    Some(number) if is_text && value.is_f64() => {
                        format!(
                            "this is a number, so it matches only \"{number}\"; put it in quotes"
                        )
                    }
                    _ => return,
                };
                let place = Place(steps.to_vec());
                warnings.push(Warning { place, message });
            });
        warnings
    }

    /// Writes warnings to standard error, each led by its file and line.
    pub fn warn(&self, warnings: &[Warning]) {
        self.remark("warning", warnings);
    }

    /// The same for notes, which ask for no change.
    pub fn note(&self, notes: &[Warning]) {
        self.remark("note", notes);
    }

    fn remark(&self, label: &str, remarks: &[Warning]) {
        for remark in remarks {
            let position = self.position(&remark.place);
            // With nobody reading them, the result is still wanted.
            let _ = writeln!(io::stderr(), "{label}: {position}: {remark}");
        }
    }

    fn position(&self, place: &Place) -> String {
        format!("{}:{}", self.file, self.root.line_of(&place.0))
    }

    /// The mistake, led by its file and line.
    pub fn locate(&self, error: &ConfigError) -> anyhow::Error {
        // Text pasted from a web page looks right, but YAML takes these as part of a word.
        let hint = if error.message.contains(r"\u{a0}") {
            r" (\u{a0} is a no-break space; retype it as a plain one)"
        } else {
            ""
        };
        anyhow!("{}: {error}{hint}", self.position(&error.place))
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.position(&Place::default()))
    }
}
