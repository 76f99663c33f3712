//! What the tools that gather logs put before each line.

/// Drops the prefixes of `docker compose logs`, stern, `kubectl logs` and a node's own log files.
pub fn without(line: &str) -> &str {
    let mut rest = without_pod(without_service(line));
    // One of Istio's own messages also begins with a time, but a tab follows that.
    while let Some((word, after)) = rest.split_once(' ')
        && is_mark(word)
        && !word.contains(['\t', ',', ';'])
    {
        rest = after;
    }
    rest
}

/// Compose writes `gateway-1  | `.
fn without_service(line: &str) -> &str {
    let is_name = |name: &str| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        name.starts_with(char::is_alphabetic) && name.trim_end().chars().all(is_allowed)
    };
    match line.split_once(" | ") {
        Some((name, rest)) if is_name(name) => rest,
        _ => line,
    }
}

/// Stern writes `pod container `, after the namespace if it watches several.
fn without_pod(line: &str) -> &str {
    let is_name = |word: &str| {
        let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
        word.starts_with(|c: char| c.is_ascii_lowercase()) && word.chars().all(is_allowed)
    };
    let (mut rest, mut names) = (line, 0);
    // In the common format, the word before a `-` is the client's host name.
    while let Some((word, after)) = rest.split_once(' ')
        && names < 3
        && is_name(word)
        && !after.starts_with("- ")
    {
        (rest, names) = (after, names + 1);
    }
    // A pod's name has a dash before its suffix.
    let has_pod = line[..line.len() - rest.len()].contains('-');
    if names >= 2 && has_pod { rest } else { line }
}

fn is_mark(word: &str) -> bool {
    word.starts_with("[pod/")
        || matches!(word, "stdout" | "stderr" | "F")
        || word.len() > 19 && matches!(word.as_bytes()[4..11], [b'-', _, _, b'-', _, _, b'T'])
}
