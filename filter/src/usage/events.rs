//! Takes the data out of server-sent events as they stream past.

const FIELD: &[u8] = b"data:";

#[derive(Clone, Copy, Debug, Default)]
pub struct Events {
    line: Line,
    /// Whether the last line ended with a carriage return, which a line feed may still complete.
    has_return: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Line {
    #[default]
    Empty,
    /// So far it has so many bytes of [`FIELD`].
    Field(usize),
    Data,
    Other,
}

impl Events {
    /// Gives each piece of data, and `None` at the end of each event.
    pub fn read(&mut self, mut bytes: &[u8], mut take: impl FnMut(Option<&[u8]>)) {
        while !bytes.is_empty() {
            if matches!(self.line, Line::Data | Line::Other) {
                let end = bytes.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
                let (part, rest) = bytes.split_at(end.unwrap_or(bytes.len()));
                if self.line == Line::Data {
                    take(Some(part));
                }
                bytes = rest;
            }
            if let Some(&byte) = bytes.split_off_first() {
                self.step(byte, &mut take);
            }
        }
    }

    fn step(&mut self, byte: u8, take: &mut impl FnMut(Option<&[u8]>)) {
        let has_return = std::mem::replace(&mut self.has_return, byte == b'\r');
        self.line = match (self.line, byte) {
            (_, b'\n') if has_return => Line::Empty,
            (Line::Empty, b'\r' | b'\n') => {
                take(None);
                Line::Empty
            }
            (_, b'\r' | b'\n') => Line::Empty,
            // A stream may begin with a byte order mark.
            (Line::Empty, 0x80..) => Line::Empty,
            (Line::Empty, _) => field(0, byte),
            (Line::Field(matched), _) => field(matched, byte),
            (line, _) => line,
        };
    }
}

/// What a line is that has `matched` so many bytes of [`FIELD`], and then has `byte`.
fn field(matched: usize, byte: u8) -> Line {
    match &FIELD[matched..] {
        [last] if *last == byte => Line::Data,
        [next, ..] if *next == byte => Line::Field(matched + 1),
        _ => Line::Other,
    }
}
