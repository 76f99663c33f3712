//! Checks a path pattern, and answers other tools' spellings with ours.

use super::error::{Checked, Quoted, is_word, refuse};
use crate::limits;
use crate::matching::{PathPattern, Readings};

const SYNTAX: &str = "write {name} for a whole segment, and * for any text within one";

pub(super) fn check(written: &str) -> Checked<PathPattern> {
    let (shown, text) = (Quoted(written), written.trim());
    if let Some(fix) = respelled(text) {
        refuse!("{shown} is another tool's spelling; write {}", Quoted(&fix));
    }
    if is_regular_expression(text) {
        refuse!(
            "{shown} looks like a regular expression, and those are not supported; {SYNTAX}, \
             as in /users/{{id}}/reset"
        );
    }
    if !text.starts_with('/') {
        refuse!("{shown} is not a path; start it with a slash, as in /healthz");
    }
    if text.contains(",/") || text.contains(" /") {
        refuse!("{shown} is not one path; write several as a list, [/healthz, /ready]");
    }
    if text.contains("**") {
        refuse!("{shown} has **; leave it out, since a prefix covers every path below it");
    }
    if Readings::of(text.as_bytes()).plain() != Some(text.as_bytes()) {
        refuse!(
            "{shown} is not a plain path; write it with no query, escape, dot segment, \
             ';', '\\' or '//'"
        );
    }
    // No segment of a pattern matches an empty one, so `/*` would leave out only the root.
    let text = text.trim_end_matches('/');
    let pattern = PathPattern::new(if text == "/*" { "" } else { text });
    check_segments(&pattern, &shown)?;
    Ok(pattern)
}

fn check_segments(pattern: &PathPattern, shown: &Quoted<'_>) -> Checked<()> {
    for (position, segment) in pattern.segments().enumerate() {
        if position == limits::SEGMENTS {
            refuse!("{shown} has over {position} segments; use a shorter prefix");
        }
        if segment.contains('*') && segment.len() > limits::WILDCARD_BYTES {
            refuse!(
                "{shown} is too long; keep a segment with a * to {} bytes",
                limits::WILDCARD_BYTES
            );
        }
        match between(segment, "{", "}") {
            Some(name) if pattern.position(name) != Some(position) => {
                refuse!("{shown} has {segment} twice; give each its own name")
            }
            None if segment.contains(['{', '}']) || segment.starts_with([':', '<']) => {
                refuse!(
                    "{shown} has {}, which is no pattern; {SYNTAX}",
                    Quoted(segment)
                )
            }
            _ => {}
        }
    }
    Ok(())
}

/// The same path with `{id}`, if it has Express's `:id`, Flask's `<int:id>` or Next.js's `[id]`.
fn respelled(text: &str) -> Option<String> {
    let respell = |segment: &str| {
        let typed = || between(&segment[segment.find(':')?..], ":", ">");
        let name = (between(segment, ":", "").or_else(|| between(segment, "<", ">")))
            .or_else(|| between(segment, "[", "]").filter(|name| !name.contains('-')))
            .or_else(typed);
        name.map_or_else(|| segment.to_owned(), |name| format!("{{{name}}}"))
    };
    let fix = Vec::from_iter(text.split('/').map(respell)).join("/");
    (fix != text).then_some(fix)
}

/// The name that makes up a segment, with these around it.
fn between<'a>(segment: &'a str, open: &str, close: &str) -> Option<&'a str> {
    let name = segment.strip_prefix(open)?.strip_suffix(close)?;
    (!name.is_empty() && name.chars().all(is_word)).then_some(name)
}

/// It spares what real paths have, such as `/$batch`, `/Items(1)`, `/c++` and `/report.*`.
fn is_regular_expression(text: &str) -> bool {
    let marks = ["[", "|", "^", "\\d", "\\w", "\\.", "(?", "(.*", ".+", "/.*"];
    let is_mark = |mark: &&str| text.contains(mark);
    marks.iter().any(is_mark) || text.starts_with('~') || text.ends_with('$')
}
