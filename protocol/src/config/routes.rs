//! Finds the budget for a request by its domain, then its path, then its method.

use std::cell::LazyCell;
use std::cmp::Reverse;

use hashbrown::HashMap;
use tidegate_allocator::{Rate, Share};

use super::error::{Checked, Quoted, refuse};
use super::lookup::Lookup;
use super::prefixes::Prefixes;
use super::{Budget, Scope, nesting};
use crate::limits;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Routes {
    /// Indices into `sites`.
    lookup: Lookup,
    sites: Vec<Site>,
    /// For each budget. Of those that a path could be for, it gets the one with the least.
    leniency: Vec<(Rate, Reverse<Share>)>,
}

/// The budgets of one domain.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Site {
    paths: Prefixes<Choice>,
    rest: Choice,
}

/// The budgets of one domain and prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Choice {
    methods: Vec<(String, usize)>,
    rest: Option<usize>,
}

/// A domain's prefixes as they are gathered, by their spelling in lower case.
type Draft<'a> = HashMap<String, (&'a str, Choice)>;

impl Routes {
    /// Refuses a tie. `None` if no budget has paths or methods, so that domains alone decide.
    pub(super) fn check(budgets: &[Budget]) -> Checked<Option<Self>> {
        if budgets.iter().all(|budget| budget.scope.is_whole()) {
            return check_domains_differ(budgets).map(|()| None);
        }
        let (mut drafts, mut total) = (HashMap::<&str, Draft<'_>>::new(), 0);
        for (index, budget) in budgets.iter().enumerate() {
            let scope = &budget.scope;
            total += budget.domains.len() * scope.paths.len().max(1) * scope.methods.len().max(1);
            if total > limits::ROUTES {
                refuse!(at index,
                    "the budgets have over {} combinations of domain, path and method; use \
                     wildcards, or shorter prefixes",
                    limits::ROUTES
                );
            }
            for domain in &budget.domains {
                enter(drafts.entry(domain).or_default(), domain, index, budgets)?;
            }
        }
        // The order of a hash map differs from run to run, and two readings of a config are equal.
        let domains = budgets.iter().flat_map(|budget| &budget.domains);
        let (names, sites): (Vec<_>, Vec<_>) = domains
            .filter_map(|domain| Some((domain.as_str(), Site::new(drafts.remove(&**domain)?))))
            .unzip();
        let leniency = |index: usize| {
            let chain = nesting::chain(budgets, index).map(|level| &budgets[level]);
            let enforced = chain.filter_map(|it| (it.enforced == Share::ALL).then_some(it.rate));
            let unlimited = Rate::from_micro_rpm(u64::MAX);
            (
                enforced.min().unwrap_or(unlimited),
                Reverse(budgets[index].enforced),
            )
        };
        Ok(Some(Self {
            lookup: Lookup::new(names.into_iter().zip(0..)),
            sites,
            leniency: (0..budgets.len()).map(leniency).collect(),
        }))
    }

    /// It asks for the `header`s `:method` and `:path` only if they matter.
    #[inline(never)]
    pub(super) fn find<'a>(
        &self,
        authority: &[u8],
        header: impl Fn(&str) -> &'a [u8],
    ) -> Option<usize> {
        let (method, path) = (
            LazyCell::new(|| header(":method")),
            LazyCell::new(|| header(":path")),
        );
        let choose = |choice: &Choice| {
            let mut named = choice.methods.iter();
            let named = named.find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(*method));
            named.map(|&(_, budget)| budget).or(choice.rest)
        };
        let mut strictest = None;
        self.lookup.find_map(authority, |site| {
            let (site, mut is_covered) = (&self.sites[site], true);
            let mut consider = |budget: Option<usize>| match budget.or_else(|| choose(&site.rest)) {
                Some(budget) => {
                    let ranked = (self.leniency[budget], budget);
                    strictest = Some(strictest.map_or(ranked, |other| ranked.min(other)));
                }
                None => is_covered = false,
            };
            if site.paths.is_empty() {
                consider(None);
            } else {
                site.paths.read(*path, choose, consider);
            }
            is_covered.then_some(())
        });
        strictest.map(|(_, budget)| budget)
    }
}

impl Site {
    fn new(mut draft: Draft<'_>) -> Self {
        let (_, rest) = draft.remove("").unwrap_or_default();
        let paths = draft.into_values().collect();
        Self { paths, rest }
    }
}

/// Adds the `index`th budget to one of its domains.
fn enter<'a>(
    draft: &mut Draft<'a>,
    domain: &str,
    index: usize,
    budgets: &'a [Budget],
) -> Checked<()> {
    let scope = &budgets[index].scope;
    let whole = scope.paths.is_empty().then_some("");
    for path in scope.paths.iter().map(String::as_str).chain(whole) {
        let entry = draft.entry(path.to_ascii_lowercase());
        let (_, choice) = entry.or_insert((path, Choice::default()));
        let mut named = choice.methods.iter();
        let tie = if scope.methods.is_empty() {
            choice
                .rest
                .replace(index)
                .map(|first| (String::new(), first))
        } else {
            let same = named.find(|(method, _)| scope.methods.contains(method));
            same.map(|(method, first)| (format!("{method} "), *first))
        };
        if let Some((method, first)) = tie {
            let field = match scope {
                _ if scope.is_whole() => "domains",
                Scope { paths, .. } if paths.is_empty() => "methods",
                _ => "paths",
            };
            refuse!(at [index, field],
                "{} is already in budgets[{first}] ({}), and neither is more specific; remove it \
                 from one, or narrow one with `paths` or `methods`",
                Quoted(&format!("{method}{domain}{path}")),
                Quoted(&budgets[first].name)
            );
        }
        let methods = scope.methods.iter().map(|method| (method.clone(), index));
        choice.methods.extend(methods);
    }
    if draft.len() - usize::from(draft.contains_key("")) > limits::PATHS {
        refuse!(at [index, "paths"],
            "{} has over {} paths in its budgets; use shorter prefixes",
            Quoted(domain),
            limits::PATHS
        );
    }
    Ok(())
}

fn check_domains_differ(budgets: &[Budget]) -> Checked<()> {
    let mut owners = HashMap::with_capacity(budgets.len());
    for (index, budget) in budgets.iter().enumerate() {
        for domain in &budget.domains {
            if let Some((first, name)) = owners.insert(domain, (index, &budget.name)) {
                let (domain, name) = (Quoted(domain), Quoted(name));
                refuse!(at [index, "domains"],
                    "{domain} is already in budgets[{first}] ({name}); a domain has one budget, \
                     whatever its case or port, so remove it from one, or narrow one with `paths` \
                     or `methods`"
                );
            }
        }
    }
    Ok(())
}
