//! The ways in which HTTP packs values into text.

use std::borrow::Cow;

/// `bytes` up to the first of `ends`.
#[inline]
pub fn before<'a>(bytes: &'a [u8], ends: &[u8]) -> &'a [u8] {
    let end = bytes
        .iter()
        .position(|byte| ends.iter().any(|end| end == byte));
    end.map_or(bytes, |end| &bytes[..end])
}

/// What comes before the first `separator`, and what comes after it.
pub fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = bytes.iter().position(|&byte| byte == separator)?;
    Some((&bytes[..at], &bytes[at + 1..]))
}

/// Replaces each percent-escape by what its byte `means`, or leaves it if that is nothing.
pub fn decode(mut text: &[u8], means: fn(u8) -> Option<u8>) -> Cow<'_, [u8]> {
    if !text.contains(&b'%') {
        return text.into();
    }
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(text.len());
    while let [first, rest @ ..] = text {
        text = rest;
        if let (b'%', [high, low, after @ ..]) = (first, rest)
            && let Some((high, low)) = digit(high).zip(digit(low))
            && let Some(byte) = means((high * 16 + low) as u8)
        {
            decoded.push(byte);
            text = after;
        } else {
            decoded.push(*first);
        }
    }
    decoded.into()
}

/// The values of a header's line, trimmed, without the empty ones.
///
/// A comma within a comment or a quoted string separates nothing, as in `(KHTML, like Gecko)`. That
/// holds only if all of those are closed, or `(1, alice` would be a new name for `alice`.
pub fn list_items(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let most = if line.contains(&b',') { usize::MAX } else { 1 };
    let is_closed = most > 1 && {
        let mut nesting = Nesting::default();
        line.iter().for_each(|&byte| nesting.pass(byte));
        nesting.is_outside()
    };
    let mut nesting = Nesting::default();
    let items = line.splitn(most, move |&byte| {
        if is_closed {
            nesting.pass(byte);
        }
        byte == b',' && nesting.is_outside()
    });
    items.map(<[u8]>::trim_ascii).filter(|it| !it.is_empty())
}

#[derive(Default)]
struct Nesting {
    comments: usize,
    is_quoted: bool,
}

impl Nesting {
    fn pass(&mut self, byte: u8) {
        match byte {
            b'"' if self.comments == 0 => self.is_quoted = !self.is_quoted,
            b'(' if !self.is_quoted => self.comments += 1,
            b')' if self.comments > 0 => self.comments -= 1,
            _ => {}
        }
    }

    fn is_outside(&self) -> bool {
        self.comments == 0 && !self.is_quoted
    }
}

/// A `value` of a `header`, without its scheme. `authorization` may have any, and others `Bearer`.
pub fn credentials<'a>(header: &str, value: &'a [u8]) -> &'a [u8] {
    split_scheme(header, value).map_or(value, |(_, credentials)| credentials)
}

/// The same value with any scheme spelled in one way: `Bearer`, and then one space.
pub fn with_usual_scheme<'a>(header: &str, value: &'a [u8]) -> Cow<'a, [u8]> {
    let Some(([first, rest @ ..], credentials)) = split_scheme(header, value) else {
        return value.into();
    };
    let gap = &value[1 + rest.len()..value.len() - credentials.len()];
    if first.is_ascii_uppercase() && !rest.iter().any(u8::is_ascii_uppercase) && gap == b" " {
        return value.into();
    }
    let (first, rest) = ([first.to_ascii_uppercase()], rest.to_ascii_lowercase());
    [&first[..], &rest, b" ", credentials].concat().into()
}

fn split_scheme<'a>(header: &str, value: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let length = if header.ends_with("authorization") {
        value.iter().position(u8::is_ascii_whitespace)?
    } else {
        let (start, next) = (value.first_chunk::<6>()?, value.get(6)?);
        (next.is_ascii_whitespace() && start.eq_ignore_ascii_case(b"bearer")).then_some(6)?
    };
    let (scheme, rest) = value.split_at(length);
    Some((scheme, rest.trim_ascii_start()))
}

/// The decoded values of a parameter in a `:path`. Some origins split a query at `;` too, and some
/// ignore the case of names.
pub fn query_values<'a>(path: &'a [u8], name: &str) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let (_, query) = split_once(path, b'?').unwrap_or_default();
    let pairs = before(query, b"#").split(|byte| matches!(byte, b'&' | b';'));
    named(pairs, name).map(|value| {
        if !value.contains(&b'+') {
            return decode(value, Some);
        }
        let space = |&byte: &u8| if byte == b'+' { b' ' } else { byte };
        let spaced = Vec::from_iter(value.iter().map(space));
        decode(&spaced, Some).into_owned().into()
    })
}

/// The decoded values of a cookie in one line of the `cookie` header.
pub fn cookie_values<'a>(line: &'a [u8], name: &str) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let values = named(line.split(|&byte| byte == b';'), name);
    values.map(|value| match value.trim_ascii() {
        [b'"', value @ .., b'"'] | value => decode(value, Some),
    })
}

/// The values of those `pairs` that have the `name`.
fn named<'a>(pairs: impl Iterator<Item = &'a [u8]>, name: &str) -> impl Iterator<Item = &'a [u8]> {
    pairs.filter_map(|pair| {
        let (key, value) = split_once(pair, b'=')?;
        let key = decode(key.trim_ascii(), Some);
        key.eq_ignore_ascii_case(name.as_bytes()).then_some(value)
    })
}

/// A text without the space around it.
pub fn trimmed(text: Cow<'_, [u8]>) -> Cow<'_, [u8]> {
    match text {
        Cow::Borrowed(text) => text.trim_ascii().into(),
        Cow::Owned(text) => text.trim_ascii().to_vec().into(),
    }
}

/// Whether two texts are the same. Wasm's `memcmp` goes byte by byte, so this takes four at a time.
#[inline]
pub fn same(one: &[u8], other: &[u8]) -> bool {
    let ((words, rest), (other_words, other_rest)) = (one.as_chunks(), other.as_chunks());
    let mut pairs = words.iter().zip(other_words);
    one.len() == other.len()
        && pairs.all(|(&a, &b)| u32::from_ne_bytes(a) == u32::from_ne_bytes(b))
        && rest.iter().zip(other_rest).all(|(a, b)| a == b)
}
