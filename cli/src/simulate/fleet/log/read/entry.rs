//! One line's fields, and the names that logs give to those that matter.

use std::borrow::Cow;

use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::times::Notation;

// Each list is spelled as `field_name` leaves it, and has the surest name first.
pub const TIME: &[&str] = &[
    "starttime",
    "startutc",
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
const HOST: &[&str] = &[
    "authority",
    "httphost",
    "requesthost",
    "host",
    "domain",
    "vhost",
];
const PATH: &[&str] = &[
    "path",
    "xenvoyoriginpath",
    "requestpath",
    "requesturi",
    "uri",
    "requesturl",
    "url",
];
const METHOD: &[&str] = &["method", "requestmethod", "httpmethod"];
/// What nginx, Caddy and Traefik put before the name of a request's header.
const HEADER_PREFIXES: [&str; 4] = ["", "http", "requestheaders", "request"];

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

    /// A request header by its [`field_name`].
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut prefixes = HEADER_PREFIXES.iter();
        prefixes.find_map(|prefix| self.get(&[&format!("{prefix}{name}")]))
    }

    pub fn has_header(&self, name: &str) -> bool {
        let is_it = |field: &str| {
            field
                .strip_suffix(name)
                .is_some_and(|it| HEADER_PREFIXES.contains(&it))
        };
        self.0.iter().any(|(field, _)| is_it(field))
    }

    /// Adds fields that take the place of any with the same names.
    pub fn put_first(&mut self, fields: Vec<(String, String)>) {
        self.0.splice(..0, Entry::new(fields).0);
    }

    /// A proxy's own messages have times too, and so have its TCP connections.
    pub fn is_message(&self) -> bool {
        [HOST, PATH, METHOD]
            .iter()
            .all(|names| self.get(names).is_none())
            && self.has(&["method", "level", "msg", "message"])
    }

    pub fn has_path(&self) -> bool {
        self.has(PATH)
    }

    /// The time, after its date if that has a field of its own.
    pub fn time(&self) -> Result<Cow<'_, str>, Skip> {
        let missing =
            || Skip::Unreadable("has no time; name its field with --field time=NAME".to_owned());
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
