use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

/// Where an HTTP server is reached: a URL with no path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    host: String,
    port: u16,
    tls: bool,
}

/// Why a text is not an [`Address`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    /// The scheme is neither `http` nor `https`.
    #[error("the scheme {0:?} is not supported; use http or https")]
    Scheme(String),
    /// Something follows the host and port.
    #[error("{0:?} follows the host; give only a scheme, a host and a port")]
    Path(String),
    /// The host is neither a DNS name nor an IP address.
    #[error("{0:?} is not a host; give a DNS name, an IPv4 address or an [IPv6] address")]
    Host(String),
    /// It holds a user or a password, which is not repeated here.
    #[error("a URL may not hold a user or a password; give only a scheme, a host and a port")]
    Credentials,
    /// The port is out of range.
    #[error("{0:?} is not a port; give a number from 1 to 65535")]
    Port(String),
}

impl Address {
    /// A lower-case DNS name, or an IP address without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The host, unless it is a DNS name.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// The port, given or implied by the scheme.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Whether the scheme is `https`.
    pub fn tls(&self) -> bool {
        self.tls
    }

    /// The same address with `new` for `old`, if that stands once in the name, as a whole word.
    pub(crate) fn with_part(&self, old: &str, new: &str) -> Option<Self> {
        let old = old.to_ascii_lowercase();
        let in_word = |c: char| c.is_ascii_alphanumeric();
        let mut places = self.host.match_indices(&old).filter_map(|(at, _)| {
            let (before, after) = (&self.host[..at], &self.host[at + old.len()..]);
            (!before.ends_with(in_word) && !after.starts_with(in_word)).then_some((before, after))
        });
        let (before, after) = places.next()?;
        let host = parse_host(&format!("{before}{new}{after}"))?;
        (self.ip().is_none() && places.next().is_none()).then_some(Self { host, ..*self })
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self {
            host: socket.ip().to_string(),
            port: socket.port(),
            tls: false,
        }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        let (tls, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "http" => (false, 80),
            "https" => (true, 443),
            _ => return Err(AddressError::Scheme(scheme.into())),
        };
        if rest.contains('@') {
            return Err(AddressError::Credentials);
        }
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        if !matches!(path, "" | "/") {
            return Err(AddressError::Path(path.into()));
        }
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => {
                let number = port.parse().ok().filter(|&number| number != 0);
                (host, number.ok_or_else(|| AddressError::Port(port.into()))?)
            }
            _ => (authority, default_port),
        };
        let host = parse_host(host).ok_or_else(|| AddressError::Host(host.into()))?;
        Ok(Self { host, port, tls })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "https" } else { "http" };
        match self.ip() {
            Some(ip) => write!(f, "{scheme}://{}", SocketAddr::new(ip, self.port)),
            None => write!(f, "{scheme}://{}:{}", self.host, self.port),
        }
    }
}

fn parse_host(text: &str) -> Option<String> {
    if let Some(bracketed) = text.strip_prefix('[') {
        let ip: Ipv6Addr = bracketed.strip_suffix(']')?.parse().ok()?;
        return Some(ip.to_string());
    }
    let name = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    // No DNS name ends in a number, so such a name is a mistyped address.
    let numbered = name
        .rsplit('.')
        .next()?
        .bytes()
        .all(|byte| byte.is_ascii_digit());
    let valid = if numbered {
        name.parse::<IpAddr>().is_ok()
    } else {
        name.len() <= 253 && name.split('.').all(is_label)
    };
    valid.then_some(name)
}

#[cfg(test)]
mod tests {
    use super::AddressError::{Credentials, Host, Path, Port, Scheme};
    use super::*;

    #[test]
    fn every_spelling_comes_out_as_one() {
        for (text, expected) in [
            ("origin", "http://origin:80"),
            ("127.0.0.1:8080", "http://127.0.0.1:8080"),
            (
                "HTTPS://Gossip.Example.com./",
                "https://gossip.example.com:443",
            ),
            ("https://[0:0::1]", "https://[::1]:443"),
            ("[::1]:7946", "http://[::1]:7946"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), expected);
        }
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, expected) in [
            ("grpc://origin", Scheme("grpc".into())),
            ("http://origin/v1/peer", Path("/v1/peer".into())),
            ("http://user:secret@origin", Credentials),
            ("origin:0", Port("0".into())),
            ("origin:65536", Port("65536".into())),
            ("::1", Host(":".into())),
            ("127.0.0.256", Host("127.0.0.256".into())),
            ("http://$(X)", Host("$(X)".into())),
            ("http://", Host(String::new())),
        ] {
            assert_eq!(text.parse::<Address>(), Err(expected), "{text}");
        }
    }
}
