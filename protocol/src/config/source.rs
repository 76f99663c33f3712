//! Checks the fields that say where a value is read from.

use super::error::{Checked, Quoted, Within, is_word, refuse};
use super::lenient::Either;
use super::{header, number, spec};
use crate::limits;
use crate::matching::{HOST, Kind, PathPattern, Source};

/// Headers in which CDNs and load balancers give a client's address, beside those that end in `-ip`.
const ADDRESS_HEADERS: [&str; 6] = [
    "cf-connecting-ipv6",
    "cloudfront-viewer-address",
    "x-azure-clientip",
    "x-envoy-external-address",
    "x-forwarded-for",
    "x-original-forwarded-for",
];

/// Checks a pair of `header` and `metadata` fields, of which at most one may be set.
pub(super) fn one_of(header: Option<&str>, metadata: Option<&[String]>) -> Checked<Option<Source>> {
    let kind = match (header, metadata) {
        (None, None) => return Ok(None),
        (Some(_), Some(_)) => refuse!("both `header` and `metadata` are set; keep one"),
        (Some(name), None) => Kind::Header(header::name(name).within("header")?),
        (None, Some(path)) => metadata_path(path).within("metadata")?,
    };
    Ok(Some(kind.into()))
}

/// The same, where a client that set the header would choose its own `what`.
pub(super) fn trusted_one_of(
    header: Option<&str>,
    metadata: Option<&[String]>,
    trusted: bool,
    what: &str,
) -> Checked<Option<Source>> {
    let source = one_of(header, metadata)?;
    if let (Some(Kind::Header(name)), false) = (source.as_ref().map(Source::kind), trusted) {
        refuse!(at "header",
            "a client could choose its own {what} by sending {name}; have a filter in front \
             overwrite the header and add `trusted: true` beside it, or use `metadata`"
        );
    }
    Ok(source)
}

/// All that are set, in the order that they are tried. A segment has yet to be [placed](placed).
pub(super) fn all_of(spec: &spec::Sources) -> Checked<Vec<Source>> {
    let check = |field, written: &Option<String>, check: fn(&str) -> Checked<Kind>| {
        written.as_deref().map(|it| check(it).within(field))
    };
    let kinds = [
        (spec.metadata.as_deref()).map(|path| metadata_path(path).within("metadata")),
        check("header", &spec.header, header_or_host),
        check("query", &spec.query, |it| name(it).map(Kind::Query)),
        check("cookie", &spec.cookie, |it| name(it).map(Kind::Cookie)),
        check("path", &spec.path, segment),
        match &spec.address {
            None | Some(Either::Scalar(false)) => None,
            Some(Either::Scalar(true)) => Some(Ok(Kind::Address)),
            Some(Either::Mapping(spec)) => Some(address(spec).within("address")),
        },
    ];
    (kinds
        .into_iter()
        .flatten()
        .map(|kind| kind.map(Source::from)))
    .collect()
}

/// The same source, knowing those of the `paths` in which it is a segment, if it is one.
pub(super) fn placed(source: &Source, paths: &[&PathPattern]) -> Checked<Source> {
    let Kind::Segment(name, _) = source.kind() else {
        return Ok(source.clone());
    };
    let mut patterns = Vec::new();
    for &pattern in paths.iter().filter(|it| it.position(name).is_some()) {
        if !patterns.contains(pattern) {
            patterns.push(pattern.clone());
        }
        if patterns.len() > limits::PATHS {
            refuse!(at "path", "over {} paths have {{{name}}}; use fewer", limits::PATHS);
        }
    }
    if patterns.is_empty() {
        refuse!(at "path", "none of the `paths` has {{{name}}}; add one such as /orgs/{{{name}}}");
    }
    Ok(Kind::Segment(name.clone(), patterns).into())
}

/// The field that names a source.
pub(super) fn field(source: &Source) -> &'static str {
    match source.kind() {
        Kind::Metadata(_) => "metadata",
        Kind::Header(_) | Kind::Host => "header",
        Kind::Query(_) => "query",
        Kind::Cookie(_) => "cookie",
        Kind::Segment(..) => "path",
        Kind::Address | Kind::AddressHeader(..) => "address",
    }
}

/// The name of the header, if it is one that holds addresses and is read as text.
pub(super) fn misread_address(source: &Source) -> Option<&str> {
    match source.kind() {
        Kind::Header(name) if name.ends_with("-ip") || ADDRESS_HEADERS.contains(&&**name) => {
            Some(name)
        }
        _ => None,
    }
}

fn metadata_path(path: &[String]) -> Checked<Kind> {
    if path.len() < 2 {
        refuse!(
            "{} is not a namespace and a key; write a list such as \
             [envoy.filters.http.ext_authz, tier]",
            Quoted(&path.concat())
        );
    }
    // The host takes a property's path joined by NULs, so one inside a key would split it.
    let is_unusable = |key: &String| key.is_empty() || key.contains(char::is_control);
    if let Some((index, key)) = path.iter().enumerate().find(|(_, key)| is_unusable(key)) {
        refuse!(at index, "{} is not a key; write one with no control characters", Quoted(key));
    }
    Ok(Kind::Metadata(path.to_vec()))
}

fn header_or_host(written: &str) -> Checked<Kind> {
    match written.trim().to_ascii_lowercase().as_str() {
        "host" | HOST => Ok(Kind::Host),
        ":path" => {
            refuse!("the path is no header; use `paths`, and `path` for one of its segments")
        }
        ":method" => refuse!("the method is no header; use `methods`"),
        _ => header::name(written).map(Kind::Header),
    }
}

fn name(written: &str) -> Checked<String> {
    let name = written.trim();
    let is_unusable = |c: char| c.is_control() || c.is_whitespace() || "=&;?#,*".contains(c);
    if name.is_empty() || name.contains(is_unusable) || matches!(name, "true" | "false") {
        refuse!(
            "{} is not a name; write one alone, such as api_key",
            Quoted(written)
        );
    }
    Ok(name.to_owned())
}

fn segment(written: &str) -> Checked<Kind> {
    let name = written.trim().trim_matches(['{', '}']);
    if name.is_empty() || !name.chars().all(is_word) || matches!(name, "true" | "false") {
        refuse!(
            "{} is not the name of a segment; write /orgs/{{org}} in `paths`, and org here",
            Quoted(written)
        );
    }
    Ok(Kind::Segment(name.to_owned(), Vec::new()))
}

fn address(spec: &spec::Address) -> Checked<Kind> {
    let Some(name) = &spec.header else {
        if spec.hops.is_some() {
            refuse!(at "hops", "these are counted in a `header`; add one, or remove `hops`");
        }
        return Ok(Kind::Address);
    };
    let name = header::name(name).within("header")?;
    if name == "forwarded" {
        refuse!(at "header", "RFC 7239's syntax is not read; use x-forwarded-for");
    }
    let hops = number::whole(spec.hops.unwrap_or(1.0), 1..=100).within("hops")?;
    Ok(Kind::AddressHeader(name, hops as usize))
}
