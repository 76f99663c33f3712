//! A quota's other limits, by the value of a header or of metadata.

use super::error::{Checked, Quoted, Within, refuse};
use super::limit::Shape;
use super::{Limit, source, spec, values};
use crate::limits;
use crate::matching::{Facts, Matcher, Pattern, Source, View};

/// Limits by tier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tiers {
    /// Where a request names its tier.
    pub source: Source,
    /// Indices into `limits`.
    names: Matcher,
    limits: Vec<Option<Limit>>,
}

impl Tiers {
    pub(super) fn check(spec: &spec::Tiers, shape: Shape) -> Checked<Self> {
        let (header, metadata) = (spec.header.as_deref(), spec.metadata.as_deref());
        let Some(source) = source::trusted_one_of(header, metadata, spec.trusted, "tier")? else {
            refuse!("nothing names a request's tier; add `metadata` or a `header`");
        };
        let (count, most) = (spec.rates.len(), limits::TIERS);
        if !(1..=most).contains(&count) {
            refuse!(at "rates",
                "there are {count} tiers; list 1 to {most}, as in {{business: 100/s}}"
            );
        }
        let (mut names, mut limits) = (Matcher::default(), Vec::with_capacity(count));
        for (name, limit) in &spec.rates {
            let mut check = || {
                let pattern = Pattern::text(&values::text(name, &source)?);
                let same = values::add(&mut names, pattern, limits.len())?;
                if let Some(other) = same.and_then(|index| spec.rates.keys().nth(index)) {
                    refuse!(
                        "{} is the same tier, since case is ignored; keep one",
                        Quoted(other)
                    );
                }
                Limit::check_entry(limit, shape)
            };
            let limit = check().within(name.as_str()).within("rates")?;
            limits.push(limit);
        }
        Ok(Self {
            source,
            names,
            limits,
        })
    }

    /// The limit of a request's tier, if it has one. Of those in a list it is the most generous.
    pub(super) fn find<'a>(&'a self, request: &View<'a, impl Facts>) -> Option<Option<Limit>> {
        let names = request.value(&self.source).certain().iter();
        Limit::best(names.filter_map(|name| Some(self.limits[self.names.find(name.trim_ascii())?])))
    }
}
