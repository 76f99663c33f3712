//! The paths, methods and conditions to which a budget or a quota is narrowed.

use super::error::{Checked, Quoted, Within, is_word, refuse};
use super::{Condition, path, spec};
use crate::matching::{Facts, Fit, PathPattern, View};
use crate::{Digest, limits};

/// Which of its domains' requests a budget or a quota is for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    /// In the order written. None is every path.
    pub paths: Vec<PathPattern>,
    /// In upper case, in the order written. None is every method.
    pub methods: Vec<String>,
    /// All of these must hold.
    pub when: Vec<Condition>,
}

impl Scope {
    pub(super) fn check(
        paths: Option<&[String]>,
        methods: Option<&[String]>,
        when: Option<Vec<spec::Condition>>,
    ) -> Checked<Self> {
        let mut paths = each_once(paths, path::check, PathPattern::text).within("paths")?;
        if paths.iter().any(|path| path.text().is_empty()) {
            paths.clear();
        }
        let when = when.map(|when| conditions(when, &Vec::from_iter(&paths)));
        Ok(Self {
            methods: each_once(methods, method, String::as_str).within("methods")?,
            when: when.transpose().within("when")?.unwrap_or_default(),
            paths,
        })
    }

    /// Whether it is all of them.
    pub fn is_whole(&self) -> bool {
        self.paths.is_empty() && self.methods.is_empty() && self.when.is_empty()
    }

    /// Whether it covers a method. An origin runs the same handler for `HEAD` as for `GET`.
    pub fn covers_method(&self, method: &[u8]) -> bool {
        let lists = |method: &[u8]| {
            (self.methods.iter()).any(|it| it.as_bytes().eq_ignore_ascii_case(method))
        };
        self.methods.is_empty()
            || lists(method)
            || method.eq_ignore_ascii_case(b"HEAD") && lists(b"GET")
    }

    /// Whether a request meets all of its conditions.
    #[inline]
    pub fn conditions_fit<'a>(&'a self, request: &View<'a, impl Facts>) -> Fit {
        let mut least = Fit::Yes;
        for condition in &self.when {
            match condition.fit(request) {
                Fit::No => return Fit::No,
                fit => least = least.min(fit),
            }
        }
        least
    }

    /// Tells it from any other scope. `None` if it is whole.
    pub fn digest(&self) -> Option<Digest> {
        let paths = Vec::from_iter(self.paths.iter().map(PathPattern::text));
        let when = Vec::from_iter(self.when.iter().map(Condition::to_string));
        (!self.is_whole()).then(|| Digest::of_value(&(paths, &self.methods, when)))
    }

    /// Whether no request meets the conditions of both.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        (self.when.iter()).any(|one| other.when.iter().any(|it| it.excludes(one)))
    }

    /// Its paths, or the root if it has none.
    pub(super) fn patterns(&self) -> Vec<PathPattern> {
        match &*self.paths {
            [] => vec![PathPattern::default()],
            paths => paths.to_vec(),
        }
    }

    /// The name of a budget that has none, such as `POST shop.example.com/export`.
    pub(super) fn name(&self, domain: &str) -> String {
        let path = self.paths.first().map_or("", PathPattern::text);
        match self.methods.first() {
            Some(method) => format!("{method} {domain}{path}"),
            None => format!("{domain}{path}"),
        }
    }
}

fn each_once<T>(
    written: Option<&[String]>,
    check: fn(&str) -> Checked<T>,
    text: fn(&T) -> &str,
) -> Checked<Vec<T>> {
    if written.is_some_and(<[String]>::is_empty) {
        refuse!("the list is empty; add to it, or remove the field to cover them all");
    }
    let (mut items, mut seen) = (Vec::new(), hashbrown::HashSet::new());
    for (index, item) in written.into_iter().flatten().enumerate() {
        let item = check(item).within(index)?;
        if seen.insert(text(&item).to_ascii_lowercase()) {
            items.push(item);
        }
    }
    Ok(items)
}

fn conditions(written: Vec<spec::Condition>, paths: &[&PathPattern]) -> Checked<Vec<Condition>> {
    let (count, most) = (written.len(), limits::CONDITIONS);
    if !(1..=most).contains(&count) {
        refuse!("there are {count} conditions; list 1 to {most}, or remove `when`");
    }
    let mut conditions: Vec<Condition> = Vec::new();
    for (index, spec) in written.into_iter().enumerate() {
        let condition = Condition::check(spec, paths).within(index)?;
        // A list in metadata may have both.
        let is_contrary = |it: &Condition| !it.source.is_metadata() && it.excludes(&condition);
        if let Some(other) = conditions.iter().position(is_contrary) {
            refuse!(at index,
                "all conditions must hold, and this and when[{other}] never both do; for either \
                 of two values, list both in one `is`"
            );
        }
        conditions.push(condition);
    }
    Ok(conditions)
}

fn method(written: &str) -> Checked<String> {
    let method = written.trim().to_ascii_uppercase();
    if matches!(&*method, "*" | "ALL" | "ANY") {
        refuse!(
            "{} is not a method; remove `methods` to cover them all",
            Quoted(written)
        );
    }
    if method.is_empty() || !method.chars().all(is_word) {
        refuse!(
            "{} is not one method; write a list such as [GET, HEAD]",
            Quoted(written)
        );
    }
    Ok(method)
}
