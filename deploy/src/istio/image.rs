use std::fmt;
use std::str::FromStr;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// An image in a registry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Image {
    repository: String,
    tag: Option<String>,
    digest: Option<String>,
}

/// A text that is not an [`Image`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "write an image as REPOSITORY[:TAG][@sha256:DIGEST] with the repository in lower case, \
     such as registry.example.com/tidegate:{VERSION}"
)]
pub struct ImageError;

impl Image {
    /// Stands where the user's own registry must go.
    pub(super) fn placeholder() -> Self {
        Self {
            repository: "registry.example.com/tidegate".into(),
            tag: Some(VERSION.into()),
            digest: None,
        }
    }

    /// The endpoint's image, if this is the filter's and the two were pushed side by side.
    pub(super) fn endpoint(&self) -> Self {
        self.sibling("gossip")
    }

    /// That of the module that reads response bodies, likewise.
    pub(super) fn for_bodies(&self) -> Self {
        match self.repository.strip_suffix("-body") {
            Some(_) => self.clone(),
            None => self.sibling("body"),
        }
    }

    fn sibling(&self, name: &str) -> Self {
        let family = (self.repository.strip_suffix("-body")).unwrap_or(&self.repository);
        let pinned_version = self.digest.as_ref().map(|_| VERSION.into());
        Self {
            repository: format!("{family}-{name}"),
            tag: self.tag.clone().or(pinned_version),
            digest: None,
        }
    }
}

impl FromStr for Image {
    type Err = ImageError;

    fn from_str(text: &str) -> Result<Self, ImageError> {
        let text = text.strip_prefix("oci://").unwrap_or(text);
        let (named, digest) = match text.split_once("@sha256:") {
            Some((named, digest)) => (named, Some(digest)),
            None => (text, None),
        };
        let (repository, tag) = match named.rsplit_once(':') {
            Some((repository, tag)) if !tag.contains('/') => (repository, Some(tag)),
            _ => (named, None),
        };
        let path = match repository.split_once('/') {
            Some((registry, path)) if registry.parse::<crate::Address>().is_ok() => path,
            _ => repository,
        };
        let is_word = |text: &str| {
            text.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
                && text
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        };
        let is_hash = |hash: &str| {
            hash.len() == 64 && hash.chars().all(|c| matches!(c, '0'..='9' | 'a'..='f'))
        };
        let valid = path.split('/').all(is_word)
            && !path.contains(char::is_uppercase)
            && tag.is_none_or(|tag| is_word(tag) && tag.len() <= 128)
            && digest.is_none_or(is_hash);
        let image = Self {
            repository: repository.into(),
            tag: tag.map(Into::into),
            digest: digest.map(Into::into),
        };
        valid.then_some(image).ok_or(ImageError)
    }
}

impl fmt::Display for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.repository)?;
        self.tag.iter().try_for_each(|tag| write!(f, ":{tag}"))?;
        self.digest
            .iter()
            .try_for_each(|digest| write!(f, "@sha256:{digest}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_endpoints_image_lies_beside_the_filters() {
        let digest = format!("@sha256:{}", "0".repeat(64));
        for (filter, endpoint) in [
            ("localhost:5000/tidegate", "localhost:5000/tidegate-gossip"),
            (
                "example.com/edge/tidegate:V2",
                "example.com/edge/tidegate-gossip:V2",
            ),
            (
                &format!("example.com/t:2{digest}"),
                "example.com/t-gossip:2",
            ),
            (
                &format!("example.com/t{digest}"),
                &format!("example.com/t-gossip:{VERSION}"),
            ),
        ] {
            let image: Image = format!("oci://{filter}").parse().unwrap();
            assert_eq!(image.to_string(), filter);
            assert_eq!(image.endpoint().to_string(), endpoint);
        }
    }

    #[test]
    fn what_no_registry_serves_is_refused() {
        for text in [
            "",
            "https://example.com/t.wasm",
            "example.com/T",
            "t:",
            "t@sha256:0",
            "$(X)",
            "a b",
        ] {
            assert_eq!(text.parse::<Image>(), Err(ImageError), "{text:?}");
        }
    }
}
