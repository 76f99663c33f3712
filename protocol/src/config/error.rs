//! Mistakes and warnings, each with its place in the config.

use std::fmt::{self, Write as _};

/// Why a config was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", Placed(.place, .message))]
pub struct ConfigError {
    /// Where the mistake is.
    pub place: Place,
    /// The value at fault and the fix.
    pub message: String,
}

impl ConfigError {
    /// A mistake in the value at hand. Callers add its place on the way out, with [`Self::within`].
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            place: Place::default(),
            message: message.into(),
        }
    }

    /// `name` is not one of the `known` names of this `kind`.
    pub fn unknown(kind: &str, name: &str, known: &[&str]) -> Self {
        let fix = match nearest(name, known) {
            Some(near) => format!("did you mean {}?", Quoted(near)),
            None => format!("use one of: {}", Listed(known)),
        };
        Self::new(format!("unknown {kind} {}; {fix}", Quoted(name)))
    }

    /// The same mistake, seen from one level further out.
    #[must_use]
    #[cold]
    pub fn within(mut self, step: impl Into<Step>) -> Self {
        self.place.0.insert(0, step.into());
        self
    }
}

/// Returns a [`ConfigError`] with a formatted message, at the given step or two if there are any.
macro_rules! refuse {
    (at [$outer:expr, $inner:expr], $($message:tt)+) => {{
        let error = $crate::config::ConfigError::new(format!($($message)+));
        return Err(error.within($inner).within($outer));
    }};
    (at $step:expr, $($message:tt)+) => {
        return Err($crate::config::ConfigError::new(format!($($message)+)).within($step))
    };
    ($($message:tt)+) => {
        return Err($crate::config::ConfigError::new(format!($($message)+)))
    };
}
pub(super) use refuse;

pub(super) type Checked<T> = Result<T, ConfigError>;

/// [`ConfigError::within`] for results.
pub(super) trait Within {
    fn within(self, step: impl Into<Step>) -> Self;
}

impl<T> Within for Checked<T> {
    fn within(self, step: impl Into<Step>) -> Self {
        self.map_err(|error| error.within(step))
    }
}

/// A setting that is legal but unwise.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// Where the setting is, or would be.
    pub place: Place,
    /// What will happen and the fix.
    pub message: String,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Placed(&self.place, &self.message).fmt(f)
    }
}

/// The way from the top of a document to one value, shown as `budgets[2].rpm`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place(pub Vec<Step>);

/// One level of a [`Place`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// A key of a mapping.
    Key(String),
    /// A position in a list, from 0.
    Index(usize),
}

impl From<&str> for Step {
    fn from(key: &str) -> Self {
        Self::Key(key.to_owned())
    }
}

impl From<usize> for Step {
    fn from(index: usize) -> Self {
        Self::Index(index)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_bare =
            |key: &str| (1..=QUOTED_CHARS).contains(&key.len()) && key.chars().all(is_word);
        self.0
            .iter()
            .enumerate()
            .try_for_each(|(depth, step)| match step {
                Step::Index(index) => write!(f, "[{index}]"),
                Step::Key(key) if !is_bare(key) => write!(f, "[{}]", Quoted(key)),
                Step::Key(key) if depth == 0 => f.write_str(key),
                Step::Key(key) => write!(f, ".{key}"),
            })
    }
}

/// Whether `c` needs no quoting in a place or a metric name.
pub(super) fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '-' | '_')
}

struct Placed<'a>(&'a Place, &'a str);

impl fmt::Display for Placed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self(place, message) if place.0.is_empty() => f.write_str(message),
            Self(place, message) => write!(f, "{place}: {message}"),
        }
    }
}

const QUOTED_CHARS: usize = 80;

/// The user's text, escaped and cut short, so that it can neither forge nor flood a log line.
pub(super) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: String = self.0.chars().take(QUOTED_CHARS).collect();
        write!(f, "{shown:?}")?;
        if shown.len() < self.0.len() {
            f.write_char('…')?;
        }
        Ok(())
    }
}

/// The first few of a list of checked names.
pub(super) struct Listed<'a>(pub &'a [&'a str]);

impl fmt::Display for Listed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.split_at_checked(12) {
            Some((shown, rest @ [_, ..])) => {
                write!(f, "{} and {} more", shown.join(", "), rest.len())
            }
            _ => f.write_str(&self.0.join(", ")),
        }
    }
}

/// The known name that `name` is most likely a slip for, ignoring case and punctuation.
pub(super) fn nearest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let letters = |name: &str| -> String {
        let letters = name.chars().filter(|c| c.is_alphanumeric());
        letters
            .take(QUOTED_CHARS)
            .map(|c| c.to_ascii_lowercase())
            .collect()
    };
    let typed = letters(name);
    let distances = known.iter().filter_map(|&candidate| {
        let meant = letters(candidate);
        let distance = strsim::osa_distance(&typed, &meant);
        let length = meant.chars().count();
        let extends = typed.len().min(length) >= 3
            && (typed.starts_with(&meant) || meant.starts_with(&typed));
        (extends || distance <= length / 3).then_some((distance, candidate))
    });
    distances.min().map(|(_, candidate)| candidate)
}
