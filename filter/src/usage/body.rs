//! Finds a response's usage in its body, as OpenAI, Anthropic and Gemini state it.
//!
//! It keeps none of the body, so it takes the same few bytes of memory however long that is, and gives
//! the same answer wherever the chunks are cut.

use tidegate_protocol::limits;

use super::events::Events;
use super::json::{Scanner, Token};
use super::{BYTES_PER_TOKEN, parse_tokens};

/// Reads one response's body.
#[derive(Clone, Debug)]
pub struct BodyReader {
    /// Present if the body is server-sent events.
    events: Option<Events>,
    scanner: Scanner,
    findings: Findings,
}

/// The keys that matter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Key {
    /// What an event wraps a whole response in.
    Envelope,
    Usage,
    /// One of the numbers in that.
    Count(Count),
    /// Generated text.
    Text,
    #[default]
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Count {
    Total,
    Input,
    CacheCreation,
    CacheRead,
    Output,
}

/// A usage, by [`Count`].
type Counts = [Option<u32>; 5];

#[derive(Clone, Debug, Default)]
struct Findings {
    place: Place,
    /// The latest of each. Anthropic's later events repeat only some.
    counts: Counts,
    /// The generated text that those do not cover: its bytes, and the strings that it came in.
    text: u64,
    strings: u64,
}

/// Where the reader is within one JSON object, which is a whole response or one event.
#[derive(Clone, Debug, Default)]
struct Place {
    /// The objects and arrays that are open.
    depth: u64,
    /// Whether the second of those is an envelope.
    is_in_envelope: bool,
    /// The key of the value that comes next.
    key: Key,
    /// The usage that is open: its depth, and its counts so far unless one was no count.
    usage: Option<(u64, Option<Counts>)>,
    /// Whether the object has had a usage that covers its text.
    is_covered: bool,
}

impl BodyReader {
    /// For a body that is server-sent events if it `is_stream`, and otherwise JSON.
    pub fn new(is_stream: bool) -> Self {
        Self {
            events: is_stream.then(Events::default),
            scanner: Scanner::default(),
            findings: Findings::default(),
        }
    }

    /// Takes the next piece of the body.
    pub fn read(&mut self, piece: &[u8]) {
        let mut take = |data: Option<&[u8]>| match data {
            Some(data) => self.scanner.read(data, |token| self.findings.take(token)),
            None => (self.scanner, self.findings.place) = Default::default(),
        };
        match &mut self.events {
            Some(events) => events.read(piece, take),
            None => take(Some(piece)),
        }
    }

    /// The tokens that the body has stated, and an estimate of those that it has generated since.
    pub fn tokens(&self) -> (Option<u32>, u64) {
        let mut findings = self.findings.clone();
        self.scanner.cut_off(|token| findings.take(token));
        let Findings {
            counts,
            text,
            strings,
            ..
        } = findings;
        (total(counts), strings.max(text / BYTES_PER_TOKEN))
    }
}

impl Key {
    fn of(name: &[u8]) -> Self {
        match name {
            b"message" | b"response" => Self::Envelope,
            b"usage" | b"usageMetadata" => Self::Usage,
            b"total_tokens" | b"totalTokenCount" => Self::Count(Count::Total),
            b"input_tokens" | b"prompt_tokens" | b"promptTokenCount" => Self::Count(Count::Input),
            b"cache_creation_input_tokens" => Self::Count(Count::CacheCreation),
            b"cache_read_input_tokens" => Self::Count(Count::CacheRead),
            b"output_tokens" | b"completion_tokens" => Self::Count(Count::Output),
            b"content" | b"text" | b"delta" | b"refusal" | b"arguments" | b"partial_json"
            | b"thinking" | b"reasoning" | b"reasoning_content" => Self::Text,
            _ => Self::Other,
        }
    }
}

impl Findings {
    fn take(&mut self, token: Token<'_>) {
        let place = &mut self.place;
        if place.depth == 0 {
            // Objects may come in an array, as Gemini's do, or one after another.
            place.depth = (token == Token::Open(b'{')).into();
            return;
        }
        let key = std::mem::take(&mut place.key);
        if let (Key::Count(count), Some((depth, counts))) = (key, &mut place.usage)
            && *depth == place.depth
        {
            *counts = counts.and_then(|counts| with(counts, count, token));
        }
        match token {
            Token::Key(name) => place.key = Key::of(name),
            Token::Open(bracket) => place.open(if bracket == b'{' { key } else { Key::Other }),
            Token::Close => self.close(),
            Token::Text(bytes) if key == Key::Text && !place.is_covered => {
                self.text += bytes;
                self.strings += u64::from(bytes > 0);
            }
            Token::Text(_) | Token::Bare(_) => {}
        }
    }

    fn close(&mut self) {
        let place = &mut self.place;
        if let Some((_, Some(later))) = place.usage.take_if(|(depth, _)| *depth == place.depth)
            && later != Counts::default()
            && let counts = std::array::from_fn(|it| later[it].or(self.counts[it]))
            && let Some(total) = total(counts)
        {
            self.counts = counts;
            // Gemini's first events state the prompt alone.
            if Some(total) > counts[Count::Input as usize] {
                (self.text, self.strings, place.is_covered) = (0, 0, true);
            }
        }
        place.depth -= 1;
        place.is_in_envelope &= place.depth > 1;
        place.is_covered &= place.depth > 0;
    }
}

impl Place {
    /// A usage counts only at the top of a response, since a model may generate any JSON further in.
    fn open(&mut self, key: Key) {
        let is_at_top = self.depth == 1 + u64::from(self.is_in_envelope);
        self.depth += 1;
        match key {
            Key::Usage if is_at_top => self.usage = Some((self.depth, Some(Counts::default()))),
            Key::Envelope if self.depth == 2 => self.is_in_envelope = true,
            _ => {}
        }
    }
}

/// `None` if the `value` of that `count` is none that can be believed.
fn with(mut counts: Counts, count: Count, value: Token<'_>) -> Option<Counts> {
    match value {
        Token::Bare(b"null") => {}
        Token::Bare(number) => counts[count as usize] = Some(parse_tokens(number)?),
        _ => return None,
    }
    Some(counts)
}

/// No request is free, so a usage of 0 says nothing.
fn total([total, parts @ ..]: Counts) -> Option<u32> {
    let total = total.unwrap_or_else(|| parts.into_iter().flatten().sum());
    (1..=limits::USAGE).contains(&total).then_some(total)
}
