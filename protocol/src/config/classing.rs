//! How a request gets its class.

use super::error::{Checked, Quoted, Within, refuse};
use super::{header, source, spec, values};
use crate::Class;
use crate::matching::{Facts, Kind, Matcher, Pattern, Source};

const DEFAULT_HEADER: &str = "x-traffic-class";

/// How a request gets its class.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Classing {
    /// Where the class's value is read from. Without one, every request is best-effort.
    pub source: Option<Source>,
    /// Whether to remove the class header before the origin. Never set for metadata.
    pub strip: bool,
    /// A header in which the origin receives the class's name.
    pub forward: Option<String>,
    high: Matcher,
    trusted: bool,
}

impl Classing {
    /// What to do about a config that has no classes.
    pub const HOW: &str = "add `class.metadata`, or `class: {trusted: true}` if a classifier in \
                           front overwrites x-traffic-class";

    pub(super) fn check(spec: spec::Class) -> Checked<Self> {
        let source = source::one_of(spec.header.as_deref(), spec.metadata.as_deref())?
            .or_else(|| (spec.trusted).then(|| Kind::Header(DEFAULT_HEADER.to_owned()).into()));
        match &source {
            None if spec.strip || spec.high.is_some() => {
                refuse!("nothing says where a request's class is; {}", Self::HOW)
            }
            Some(source) if source.is_metadata() && spec.strip => refuse!(at "strip",
                "the class comes from metadata, so there is no header to strip; remove `strip`"
            ),
            _ => {}
        }
        let forward = spec
            .forward
            .as_deref()
            .map(forward_header)
            .transpose()
            .within("forward")?;
        let (written, mut high) = (spec.high.unwrap_or(vec!["high".into()]), Matcher::default());
        for (index, value) in written.iter().enumerate() {
            let added = high_value(value)
                .and_then(|value| values::add(&mut high, Pattern::text(&value), 0));
            added.within(index).within("high")?;
        }
        Ok(Self {
            source,
            strip: spec.strip,
            forward,
            high,
            trusted: spec.trusted,
        })
    }

    /// Whether any request can be high.
    pub fn has_classes(&self) -> bool {
        self.source.is_some()
    }

    /// The header that holds the class, if one does.
    pub fn header(&self) -> Option<&str> {
        match self.source.as_ref()?.kind() {
            Kind::Header(name) => Some(name),
            _ => None,
        }
    }

    /// Whether `value` means the high class, ignoring ASCII case and surrounding space.
    ///
    /// Envoy joins a repeated header's values with commas. All of them must be high, so that a
    /// client gains nothing by sending its own beside a classifier's.
    pub fn is_high(&self, value: &[u8]) -> bool {
        let mut values = value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
        values.all(|value| !value.is_empty() && self.high.find(value).is_some())
    }

    /// A request's class. A header's first line may be the client's own, so all must be high.
    /// Clients cannot add to a list in metadata, so there one item is enough.
    #[inline]
    pub fn of(&self, facts: &impl Facts) -> Class {
        let Some(source) = &self.source else {
            return Class::BestEffort;
        };
        let (mut any, mut all) = (false, true);
        source.for_each(facts, |value| {
            let is_high = self.is_high(value);
            (any, all) = (any || is_high, all && is_high);
        });
        if any && (all || source.is_metadata()) {
            Class::High
        } else {
            Class::BestEffort
        }
    }

    /// The class header, unless the config vouches that clients cannot set it.
    pub(super) fn untrusted_header(&self) -> Option<&str> {
        self.header().filter(|_| !self.trusted)
    }

    pub(super) fn has_high_values(&self) -> bool {
        !self.high.is_empty()
    }
}

fn forward_header(written: &str) -> Checked<String> {
    if matches!(written, "true" | "false") {
        refuse!(
            "{written} is not a header name; name the header that the origin reads, or \
             remove `forward`"
        );
    }
    header::name(written)
}

fn high_value(written: &str) -> Checked<String> {
    let value = header::value(written)?;
    if value.is_empty() || value.contains(',') {
        refuse!(
            "{} can never match; list each value on its own, as in [gold, silver]",
            Quoted(written)
        );
    }
    Ok(value)
}
