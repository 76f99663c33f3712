//! Finds the most specific rule for each reading of a path, segment by segment.

use super::glob::{Case, Glob};
use super::path_pattern::PathPattern;
use super::readings::{Odd, Readings};
use super::text::{before, same};

/// Whether a rule is for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// It is not.
    No,
    /// It is to some origins, since the request says several things.
    Maybe,
    /// It is.
    Yes,
}

impl From<bool> for Fit {
    fn from(fits: bool) -> Self {
        if fits { Self::Yes } else { Self::No }
    }
}

/// Of two rules that fit, the one with the greater rank applies. With equal ranks, both do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// See [`PathPattern::specificity`].
    pub path: (u8, [u8; 16]),
    /// What decides between equal paths.
    pub rest: u8,
}

/// Rules by their path patterns. Each is a number that the tree's owner gives it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PathTree {
    rules: Vec<Rule>,
    /// In the order of [`Case::compare`], ignoring case.
    literals: Vec<(Glob, Self)>,
    wildcards: Vec<(Glob, Self)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Rule {
    rank: Rank,
    number: usize,
}

/// Tells by a rule's number whether it fits the request, and what then comes of it.
pub type Resolve<'a> = &'a dyn Fn(usize) -> (Fit, usize);

/// One walk of a tree, for one reading.
struct Search<'a> {
    case: Case,
    resolve: Resolve<'a>,
    /// The rank and the outcome of the most specific rule that is known to fit.
    best: Option<(&'a Rank, usize)>,
    /// Those that may fit, or have the same rank as one that was the best.
    rivals: Vec<(&'a Rank, usize)>,
    /// Whether a segment has matched only because case is ignored.
    case_matters: bool,
}

impl PathTree {
    /// Adds a rule, unless one with that pattern and rank `is_same`. It then gives that one.
    pub fn insert(
        &mut self,
        pattern: &PathPattern,
        rank: Rank,
        number: usize,
        is_same: &dyn Fn(usize) -> bool,
    ) -> Option<usize> {
        let rules = &mut pattern.globs().fold(self, Self::child).rules;
        if let Some(same) = rules
            .iter()
            .find(|it| it.rank == rank && is_same(it.number))
        {
            return Some(same.number);
        }
        insert_tightly(rules, rules.len(), Rule { rank, number });
        None
    }

    /// Whether it has rules below the root, so that the path matters.
    pub fn has_paths(&self) -> bool {
        !(self.literals.is_empty() && self.wildcards.is_empty())
    }

    /// The rules of that `rank` whose patterns share a path with `pattern`, ignoring case.
    pub fn ties(&self, pattern: &PathPattern, rank: Rank) -> impl Iterator<Item = usize> {
        let mut nodes = vec![self];
        for glob in pattern.globs() {
            let below = nodes.into_iter().flat_map(|node| {
                let literals = node.literals_from(glob.bytes()).iter();
                let literals = literals.take_while(|it| it.0.covers(&glob));
                literals.chain(node.wildcards.iter().filter(|it| it.0.overlaps(&glob)))
            });
            nodes = below.map(|(_, node)| node).collect();
        }
        let rules = nodes.into_iter().flat_map(|node| &node.rules);
        rules.filter_map(move |rule| (rule.rank == rank).then_some(rule.number))
    }

    /// Visits the outcome of each rule that applies to some reading of a `path`, and `None` if some
    /// reading could have no rule.
    #[inline]
    pub fn read(
        &self,
        path: &Readings<'_>,
        resolve: Resolve<'_>,
        visit: &mut dyn FnMut(Option<usize>),
    ) {
        match path {
            Readings::Plain(path) => self.read_whole(path, resolve, visit),
            Readings::Odd(odd) => self.read_odd(odd, resolve, visit),
        }
    }

    #[cold]
    fn read_odd(&self, path: &Odd<'_>, resolve: Resolve<'_>, visit: &mut dyn FnMut(Option<usize>)) {
        (path.whole()).for_each(|it| self.read_whole(it, resolve, visit));
        if let Some(start) = path.open_start() {
            self.beyond(start.get(1..).unwrap_or_default(), &mut |rule| {
                if let (Fit::Maybe | Fit::Yes, outcome) = resolve(rule) {
                    visit(Some(outcome));
                }
            });
        }
    }

    /// For an origin that ignores case, and for one that does not if that could differ.
    fn read_whole(&self, path: &[u8], resolve: Resolve<'_>, visit: &mut dyn FnMut(Option<usize>)) {
        let mut search = Search {
            case: Case::Ignored,
            resolve,
            best: None,
            rivals: Vec::new(),
            case_matters: false,
        };
        search.run(self, path, visit);
        if search.case_matters {
            search.case = Case::Exact;
            search.run(self, path, visit);
        }
    }

    /// Visits the rules below this node that a path could reach if it went on from `start`.
    fn beyond(&self, start: &[u8], visit: &mut dyn FnMut(usize)) {
        let segment = before(start, b"/");
        for (glob, node) in self.literals.iter().chain(&self.wildcards) {
            match start.get(segment.len() + 1..) {
                Some(rest) if glob.matches(segment, Case::Ignored) => node.beyond(rest, visit),
                None if glob.may_begin_with(segment) => {
                    node.rules.iter().for_each(|rule| visit(rule.number));
                    node.beyond(&[], visit);
                }
                _ => {}
            }
        }
    }

    /// Its literals, from the first that could be this segment in any case. One is not worth a search.
    #[inline]
    fn literals_from(&self, segment: &[u8]) -> &[(Glob, Self)] {
        match &*self.literals {
            all @ [_] => all,
            all => &all[self.place_of(segment)..],
        }
    }

    #[inline]
    fn place_of(&self, segment: &[u8]) -> usize {
        (self.literals).partition_point(|it| Case::Ignored.compare(it.0.bytes(), segment).is_lt())
    }

    fn child(&mut self, glob: Glob) -> &mut Self {
        let (start, children) = if glob.is_literal() {
            (self.place_of(glob.bytes()), &mut self.literals)
        } else {
            (0, &mut self.wildcards)
        };
        let found = children[start..].iter().position(|it| it.0 == glob);
        if found.is_none() {
            insert_tightly(children, start, (glob, Self::default()));
        }
        &mut children[start + found.unwrap_or(0)].1
    }
}

impl<'a> Search<'a> {
    #[inline]
    fn run(&mut self, tree: &'a PathTree, path: &[u8], visit: &mut dyn FnMut(Option<usize>)) {
        self.walk(tree, path);
        let (least, best) = self.best.take().unzip();
        while let Some((rank, outcome)) = self.rivals.pop() {
            if Some(rank) >= least {
                visit(Some(outcome));
            }
        }
        visit(best);
    }

    /// The deepest rules come first, so that those which they outrank need not be tried.
    fn walk(&mut self, node: &'a PathTree, path: &[u8]) {
        if let ([b'/', rest @ ..], true) = (path, node.has_paths()) {
            let (segment, rest) = rest.split_at(before(rest, b"/").len());
            for (glob, child) in node.literals_from(segment) {
                match same(glob.bytes(), segment) {
                    false if !Case::Ignored.equal(glob.bytes(), segment) => break,
                    is_exact => self.descend(child, rest, is_exact),
                }
            }
            for (glob, child) in &node.wildcards {
                if !segment.is_empty() && glob.matches(segment, Case::Ignored) {
                    self.descend(child, rest, glob.matches(segment, Case::Exact));
                }
            }
        }
        for Rule { rank, number } in &node.rules {
            if self.best.is_some_and(|(best, _)| best > rank) {
                continue;
            }
            match (self.resolve)(*number) {
                (Fit::No, _) => {}
                (Fit::Maybe, outcome) => self.rivals.push((rank, outcome)),
                (Fit::Yes, outcome) => {
                    let former = self.best.replace((rank, outcome));
                    if let Some(equal) = former.filter(|it| it.0 == rank) {
                        self.rivals.push(equal);
                    }
                }
            }
        }
    }

    #[inline]
    fn descend(&mut self, child: &'a PathTree, rest: &[u8], is_exact: bool) {
        self.case_matters |= !is_exact;
        if is_exact || self.case == Case::Ignored {
            self.walk(child, rest);
        }
    }
}

/// Most of a tree's lists are short, and one that grows by itself makes room for four, then eight.
fn insert_tightly<T>(list: &mut Vec<T>, place: usize, item: T) {
    list.reserve_exact(usize::from(list.len() < 8));
    list.insert(place, item);
}
