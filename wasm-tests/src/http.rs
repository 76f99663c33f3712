//! Requests and responses, as clients and origins see them.

use std::collections::BTreeMap;

/// The plugin that a request goes through unless it names another.
pub const DEFAULT_PLUGIN: &str = "tidegate";

/// An ordered header map. Names are lower case and may repeat; values are any bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Headers(pub(crate) Vec<(String, Vec<u8>)>);

impl Headers {
    /// The first value alone, which is all that Envoy gives a module that asks by name.
    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.values(name).next()
    }

    /// The first value, if it is UTF-8.
    pub fn text(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.get(name)?).ok()
    }

    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let named = self
            .0
            .iter()
            .filter(move |(n, _)| n.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.as_slice())
    }

    pub(crate) fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.add(name, value.as_ref());
        self
    }

    pub(crate) fn add(&mut self, name: &str, value: &[u8]) {
        self.0.push((name.to_ascii_lowercase(), value.to_vec()));
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.0.retain(|(n, _)| !n.eq_ignore_ascii_case(name));
    }

    /// The ABI's form: a count, every length, then every string with a NUL after it.
    pub(crate) fn to_abi(&self) -> Vec<u8> {
        let strings = || (self.0.iter()).flat_map(|(name, value)| [name.as_bytes(), value]);
        let numbers = std::iter::once(self.0.len()).chain(strings().map(<[u8]>::len));
        let mut bytes: Vec<u8> = numbers.flat_map(|n| (n as u32).to_le_bytes()).collect();
        for string in strings() {
            bytes.extend(string);
            bytes.push(0);
        }
        bytes
    }

    pub(crate) fn from_abi(bytes: &[u8]) -> Option<Self> {
        let mut headers = Self::default();
        let Some((count, rest)) = bytes.split_first_chunk() else {
            return Some(headers);
        };
        let (lengths, mut strings) =
            rest.split_at_checked(u32::from_le_bytes(*count) as usize * 8)?;
        let mut next = |length: &[u8; 4]| {
            let length = u32::from_le_bytes(*length) as usize;
            strings.split_off(..=length).map(|string| &string[..length])
        };
        for [name, value] in lengths.as_chunks().0.as_chunks().0 {
            headers.add(str::from_utf8(next(name)?).ok()?, next(value)?);
        }
        Some(headers)
    }
}

/// A client's request.
#[derive(Clone, Debug)]
pub struct Request {
    /// Whether a body is to follow its headers. No module is shown that.
    pub has_body: bool,
    pub(crate) plugin: String,
    pub(crate) headers: Headers,
    pub(crate) properties: BTreeMap<String, Vec<u8>>,
}

impl Request {
    /// `GET /` on a listener that has the plugin of the default name.
    pub fn to(authority: impl AsRef<[u8]>) -> Self {
        let headers = (Headers::default().with(":authority", authority))
            .with(":path", "/")
            .with(":method", "GET")
            .with(":scheme", "http")
            .with("user-agent", "curl/8.5.0")
            .with("accept", "*/*")
            .with("x-forwarded-proto", "http")
            .with("x-request-id", "5d6f1c1e-7a0b-4c55-9d0e-3f2a8b6c4e10");
        Self {
            has_body: false,
            plugin: DEFAULT_PLUGIN.to_owned(),
            headers,
            properties: BTreeMap::new(),
        }
    }

    /// Sends it to the listener of another plugin.
    pub fn through(mut self, plugin: &str) -> Self {
        plugin.clone_into(&mut self.plugin);
        self
    }

    /// Adds a header, after any of the same name.
    pub fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.add(name, value.as_ref());
        self
    }

    /// Drops every header of this name.
    pub fn without(mut self, name: &str) -> Self {
        self.headers.remove(name);
        self
    }

    /// Marks it as high, for a config with `class: {trusted: true}`.
    pub fn high(self) -> Self {
        self.with("x-traffic-class", "high")
    }

    /// Sets filter metadata, as an earlier filter would. `path` begins with the namespace.
    pub fn with_metadata(mut self, path: &[&str], value: impl AsRef<[u8]>) -> Self {
        let path = [&["metadata", "filter_metadata"], path].concat().join("\0");
        self.properties.insert(path, value.as_ref().to_vec());
        self
    }

    /// Its headers, as sent.
    pub fn headers(&self) -> &Headers {
        &self.headers
    }
}

/// What became of a [`Request`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Response {
    /// The status that the client saw.
    pub status: u32,
    /// The other headers that it saw.
    pub headers: Headers,
    /// The body of a local reply.
    pub body: Vec<u8>,
    /// The request as the origin saw it, if it got there.
    pub forwarded: Option<Headers>,
    /// What access logs can read, by its name there.
    pub filter_state: BTreeMap<String, Vec<u8>>,
}

impl Response {
    /// Whether the request reached the origin.
    pub fn admitted(&self) -> bool {
        self.forwarded.is_some()
    }
}
