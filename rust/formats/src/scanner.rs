//! Words and numbers, with the white space and comments between them skipped.
//!
//! The position is always at a character boundary.

use std::fmt::Display;
use std::ops::Range;

use boundwise_core::text::quote;
use boundwise_core::{Error, Result};

use super::source::Source;

const MOST_ENTRIES_IN_A_STEP: usize = 64;
/// The model takes no larger ones.
const LARGEST_LOGARITHM: f64 = 1e15;

/// What begins a comment, besides `/*` and `//`. Each of these runs to the end of its line.
#[derive(Clone, Copy, PartialEq)]
pub enum Comments {
    Slashes,
    /// `#` and `%`.
    Marks,
    /// Those, and a `c` that is the first word of its line, as in UAI.
    MarksAndC,
}

#[derive(Clone)]
pub struct Scanner<'a> {
    pub source: &'a Source<'a>,
    text: &'a str,
    position: usize,
    /// Where the last token began, which is where messages point.
    start: usize,
    comments: Comments,
}

impl<'a> Scanner<'a> {
    pub fn new(source: &'a Source<'a>) -> Self {
        Self { source, text: source.text, position: 0, start: 0, comments: Comments::Marks }
    }

    pub fn with_comments(self, comments: Comments) -> Self {
        Self { comments, ..self }
    }

    /// A scanner of a part of the text.
    pub fn within(source: &'a Source<'a>, range: Range<usize>) -> Self {
        Self {
            text: &source.text[..range.end],
            position: range.start,
            start: range.start,
            ..Self::new(source)
        }
    }

    #[inline]
    pub fn advance(&mut self, bytes: usize) {
        self.position += bytes;
    }

    pub fn start(&self) -> usize {
        self.start
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    fn bytes(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.position..]
    }

    /// The first byte of the next token, which is not consumed.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        self.peek_past(|_, _| true)
    }

    /// Like [`Self::peek`], but skips a comment only if `skip` says so, given the text before and from it.
    #[inline]
    pub fn peek_past(&mut self, skip: impl Fn(&str, &[u8]) -> bool) -> Option<u8> {
        loop {
            self.start = self.position;
            match *self.text.as_bytes().get(self.position)? {
                b' ' | b'\t'..=b'\r' => self.position += 1,
                b'#' | b'%' | b'/' | b'c' | b'C' | 0x80..
                    if skip(&self.text[..self.position], self.bytes()) && self.skip_unusual() => {}
                byte => return Some(byte),
            }
        }
    }

    /// Skips one comment, or one space from outside ASCII. An unclosed `/*` is left for the reader to refuse.
    fn skip_unusual(&mut self) -> bool {
        let bytes = self.bytes();
        let line = || memchr::memchr(b'\n', bytes).unwrap_or(bytes.len());
        let length = match bytes {
            [b'/', b'/', ..] => line(),
            [b'#' | b'%', ..] if self.comments != Comments::Slashes => line(),
            [b'c' | b'C', ..] if self.comments == Comments::MarksAndC && self.is_gap(self.position + 1) => {
                let before = self.text[..self.position].trim_end_matches([' ', '\t', '\u{a0}']);
                if before.is_empty() || before.ends_with('\n') { line() } else { 0 }
            }
            [b'/', b'*', inside @ ..] => memchr::memmem::find(inside, b"*/").map_or(0, |end| end + 4),
            _ => self.rest().chars().next().filter(|first| first.is_whitespace()).map_or(0, char::len_utf8),
        };
        self.position += length;
        length > 0
    }

    /// Everything up to the next white space or comment.
    pub fn word(&mut self) -> Option<&'a str> {
        self.peek()?;
        let rest = self.rest();
        let ends = |&(at, _): &(usize, char)| at > 0 && self.is_gap(self.position + at);
        let length = rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at);
        self.position += length;
        Some(&rest[..length])
    }

    /// Whether white space, a comment or the end is at `offset`.
    #[inline]
    pub fn is_gap(&self, offset: usize) -> bool {
        match &self.text.as_bytes()[offset..] {
            [] | [b' ' | b'\t'..=b'\r', ..] | [b'/', b'/' | b'*', ..] => true,
            [b'#' | b'%', ..] => self.comments != Comments::Slashes,
            [0x80..=0xff, ..] => self.text[offset..].starts_with(char::is_whitespace),
            _ => false,
        }
    }

    /// A whole number. One too large to hold is `usize::MAX`, which is past every limit.
    #[inline]
    pub fn count(&mut self, what: impl Display) -> Result<usize> {
        self.source.step()?;
        self.peek();
        let (mut value, mut end) = (0usize, self.position);
        while let Some(digit @ b'0'..=b'9') = self.text.as_bytes().get(end) {
            value = value.saturating_mul(10).saturating_add(usize::from(digit - b'0'));
            end += 1;
        }
        if end == self.position || !self.is_gap(end) {
            return Err(self.expected(what));
        }
        self.position = end;
        Ok(value)
    }

    /// A finite number that is not negative, followed by a gap or by one of `delimiters`.
    #[inline]
    pub fn entry(&mut self, delimiters: &[u8], what: impl Display) -> Result<f64> {
        self.source.step()?;
        self.peek();
        let bytes = self.bytes();
        let ends = |length: usize| {
            self.is_gap(self.position + length)
                || bytes.get(length).is_some_and(|next| delimiters.contains(next))
        };
        match fast_float2::parse_partial::<f64, _>(bytes) {
            Ok((value, length)) if ends(length) => {
                self.position += length;
                if value > 0.0 && value.is_finite() {
                    Ok(value)
                } else if value == 0.0 && is_written_zero(&bytes[..length]) {
                    Ok(0.0)
                } else {
                    Err(self.bad_entry(value, &what))
                }
            }
            _ => Err(self.expected(what)),
        }
    }

    /// A natural logarithm, which is `-inf` for zero, followed by a gap.
    pub fn logarithm(&mut self, what: impl Display) -> Result<f64> {
        self.source.step()?;
        self.peek();
        match fast_float2::parse_partial::<f64, _>(self.bytes()) {
            Ok((value, length)) if self.is_gap(self.position + length) => {
                let written = self.take_text(length);
                let is_zero = value == f64::NEG_INFINITY && written.ends_with(char::is_alphabetic);
                if is_zero || value.abs() <= LARGEST_LOGARITHM {
                    return Ok(value);
                }
                let rule = format!("a logarithm must lie within ±{LARGEST_LOGARITHM:e}, or be -inf for zero");
                Err(self.error(format!("{what} is {}; {rule}", quote(written))))
            }
            _ => Err(self.expected(what)),
        }
    }

    fn take_text(&mut self, length: usize) -> &'a str {
        self.position += length;
        &self.text[self.position - length..self.position]
    }

    /// Appends up to `most` entries for as long as they are short plain decimals, as nearly all are.
    /// Whatever else comes is left for [`Self::entry`]. A comma among `delimiters` separates entries.
    #[inline]
    pub fn plain_entries(&mut self, delimiters: &[u8], values: &mut Vec<f64>, most: usize) -> Result<()> {
        self.source.step()?;
        let mut rest = self.bytes();
        for _ in 0..most.min(MOST_ENTRIES_IN_A_STEP) {
            let mut next = rest;
            while let [b' ' | b'\n', after @ ..] = next {
                next = after;
            }
            let Some((value, after)) = plain_decimal(next) else { break };
            rest = match after {
                [b',', after @ ..] if delimiters.contains(&b',') => after,
                [end, ..] if matches!(end, b' ' | b'\n') || delimiters.contains(end) => after,
                _ => break,
            };
            values.push(value);
        }
        self.position = self.text.len() - rest.len();
        Ok(())
    }

    #[cold]
    fn bad_entry(&self, value: f64, what: &dyn Display) -> Error {
        let written = quote(&self.text[self.start..self.position]);
        // Reading 1e-400 as zero would rule out what the file allows, and so break an upper bound.
        let problem = match value {
            0.0 => "it is too small for a double to tell from zero",
            _ if value < 0.0 => "it must not be negative",
            _ => "it must be a finite number",
        };
        self.error(format!("{what} is {written}; {problem}"))
    }

    pub fn error(&self, message: impl Display) -> Error {
        self.source.error(self.start, message)
    }

    pub fn past_limit(&self, message: impl Display) -> Error {
        self.source.past_limit(self.start, message)
    }

    /// The error for finding the next word in place of `what`.
    #[cold]
    pub fn expected(&mut self, what: impl Display) -> Error {
        let found = self.word();
        self.unexpected(found, what)
    }

    pub fn unexpected(&self, found: Option<&str>, what: impl Display) -> Error {
        self.error(match found {
            None => format!("the file ends early; expected {what}"),
            Some(word) if word.starts_with("/*") => "this comment is never closed".into(),
            Some(word)
                if word.contains(',')
                    && word.trim_end_matches([')', ';']).replacen(',', ".", 1).parse::<f64>().is_ok() =>
            {
                format!(
                    "expected {what}, found {}; numbers here take a decimal point and no comma",
                    quote(word)
                )
            }
            Some(word) => format!("expected {what}, found {}", quote(word)),
        })
    }
}

/// `123` or `1.23`, and what follows it. With at most 15 digits, both sides of the division are exact, so
/// the quotient is the nearest double.
#[inline]
fn plain_decimal(bytes: &[u8]) -> Option<(f64, &[u8])> {
    const POWERS: [f64; 15] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let mut digits = 0i64;
    let mut read_digits = |from: usize| {
        let mut end = from;
        while let Some(digit @ b'0'..=b'9') = bytes.get(end) {
            digits = digits.wrapping_mul(10).wrapping_add(i64::from(digit - b'0'));
            end += 1;
        }
        end
    };
    let whole = read_digits(0);
    let end = if bytes.get(whole) == Some(&b'.') { read_digits(whole + 1) } else { whole };
    let places = end.saturating_sub(whole + 1);
    (whole > 0 && whole + places <= POWERS.len()).then(|| (digits as f64 / POWERS[places], &bytes[end..]))
}

fn is_written_zero(number: &[u8]) -> bool {
    !number.iter().take_while(|byte| !matches!(byte, b'e' | b'E')).any(|byte| matches!(byte, b'1'..=b'9'))
}
