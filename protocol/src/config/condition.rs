//! One condition of a `when`.

use std::fmt;

use super::error::{Checked, Quoted, Within, refuse};
use super::lenient::Either;
use super::{source, spec, values};
use crate::limits;
use crate::matching::{Facts, Fit, Kind, Matcher, PathPattern, Pattern, Source, Value, View};

/// What a request must say at one source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Condition {
    /// Where it looks.
    pub source: Source,
    /// A value must match this, unless it is empty.
    is: Matcher,
    /// And must not match this.
    not: Matcher,
    /// What `is` lists.
    pub(super) wanted: Vec<Pattern>,
    is_trusted: bool,
    /// Its values as they were written.
    text: String,
}

impl Condition {
    /// For a rule with those `paths`.
    pub(super) fn check(spec: spec::Condition, paths: &[&PathPattern]) -> Checked<Self> {
        if let Some(Either::Mapping(spec::Address {
            prefix: Some(_), ..
        })) = spec.address
        {
            refuse!(at ["address", "prefix"],
                "a condition has no use for this; list networks in `is`"
            );
        }
        let sources = source::all_of(&spec::Sources {
            metadata: spec.metadata,
            header: spec.header,
            query: spec.query,
            cookie: spec.cookie,
            path: spec.path,
            address: spec.address,
        })?;
        let source = match &*sources {
            [source] => source::placed(source, paths)?,
            [] => refuse!(
                "this looks at nothing; add `header`, `metadata`, `query`, `cookie`, `path` or \
                 `address: true`"
            ),
            [first, second, ..] => refuse!(
                "both `{}` and `{}` are set; give each a condition of its own",
                source::field(first),
                source::field(second)
            ),
        };
        let lists = [("is", &spec.is), ("is not", &spec.not)].into_iter();
        let lists = lists
            .filter_map(|(verb, list)| Some(format!("{verb} {}", list.as_ref()?.join(" or "))));
        let (is, wanted) = list(spec.is.as_deref(), &source).within("is")?;
        let condition = Self {
            text: Vec::from_iter(lists).join(", and "),
            is,
            not: list(spec.not.as_deref(), &source).within("not")?.0,
            wanted,
            is_trusted: spec.trusted,
            source,
        };
        if condition.text.is_empty() {
            refuse!(
                "this asks nothing of the {}; add `is` or `not`, with \"*\" for any value",
                condition.source
            );
        }
        if condition.excludes(&condition) {
            refuse!(at "not", "this leaves out all that `is` lists, so no request can match");
        }
        Ok(condition)
    }

    /// Whether a request meets it.
    #[inline]
    pub fn fit<'a>(&'a self, request: &View<'a, impl Facts>) -> Fit {
        match request.value(&self.source) {
            Value::One(text) => self.holds(|list| self.lists(list, text)).into(),
            value => self.fit_other(value),
        }
    }

    #[inline(never)]
    fn fit_other(&self, value: &Value<'_>) -> Fit {
        let texts = value.texts().iter();
        let is_met_by = |text: &[u8]| self.holds(|list| self.lists(list, text));
        Fit::from(match value {
            Value::Unknown => return Fit::Maybe,
            Value::Several(_) if texts.clone().any(|it| is_met_by(it)) => return Fit::Maybe,
            Value::Several(_) => false,
            Value::Address(it) => self.holds(|list| list.find_networks(*it).next().is_some()),
            _ => self.holds(|list| texts.clone().any(|it| self.lists(list, it))),
        })
    }

    /// By a test of whether the value is in a list.
    #[inline]
    fn holds(&self, is_in: impl Fn(&Matcher) -> bool) -> bool {
        (self.is.is_empty() || is_in(&self.is)) && (self.not.is_empty() || !is_in(&self.not))
    }

    #[inline]
    fn lists(&self, list: &Matcher, text: &[u8]) -> bool {
        (self.source.spellings(text)).any(|it| list.find(it).is_some())
    }

    /// How many values it lists.
    pub(super) fn values(&self) -> usize {
        self.is.len() + self.not.len()
    }

    /// Whether no one value meets both.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        // A request that lacks the source meets every `not`.
        if self.source != other.source || self.is.is_empty() && other.is.is_empty() {
            return false;
        }
        let is_left = |it: &&Pattern| !self.not.covers(it) && !other.not.covers(it);
        let [own, others] = [self, other].map(|it| it.wanted.iter().filter(is_left));
        let takes = |by: &Self, value| by.is.is_empty() || by.is.covers(value);
        // Only wildcards can share a value where neither covers the other.
        let crosses =
            |one| (others.clone().filter_map(Pattern::as_wildcard)).any(|it| it.overlaps(one));
        !(own.clone().any(|it| takes(other, it))
            || others.clone().any(|it| takes(self, it))
            || own.filter_map(Pattern::as_wildcard).any(crosses))
    }

    /// How a client could meet it at will, unless the config vouches that none can. It chooses its
    /// host and path too, but those are what it asks for.
    pub(super) fn loophole(&self) -> Option<String> {
        let how = match self.source.kind() {
            _ if self.is_trusted => return None,
            Kind::Metadata(_) if self.is.is_empty() => "by coming without",
            Kind::Header(_) | Kind::Query(_) | Kind::Cookie(_) | Kind::AddressHeader(..) => "by",
            _ => return None,
        };
        Some(format!("{how} the {}", self.source))
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} {}", self.source, self.text)
    }
}

/// Checks an `is` or a `not`.
fn list(written: Option<&[String]>, source: &Source) -> Checked<(Matcher, Vec<Pattern>)> {
    let (mut matcher, mut patterns, most) = (Matcher::default(), Vec::new(), limits::VALUES);
    if let Some(count) = written
        .map(<[_]>::len)
        .filter(|it| !(1..=most).contains(it))
    {
        refuse!("there are {count} values; list 1 to {most}");
    }
    for (index, value) in written.into_iter().flatten().enumerate() {
        let pattern = pattern(value, source).within(index)?;
        values::add(&mut matcher, pattern.clone(), 0).within(index)?;
        patterns.push(pattern);
    }
    Ok((matcher, patterns))
}

fn pattern(written: &str, source: &Source) -> Checked<Pattern> {
    let (shown, text) = (Quoted(written), written.trim());
    if source.is_address() {
        return match values::network(text)? {
            Some(network) => Ok(network),
            None => refuse!(
                "{shown} is not an address or a network; {}",
                values::NETWORKS
            ),
        };
    }
    if text.is_empty() {
        refuse!("an empty value counts as none; for requests that have none, write `not: \"*\"`");
    }
    if text.contains('/') && matches!(values::network(text), Ok(Some(_))) {
        refuse!(
            "{shown} is a network, but this compares text; use `address: true`, or \
             `address: {{header: NAME}}`"
        );
    }
    if text.starts_with('^') || text.starts_with(".*") || text.contains(".+") {
        refuse!(
            "{shown} looks like a regular expression, and those are not supported; write * for \
             any text, as in \"python-*\""
        );
    }
    Ok(Pattern::text(&values::text(text, source)?))
}
