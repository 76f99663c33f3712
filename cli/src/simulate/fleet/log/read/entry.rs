//! One line's fields, and the names that logs give to those that matter.

use std::borrow::Cow;
use std::net::SocketAddr;

use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::times::Notation;

// Each list is spelled as `field_name` leaves it, and has the surest name first.
pub const TIME: &[&str] = &[
    "starttime",
    "time",
    "timestamp",
    "ts",
    "datetime",
    "timeutc",
    "timestamputc",
    "timeiso8601",
    "timelocal",
    "date",
];
pub const HOST: &[&str] = &["authority", "httphost", "host", "domain", "vhost"];
pub const PATH: &[&str] = &[
    "path",
    "xenvoyoriginpath",
    "requesturi",
    "uri",
    "requesturl",
    "url",
];
const METHOD: &[&str] = &["method", "requestmethod", "httpmethod"];
const CLIENT: &[&str] = &[
    "client",
    "clientid",
    "clientip",
    "xforwardedfor",
    "httpxforwardedfor",
    "downstreamremoteaddress",
    "remoteaddr",
    "remoteip",
    "ip",
];

/// Values by their [`field_name`].
pub struct Entry<'a>(Vec<(Cow<'a, str>, Cow<'a, str>)>);

/// One spelling for `X-Forwarded-For`, `x_forwarded_for` and `xForwardedFor`.
pub fn field_name(written: &str) -> String {
    let mut name = written.to_ascii_lowercase();
    name.retain(char::is_alphanumeric);
    name
}

impl<'a> Entry<'a> {
    pub fn new<N, V>(fields: impl IntoIterator<Item = (N, V)>) -> Self
    where
        N: Into<Cow<'a, str>>,
        V: Into<Cow<'a, str>>,
    {
        let field = |(name, value): (N, V)| (name.into(), value.into());
        Self(fields.into_iter().map(field).collect())
    }

    pub fn into_owned(self) -> Entry<'static> {
        let fields = self.0.into_iter();
        Entry::new(fields.map(|(name, value)| (name.into_owned(), value.into_owned())))
    }

    /// Whether the format has such a field, even if this line leaves it empty.
    pub fn has(&self, names: &[&str]) -> bool {
        self.0.iter().any(|(name, _)| names.contains(&&**name))
    }

    /// The first of these fields that has a value. Logs write `-` for none.
    pub fn get(&self, names: &[&str]) -> Option<&str> {
        let value = |wanted: &&str| {
            let (_, value) = self.0.iter().find(|(name, _)| name == wanted)?;
            Some(value.trim()).filter(|value| !matches!(*value, "" | "-"))
        };
        names.iter().find_map(value)
    }

    /// A request header by its [`field_name`]. nginx puts `http_` before those.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.get(&[name, &format!("http{name}")])
    }

    pub fn has_header(&self, name: &str) -> bool {
        self.has(&[name, &format!("http{name}")])
    }

    /// The time, after its date if that has a field of its own.
    pub fn time(&self) -> Result<Cow<'_, str>, Skip> {
        let missing = || Skip::Unreadable("has no time".to_owned());
        let time = self.get(TIME).ok_or_else(missing)?;
        Ok(match self.get(&["date"]) {
            Some(date) if Notation::of(time) == Notation::Clock => format!("{date} {time}").into(),
            _ => time.into(),
        })
    }

    /// Empty for a request that had no host, and `None` in a format that has none.
    pub fn host(&self) -> Option<&str> {
        let host = self.get(HOST).or(self.target().0);
        host.or_else(|| self.has(HOST).then_some(""))
    }

    pub fn method(&self) -> &str {
        self.get(METHOD).unwrap_or("GET")
    }

    pub fn path(&self) -> &str {
        self.target().1
    }

    /// What stays the same between one client's requests, which its port does not.
    pub fn client(&self) -> Option<Cow<'_, str>> {
        let first_hop = self.get(CLIENT)?.split(',').next()?.trim();
        Some(match first_hop.parse::<SocketAddr>() {
            Ok(address) => address.ip().to_string().into(),
            Err(_) => first_hop.into(),
        })
    }

    /// The host, if the path is a whole URL, and the path itself.
    fn target(&self) -> (Option<&str>, &str) {
        let target = self.get(PATH).unwrap_or("/");
        match target.split_once("://") {
            Some(("http" | "https", rest)) => {
                let (host, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
                (Some(host), if path.starts_with('/') { path } else { "/" })
            }
            _ => (None, target),
        }
    }
}
