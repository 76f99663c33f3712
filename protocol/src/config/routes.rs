//! Finds the budget for a request by its domain, then its path, its method and its conditions.

use std::cell::LazyCell;
use std::cmp::Reverse;

use hashbrown::{HashMap, HashSet};
use tidegate_allocator::{Rate, Share};

use super::error::{Checked, Quoted, Within, refuse};
use super::shortlist::Shortlist;
use super::{Budget, Condition, Scope, nesting};
use crate::limits;
use crate::matching::{Facts, Fit, Lookup, PathTree, Rank, Readings, View};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Routes {
    /// Indices into `sites`.
    lookup: Lookup,
    /// For each domain, indices into `routes`.
    sites: Vec<PathTree>,
    routes: Vec<Route>,
    /// For each budget. Of those that a request could be for, it gets the one with the least.
    leniency: Vec<(Rate, Reverse<Share>, bool)>,
}

/// The budgets that have one domain, path and method, and as many conditions.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Route {
    method: Option<Box<str>>,
    first: usize,
    /// All of them, if there are several.
    shortlist: Option<Box<Shortlist>>,
}

/// The budgets of one domain, as they are gathered.
#[derive(Default)]
struct Site {
    tree: PathTree,
    paths: HashSet<String>,
    /// How many their conditions list.
    values: usize,
}

impl Routes {
    /// Refuses a tie. `None` if no budget is narrowed, so that domains alone decide.
    pub(super) fn check(budgets: &[Budget]) -> Checked<Option<Self>> {
        if budgets.iter().all(|budget| budget.scope.is_whole()) {
            return check_domains_differ(budgets).map(|()| None);
        }
        let (mut places, mut sites) = (HashMap::<&str, usize>::new(), Vec::new());
        let (mut routes, mut total) = (Vec::new(), 0);
        for (index, budget) in budgets.iter().enumerate() {
            total = combinations(budget).saturating_add(total);
            if total > limits::ROUTES {
                refuse!(at index,
                    "the budgets have over {} combinations of domain, path, method and value; use \
                     wildcards, or shorter prefixes",
                    limits::ROUTES
                );
            }
            for domain in &budget.domains {
                let place = *places.entry(domain).or_insert(sites.len());
                sites.resize_with(places.len(), Site::default);
                sites[place]
                    .enter(domain, index, budgets, &mut routes)
                    .within(index)?;
            }
        }
        let leniency = |(index, budget): (usize, &Budget)| {
            let chain = nesting::chain(budgets, index).map(|level| &budgets[level]);
            let enforced = chain.filter_map(|it| (it.enforced == Share::ALL).then_some(it.rate));
            let least = enforced.min().unwrap_or(Rate::from_micro_rpm(u64::MAX));
            (least, Reverse(budget.enforced), budget.is_unlimited)
        };
        Ok(Some(Self {
            lookup: Lookup::new(places.into_iter()),
            sites: sites.into_iter().map(|site| site.tree).collect(),
            routes,
            leniency: budgets.iter().enumerate().map(leniency).collect(),
        }))
    }

    #[inline(never)]
    pub(super) fn find<'a>(
        &'a self,
        budgets: &'a [Budget],
        authority: &[u8],
        request: &View<'a, impl Facts>,
    ) -> Option<usize> {
        let method = LazyCell::new(|| request.facts.header(":method"));
        let fit = |budget: usize| budgets[budget].scope.conditions_fit(request);
        let resolve = |route: usize| {
            let route = &self.routes[route];
            if let Some(own) = &route.method
                && !own.as_bytes().eq_ignore_ascii_case(*method)
            {
                return (Fit::No, 0);
            }
            let Some(shortlist) = &route.shortlist else {
                return (fit(route.first), route.first);
            };
            let (mut best, mut strictest) = (Fit::No, None);
            shortlist.for_each(request, &mut |budget| {
                if let fit @ (Fit::Maybe | Fit::Yes) = fit(budget) {
                    (best, strictest) = (best.max(fit), self.stricter(budget, strictest));
                }
            });
            (best, strictest.unwrap_or_default())
        };
        let mut strictest = None;
        self.lookup.find_map(authority, |site| {
            let (site, mut is_covered) = (&self.sites[site], true);
            let path = if site.has_paths() {
                request.path()
            } else {
                &Readings::Plain(b"/")
            };
            site.read(path, &resolve, &mut |budget| match budget {
                Some(budget) => strictest = self.stricter(budget, strictest),
                None => is_covered = false,
            });
            is_covered.then_some(())
        });
        strictest
    }

    #[inline]
    fn stricter(&self, budget: usize, other: Option<usize>) -> Option<usize> {
        let order = |budget: usize| (self.leniency[budget], budget);
        other
            .filter(|&it| order(it) < order(budget))
            .or(Some(budget))
    }
}

impl Site {
    /// Adds the `index`th budget to one of its domains.
    fn enter(
        &mut self,
        domain: &str,
        index: usize,
        budgets: &[Budget],
        routes: &mut Vec<Route>,
    ) -> Checked<()> {
        let scope = &budgets[index].scope;
        self.values += scope.when.iter().map(Condition::values).sum::<usize>();
        (self.paths).extend(scope.paths.iter().map(|it| it.text().to_ascii_lowercase()));
        let shown = Quoted(domain);
        if self.paths.len() > limits::PATHS {
            refuse!(at "paths",
                "{shown} has over {} paths in its budgets; use shorter prefixes",
                limits::PATHS
            );
        }
        if self.values > limits::DOMAIN_VALUES {
            refuse!(at "when",
                "{shown} has over {} values in its budgets' conditions; use wildcards, or a \
                 quota with `overrides`",
                limits::DOMAIN_VALUES
            );
        }
        for path in &scope.patterns() {
            for (method, rest) in methods(scope) {
                let rank = Rank {
                    path: path.specificity(),
                    rest,
                };
                let has_method = |route: usize| routes[route].method.as_deref() == method;
                let tie = (self.tree.ties(path, rank).filter(|&it| has_method(it)))
                    .flat_map(|it| routes[it].budgets().iter().copied())
                    .find(|&it| it != index && !budgets[it].scope.excludes(scope));
                if let Some(other) = tie {
                    let method = method.map(|it| format!("{it} ")).unwrap_or_default();
                    return refuse_tie(&format!("{method}{domain}{path}"), scope, other, budgets);
                }
                match self.tree.insert(path, rank, routes.len(), &has_method) {
                    Some(route) => routes[route].add(index, budgets),
                    None => routes.push(Route {
                        method: method.map(Box::from),
                        first: index,
                        shortlist: None,
                    }),
                }
            }
        }
        Ok(())
    }
}

impl Route {
    fn budgets(&self) -> &[usize] {
        (self.shortlist.as_ref()).map_or(std::slice::from_ref(&self.first), |it| &it.all)
    }

    fn add(&mut self, budget: usize, budgets: &[Budget]) {
        let shortlist = self.shortlist.get_or_insert_default();
        if shortlist.all.is_empty() {
            shortlist.add(self.first, &budgets[self.first].scope.when);
        }
        shortlist.add(budget, &budgets[budget].scope.when);
    }
}

/// How many entries a budget makes in the routes and their shortlists.
fn combinations(Budget { domains, scope, .. }: &Budget) -> usize {
    let values = scope.when.iter().map(|it| it.wanted.len()).max();
    let counts = [scope.paths.len(), scope.methods.len(), values.unwrap_or(0)];
    (counts.iter()).fold(domains.len().max(1), |all, &it| {
        it.max(1).saturating_mul(all)
    })
}

/// The methods that a scope covers, each with its rank among the routes of one path. A method that
/// is listed comes first, then `HEAD` by way of `GET`, then any; and within those, more conditions.
fn methods(scope: &Scope) -> impl Iterator<Item = (Option<&str>, u8)> {
    let listed = scope.methods.iter().map(|method| (Some(&**method), 2));
    let implied = match &*scope.methods {
        [] => Some((None, 0)),
        listed if listed.iter().any(|it| it == "HEAD") => None,
        _ => scope.covers_method(b"HEAD").then_some((Some("HEAD"), 1)),
    };
    let rank = |tier: usize| (tier * (limits::CONDITIONS + 1) + scope.when.len()) as u8;
    listed
        .chain(implied)
        .map(move |(method, tier)| (method, rank(tier)))
}

/// For a `route` of that `scope`, which the `first` budget has too.
fn refuse_tie(route: &str, scope: &Scope, first: usize, budgets: &[Budget]) -> Checked<()> {
    let (route, name) = (Quoted(route), Quoted(&budgets[first].name));
    let field = match scope {
        Scope { when, .. } if !when.is_empty() => refuse!(at "when",
            "a request for {route} could meet both these conditions and those of budgets[{first}] \
             ({name}), and neither has more; add a `not` or another condition to one"
        ),
        Scope { paths, .. } if !paths.is_empty() => "paths",
        Scope { methods, .. } if !methods.is_empty() => "methods",
        _ => "domains",
    };
    refuse!(at field,
        "{route} is already in budgets[{first}] ({name}), and neither is more specific; remove it \
         from one, or narrow one with `paths`, `methods` or `when`"
    )
}

fn check_domains_differ(budgets: &[Budget]) -> Checked<()> {
    let mut owners = HashMap::with_capacity(budgets.len());
    for (index, budget) in budgets.iter().enumerate() {
        for domain in &budget.domains {
            if let Some((first, name)) = owners.insert(domain, (index, &budget.name)) {
                let (domain, name) = (Quoted(domain), Quoted(name));
                refuse!(at [index, "domains"],
                    "{domain} is already in budgets[{first}] ({name}); a domain has one budget, \
                     whatever its case or port, so remove it from one, or narrow one with `paths`, \
                     `methods` or `when`"
                );
            }
        }
    }
    Ok(())
}
