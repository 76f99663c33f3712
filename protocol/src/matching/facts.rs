//! What the rules may ask about a request.

use std::net::IpAddr;

/// A request, as its host tells of it. Headers come together, but each other answer is a hostcall,
/// so a rule asks only for what it needs.
pub trait Facts {
    /// Each value of a header, which is named in lower case.
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]>;

    /// The first of those. It is empty if there is none.
    fn header(&self, name: &str) -> &[u8] {
        self.values(name).next().unwrap_or_default()
    }

    /// Dynamic metadata: a filter's namespace, then one or more keys.
    fn metadata(&self, _path: &[String]) -> Option<Vec<u8>> {
        None
    }

    /// The client's address, as Envoy trusts it.
    fn address(&self) -> Option<IpAddr> {
        None
    }
}

/// A request that is only its headers.
impl Facts for &[(&str, &str)] {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let named = self.iter().filter(move |&&(other, _)| other == name);
        named.map(|(_, value)| value.as_bytes())
    }
}
