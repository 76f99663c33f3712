use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use tidegate_protocol::Digest;

/// A StatefulSet's name, with the 11 characters of a revision, must fit in a label's 63.
const LONGEST_DERIVED: usize = 52;

/// A name that Kubernetes takes for an object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Name(String);

/// One `KEY=VALUE` of a pod's labels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub(super) key: String,
    pub(super) value: String,
}

/// Why Kubernetes would refuse a text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// It is no [`Name`].
    #[error(
        "Kubernetes needs up to 253 lower-case letters, digits, '-' and '.', \
         in parts that begin and end with a letter or a digit"
    )]
    Name,
    /// It is no namespace's name.
    #[error(
        "a namespace has up to 63 lower-case letters, digits and '-', \
         and begins and ends with a letter or a digit"
    )]
    Namespace,
    /// It is no [`Label`].
    #[error("write one label of the gateway's pods as KEY=VALUE, such as istio=ingressgateway")]
    Label,
}

impl Name {
    /// Parses the narrower kind of name that a namespace has.
    pub fn namespace(text: &str) -> Result<Self, NameError> {
        is_dns_label(text)
            .then(|| Self(text.into()))
            .ok_or(NameError::Namespace)
    }

    /// `text` if every kind of object takes it, and otherwise a likeness that no other text shares.
    pub(super) fn derive(text: &str) -> Self {
        if text.len() <= LONGEST_DERIVED && is_dns_label(text) {
            return Self(text.into());
        }
        let hash = &Digest::of(text).to_string()[..8];
        let mut likeness = text
            .to_ascii_lowercase()
            .replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        likeness.truncate(LONGEST_DERIVED - hash.len() - 1);
        Self(format!("{}-{hash}", likeness.trim_end_matches('-')))
    }

    /// What a StatefulSet of this name calls one of its pods.
    pub(super) fn of_pod(&self, ordinal: usize) -> Self {
        Self(format!("{self}-{ordinal}"))
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let valid = text.len() <= 253 && text.split('.').all(is_dns_label);
        valid.then(|| Self(text.into())).ok_or(NameError::Name)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for Label {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let (key, value) = text.split_once('=').ok_or(NameError::Label)?;
        let valid_key = match key.split_once('/') {
            Some((prefix, name)) => prefix.parse::<Name>().is_ok() && is_word(name, "-_."),
            None => is_word(key, "-_."),
        };
        let valid = valid_key && (value.is_empty() || is_word(value, "-_."));
        let (key, value) = (key.into(), value.into());
        valid.then_some(Self { key, value }).ok_or(NameError::Label)
    }
}

fn is_dns_label(text: &str) -> bool {
    is_word(text, "-") && !text.contains(char::is_uppercase)
}

/// Up to 63 letters, digits and `marks`, with no mark at either end.
fn is_word(text: &str, marks: &str) -> bool {
    let plain = |c: char| c.is_ascii_alphanumeric();
    text.len() <= 63
        && text.starts_with(plain)
        && text.ends_with(plain)
        && text.chars().all(|c| plain(c) || marks.contains(c))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn derived_names_are_valid_and_stay_apart() {
        let long = "x".repeat(252);
        let regions = [
            "eu-west",
            "EU-West",
            "eu_west",
            "eu.west",
            "eu-west-",
            "-",
            &long,
            &long[1..],
        ];
        let names = regions.map(|region| Name::derive(&format!("tidegate-{region}")).0);
        assert_eq!(names[0], "tidegate-eu-west");
        assert!(
            names
                .iter()
                .all(|name| is_dns_label(name) && name.len() <= LONGEST_DERIVED)
        );
        assert_eq!(BTreeSet::from_iter(&names).len(), regions.len());
    }

    #[test]
    fn what_kubernetes_refuses_is_refused() {
        for text in ["", "Edge", "edge_1", "-edge", "edge.", "$(X)", "a\nb"] {
            assert_eq!(text.parse::<Name>(), Err(NameError::Name), "{text:?}");
        }
        assert!("edge.tls".parse::<Name>().is_ok());
        assert_eq!(Name::namespace("edge.tls"), Err(NameError::Namespace));
        for text in ["istio", "=edge", "istio=*", "a=b,c=d", "a/b/c=d"] {
            assert_eq!(text.parse::<Label>(), Err(NameError::Label), "{text:?}");
        }
        assert!("app.kubernetes.io/name=Edge_1".parse::<Label>().is_ok());
    }
}
