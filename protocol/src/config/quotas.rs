//! A config's quotas, checked against each other, and the ones that apply to a request.

use std::cell::LazyCell;

use hashbrown::HashMap;

use super::error::{Checked, Quoted, Within, refuse};
use super::{Client, Quota, budget, spec};
use crate::limits;
use crate::matching::{Facts, Fit, Lookup, PathTree, Rank, View};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Quotas {
    /// In the order written.
    pub list: Vec<Quota>,
    /// Each one's paths.
    paths: Vec<PathTree>,
    /// Indices into `sites`, each of which has the quotas of one domain.
    lookup: Lookup,
    sites: Vec<Vec<usize>>,
}

impl Quotas {
    pub(super) fn check(specs: Vec<spec::Quota>, client: Option<&Client>) -> Checked<Self> {
        let (count, most) = (specs.len(), limits::QUOTAS);
        if count > most {
            refuse!("there are {count} quotas; list {most} or fewer, and use wildcards or `tiers`");
        }
        let mut list = Vec::with_capacity(count);
        for (index, spec) in specs.into_iter().enumerate() {
            let quota = Quota::check(spec, client).within(index)?;
            if quota.scope.paths.len() > limits::PATHS {
                let most = limits::PATHS;
                refuse!(at [index, "paths"], "there are over {most} paths; use shorter prefixes");
            }
            list.push(quota);
        }
        let labels = budget::labels(list.iter().map(|quota| (&*quota.name, quota.id)));
        for (index, (quota, label)) in list.iter().zip(&labels).enumerate() {
            if let Some(first) = labels[..index].iter().position(|other| other == label) {
                refuse!(at [index, "name"],
                    "{} is the name of quotas[{first}] too; give one another `name`",
                    Quoted(&quota.name)
                );
            }
        }
        for (quota, label) in list.iter_mut().zip(labels) {
            quota.label = label;
        }
        Ok(Self::new(list))
    }

    fn new(list: Vec<Quota>) -> Self {
        let (mut places, mut sites) = (HashMap::<&str, usize>::new(), Vec::new());
        for (index, quota) in list.iter().enumerate() {
            for domain in &quota.domains {
                let place = *places.entry(domain).or_insert(sites.len());
                sites.resize(places.len(), Vec::new());
                sites[place].push(index);
            }
        }
        let paths = |quota: &Quota| {
            let mut tree = PathTree::default();
            for pattern in &quota.scope.paths {
                tree.insert(pattern, Rank::default(), 0, &|_| true);
            }
            tree
        };
        Self {
            lookup: Lookup::new(places.into_iter()),
            sites,
            paths: list.iter().map(paths).collect(),
            list,
        }
    }

    /// Those for a request's domain, method and path. A path that origins could read in several
    /// ways has the quotas of every reading.
    pub(super) fn find(&self, request: &View<'_, impl Facts>) -> Vec<usize> {
        let mut found = Vec::new();
        let method = LazyCell::new(|| request.facts.header(":method"));
        let covers_path = |paths: &PathTree| {
            let mut is_covered = false;
            paths.read(request.path(), &|rule| (Fit::Yes, rule), &mut |it| {
                is_covered |= it.is_some();
            });
            is_covered
        };
        let applies = |index: usize| {
            let scope = &self.list[index].scope;
            (scope.methods.is_empty() || scope.covers_method(*method))
                && (scope.paths.is_empty() || covers_path(&self.paths[index]))
        };
        self.lookup
            .find_map(request.facts.header(":authority"), |site| {
                for &index in &self.sites[site] {
                    if let Err(place) = found.binary_search(&index)
                        && applies(index)
                    {
                        found.insert(place, index);
                    }
                }
                None::<()>
            });
        found
    }
}
