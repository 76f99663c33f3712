//! The paths and methods to which a budget is narrowed.

use super::error::{Checked, Quoted, Within, is_word, refuse};
use super::prefixes;

/// Which of its domains' requests a budget is for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    /// Prefixes with no trailing slash, in the order written. None is every path.
    pub paths: Vec<String>,
    /// In upper case, in the order written. None is every method.
    pub methods: Vec<String>,
}

impl Scope {
    pub(super) fn check(paths: Option<&[String]>, methods: Option<&[String]>) -> Checked<Self> {
        let path = |written: &str| prefixes::check(written).map(str::to_owned);
        let mut paths = each_once(paths, path).within("paths")?;
        if paths.iter().any(String::is_empty) {
            paths.clear();
        }
        let methods = each_once(methods, method).within("methods")?;
        Ok(Self { paths, methods })
    }

    /// Whether it is all of them.
    pub fn is_whole(&self) -> bool {
        self.paths.is_empty() && self.methods.is_empty()
    }

    /// The name of a budget that has none, such as `POST shop.example.com/export`.
    pub(super) fn name(&self, domain: &str) -> String {
        let path = self.paths.first().map_or("", String::as_str);
        match self.methods.first() {
            Some(method) => format!("{method} {domain}{path}"),
            None => format!("{domain}{path}"),
        }
    }
}

fn each_once(
    written: Option<&[String]>,
    check: fn(&str) -> Checked<String>,
) -> Checked<Vec<String>> {
    if written.is_some_and(<[String]>::is_empty) {
        refuse!("the list is empty; add to it, or remove the field to cover them all");
    }
    let (mut items, mut seen) = (Vec::new(), hashbrown::HashSet::new());
    for (index, item) in written.into_iter().flatten().enumerate() {
        let item = check(item).within(index)?;
        if seen.insert(item.to_ascii_lowercase()) {
            items.push(item);
        }
    }
    Ok(items)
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
