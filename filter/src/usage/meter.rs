//! Follows one request's response, and says what it is to be charged.

use tidegate_protocol::config::Usage;
use tidegate_protocol::matching::{Facts, Kind, Source};

use super::estimate::Estimate;
use super::{BYTES_PER_TOKEN, BodyReader, bounded, parse_tokens};
use crate::request::{Http, Item};

/// An event of a stream has a token or a few, and is mostly framing.
const STREAM_BYTES_PER_TOKEN: u64 = 128;

#[derive(Debug)]
pub struct Meter {
    pub estimate: Estimate,
    /// Present from the headers of a response that is no error.
    response: Option<Response>,
}

#[derive(Debug)]
struct Response {
    is_stream: bool,
    /// Absent if the usage is stated elsewhere, or the body is compressed.
    reader: Option<BodyReader>,
}

/// What is known of a request's tokens at its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Used {
    /// None, since the response was an error.
    Nothing,
    /// What the response has stated.
    Stated(u32),
    /// An estimate from the text that passed.
    ByText(u32),
    /// A poor one, from the bytes that passed. The reservation stands if it is more.
    ByBytes(u32),
    /// One for a request that had no response. Nothing shows that the origin took its prompt, which
    /// a client could make as long as it liked, so the reservation stands if it is less.
    Unanswered(u32),
}

impl Used {
    /// What it comes to for a request that has paid that `item`.
    pub fn cost(self, item: Item) -> u32 {
        match self {
            Self::Nothing => 0,
            Self::Stated(tokens) => tokens,
            Self::ByText(tokens) => tokens.max(item.stated),
            Self::ByBytes(tokens) => tokens.max(item.cost),
            Self::Unanswered(tokens) => tokens.max(item.stated).min(item.cost),
        }
    }

    /// Whether it is only an estimate.
    pub fn is_estimate(self) -> bool {
        !matches!(self, Self::Nothing | Self::Stated(_))
    }
}

impl Meter {
    /// Readies a request, whose response states its tokens at `usage`.
    pub fn new(estimate: Estimate, usage: &Usage, http: &mut impl Http) -> Self {
        // To inflate a body would take 32 KiB for each open stream.
        if *usage == Usage::Body && (http.values("accept-encoding")).any(|it| it != b"identity") {
            http.set_request_header("accept-encoding", Some("identity"));
        }
        let response = None;
        Self { estimate, response }
    }

    /// Takes the headers of a response with that `status`, and gives its tokens if that tells them.
    pub fn on_response(&mut self, usage: &Usage, status: u16, http: &impl Http) -> Option<Used> {
        if status >= 300 {
            return Some(Used::Nothing);
        }
        if let Usage::At(source) = usage
            && let Kind::Header(name) = source.kind()
            && let Some(stated) = http.response_header(name).and_then(|it| stated(&it))
        {
            return Some(stated);
        }
        let header = |name| {
            http.response_header(name)
                .unwrap_or_default()
                .to_ascii_lowercase()
        };
        let is_stream = header("content-type").starts_with(b"text/event-stream");
        let is_readable =
            *usage == Usage::Body && matches!(&*header("content-encoding"), b"" | b"identity");
        let reader = is_readable.then(|| BodyReader::new(is_stream));
        self.response = Some(Response { is_stream, reader });
        None
    }

    pub fn has_response(&self) -> bool {
        self.response.is_some()
    }

    pub fn reader(&mut self) -> Option<&mut BodyReader> {
        self.response.as_mut()?.reader.as_mut()
    }

    /// Takes the end of a request whose tokens its headers did not tell.
    pub fn on_end(&self, usage: &Usage, http: &impl Http) -> Used {
        let reader = self.response.as_ref().and_then(|it| it.reader.as_ref());
        let (said, unsaid) = reader.map_or((None, 0), BodyReader::tokens);
        match (said, usage) {
            (Some(said), _) if unsaid == 0 => return Used::Stated(said),
            (Some(said), _) => return Used::ByText(bounded(u64::from(said) + unsaid)),
            (None, Usage::At(source)) => {
                if let Some(stated) = in_metadata(source, http) {
                    return stated;
                }
            }
            (None, Usage::Body) => {}
        }
        let (sent, received) = (http.bytes_sent(), http.bytes_received());
        let prompt = (sent / BYTES_PER_TOKEN).min(self.estimate.prompt.unwrap_or(u64::MAX));
        let with_prompt = |reply| bounded(prompt + reply);
        match self.response {
            None => Used::Unanswered(with_prompt(self.estimate.reply)),
            Some(_) if unsaid > 0 => Used::ByText(with_prompt(unsaid)),
            Some(Response {
                is_stream: true, ..
            }) => Used::ByBytes(with_prompt(received / STREAM_BYTES_PER_TOKEN)),
            Some(_) => Used::ByBytes(with_prompt(received / BYTES_PER_TOKEN)),
        }
    }
}

fn in_metadata(source: &Source, facts: &impl Facts) -> Option<Used> {
    let value = source.is_metadata().then(|| source.read(facts))?;
    stated(value.certain().first()?)
}

/// No request is free, so a usage of 0 says nothing.
fn stated(text: &[u8]) -> Option<Used> {
    parse_tokens(text)
        .filter(|&tokens| tokens > 0)
        .map(Used::Stated)
}
