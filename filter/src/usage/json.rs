//! Splits JSON into tokens as it streams past, and keeps only the start of the one at hand.
//!
//! It checks nothing. What is not JSON gives some tokens too, and no error.

/// Longer than any key or number that matters.
const KEPT: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    /// The bracket that begins an object or an array.
    Open(u8),
    Close,
    /// As it is written, or empty if that is too long to keep.
    Key(&'a [u8]),
    /// A string that is no key, by its length as written.
    Text(u64),
    /// A number, `true`, `false` or `null`, likewise.
    Bare(&'a [u8]),
}

#[derive(Clone, Debug, Default)]
pub struct Scanner {
    state: State,
    /// The start of the string or the bare word at hand, and its whole length.
    start: [u8; KEPT],
    length: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Between,
    InWord,
    InString,
    AfterBackslash,
    /// It is a key if a colon comes next.
    AfterString,
}

impl Scanner {
    pub fn read(&mut self, mut bytes: &[u8], mut take: impl FnMut(Token<'_>)) {
        while !bytes.is_empty() {
            if self.state == State::InString {
                let end = bytes.iter().position(|byte| matches!(byte, b'"' | b'\\'));
                let (plain, rest) = bytes.split_at(end.unwrap_or(bytes.len()));
                self.keep(plain);
                bytes = rest;
            }
            if let Some(&byte) = bytes.split_off_first() {
                self.step(byte, &mut take);
            }
        }
    }

    /// Gives the string that would be left unfinished if nothing more came.
    pub fn cut_off(&self, take: impl FnOnce(Token<'_>)) {
        if !matches!(self.state, State::Between | State::InWord) {
            take(Token::Text(self.length));
        }
    }

    fn step(&mut self, byte: u8, take: &mut impl FnMut(Token<'_>)) {
        self.state = match (self.state, byte) {
            (State::InString, b'"') => State::AfterString,
            (State::InString, _) => self.keep_one(byte, State::AfterBackslash),
            (State::AfterBackslash, _) => self.keep_one(byte, State::InString),
            (State::Between | State::AfterString, b' ' | b'\t' | b'\r' | b'\n') => self.state,
            (State::AfterString, b':') => {
                take(Token::Key(self.kept()));
                State::Between
            }
            (State::InWord, _) if !ends_word(byte) => self.keep_one(byte, State::InWord),
            (state, _) => {
                match state {
                    State::AfterString => take(Token::Text(self.length)),
                    State::InWord => take(Token::Bare(self.kept())),
                    _ => {}
                }
                self.begin(byte, take)
            }
        };
    }

    fn begin(&mut self, byte: u8, take: &mut impl FnMut(Token<'_>)) -> State {
        self.length = 0;
        match byte {
            b'"' => return State::InString,
            b'{' | b'[' => take(Token::Open(byte)),
            b'}' | b']' => take(Token::Close),
            _ if ends_word(byte) => {}
            _ => return self.keep_one(byte, State::InWord),
        }
        State::Between
    }

    fn keep_one(&mut self, byte: u8, next: State) -> State {
        self.keep(&[byte]);
        next
    }

    fn keep(&mut self, bytes: &[u8]) {
        let free = self
            .start
            .iter_mut()
            .skip(self.length.min(KEPT as u64) as usize);
        free.zip(bytes).for_each(|(kept, &byte)| *kept = byte);
        self.length += bytes.len() as u64;
    }

    fn kept(&self) -> &[u8] {
        let length = usize::try_from(self.length).unwrap_or(usize::MAX);
        self.start.get(..length).unwrap_or_default()
    }
}

fn ends_word(byte: u8) -> bool {
    matches!(
        byte,
        b'"' | b'{' | b'}' | b'[' | b']' | b',' | b':' | b' ' | b'\t' | b'\r' | b'\n'
    )
}
