//! What a log says of each response, for a config that is charged by those.

use anyhow::ensure;
use tidegate_protocol::config::{Config, Usage};
use tidegate_protocol::matching::Kind;
use tidegate_protocol::{BYTES_PER_TOKEN, Span, limits};
use tidegate_simulator::fleet::Response;

use super::read::{Entry, field_name};
use super::tally::Skip;
use crate::simulate::fleet::numbers::{self, Decimal};
use crate::simulate::fleet::sheet::quoted;

// Each list is spelled as `field_name` leaves it, and has the surest name first.
const STATUS: &[&str] = &["responsecode", "status", "statuscode", "downstreamstatus"];
const REQUEST_BYTES: &[&str] = &[
    "bytesreceived",
    "contentlength",
    "requestlength",
    "bytesread",
    "requestcontentsize",
];
const MILLISECONDS: &[&str] = &["duration", "durationms"];
const SECONDS: &[&str] = &["requesttime", "durationseconds"];
/// Caddy's `duration` is in seconds and Traefik's in nanoseconds. Each is known by a field that only it has.
const DURATION_UNITS: [(&str, f64); 2] = [("requestproto", 1.0), ("startutc", 1e9)];
const TOTAL: [&str; 3] = ["tokens", "totaltokens", "genaiusagetotaltokens"];
const PROMPT: &[&str] = &[
    "prompttokens",
    "inputtokens",
    "contexttokens",
    "genaiusageinputtokens",
];
const REPLY: &[&str] = &[
    "completiontokens",
    "outputtokens",
    "generatedtokens",
    "genaiusageoutputtokens",
];

/// A longer response would keep the replay running long after its last request.
const LONGEST: Span = Span::from_secs(86_400);

pub struct Responses {
    counts_tokens: bool,
    counts_statuses: bool,
    /// The field that is named after the config's `usage`.
    usage: Option<String>,
    decimal: Option<Decimal>,
    has_lines: bool,
    /// Whether any line has had tokens, a duration and a status.
    has: [bool; 3],
}

impl Responses {
    pub fn new(config: &Config, decimal: Option<Decimal>) -> Self {
        let name = match &config.usage {
            Some(Usage::At(source)) => match source.kind() {
                Kind::Header(name) => Some(name),
                Kind::Metadata(path) => path.last(),
                _ => None,
            },
            Some(Usage::Body) | None => None,
        };
        Self {
            counts_tokens: config.usage.is_some(),
            counts_statuses: config.quotas().iter().any(|it| it.counted.is_some()),
            usage: name.map(|name| field_name(name)),
            decimal,
            has_lines: false,
            has: [false; 3],
        }
    }

    /// `None` if the config has no use for one.
    pub fn read(&mut self, entry: &Entry<'_>) -> Result<Option<Response>, Skip> {
        if !self.counts_tokens && !self.counts_statuses {
            return Ok(None);
        }
        // A count is whole, which tells a separator of thousands from a decimal mark.
        let marks = numbers::ways(self.decimal);
        let readings = |text| marks.into_iter().filter_map(move |mark| mark.parse(text));
        let whole = |text| {
            readings(text)
                .filter(|it| it.fract() == 0.0)
                .reduce(f64::max)
        };
        let count = |names: &[&str], what| field(entry, names, what, whole);
        let time = |names: &[&str], what| field(entry, names, what, |text| readings(text).next());

        let total = Vec::from_iter(self.usage.as_deref().into_iter().chain(TOTAL));
        let (prompt, reply) = (count(PROMPT, "tokens")?, count(REPLY, "tokens")?);
        let tokens =
            count(&total, "tokens")?.or([prompt, reply].into_iter().flatten().reduce(|a, b| a + b));
        let unit = DURATION_UNITS.iter().find(|(mark, _)| entry.has(&[mark]));
        let in_second = unit.map_or(1e3, |&(_, in_second)| in_second);
        let seconds = time(MILLISECONDS, "a duration")?.map(|duration| duration / in_second);
        let seconds = seconds.or(time(SECONDS, "seconds")?);
        let status = count(STATUS, "a status")?;
        self.has_lines = true;
        for (has, value) in self.has.iter_mut().zip([tokens, seconds, status]) {
            *has |= value.is_some();
        }
        let bytes = count(REQUEST_BYTES, "bytes")?.or(prompt.map(|it| it * BYTES_PER_TOKEN as f64));
        Ok(Some(Response {
            request_bytes: bytes.map(|bytes| bytes as u64),
            status: status.map_or(200, |status| status as u16),
            tokens: tokens
                .map(|it| it as u32)
                .filter(|it| (1..=limits::USAGE).contains(it)),
            duration: Span((seconds.unwrap_or(0.0) * 1e6) as u64).min(LONGEST),
        }))
    }

    /// What the config needs of a response, and no line has had.
    pub fn lacking(&self) -> Vec<String> {
        let [_, has_duration, has_status] = self.has;
        let lacks = [
            ("duration", self.counts_tokens && !has_duration),
            ("status", self.counts_statuses && !has_status),
        ];
        let lacking = lacks
            .into_iter()
            .filter(|&(_, is_lacking)| is_lacking && self.has_lines);
        lacking.map(|(name, _)| name.to_owned()).collect()
    }

    /// An error if tokens were to be replayed, and no line had any.
    pub fn check(&self) -> anyhow::Result<()> {
        ensure!(
            self.has[0] || !self.counts_tokens,
            "the config counts tokens, and no line has any; add a `tokens` field, or \
             `prompt_tokens` and `completion_tokens`"
        );
        Ok(())
    }
}

fn field<'a>(
    entry: &'a Entry<'_>,
    names: &[&str],
    what: &str,
    parse: impl Fn(&'a str) -> Option<f64>,
) -> Result<Option<f64>, Skip> {
    let complaint = |text| format!("has {} for {what}; write a plain number", quoted(text));
    let read = |text| parse(text).ok_or_else(|| Skip::Unreadable(complaint(text)));
    entry.get(names).map(read).transpose()
}
