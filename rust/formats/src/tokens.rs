//! The tokens that BIF and Hugin NET add to words and numbers: punctuation, keywords and quoted text.

use std::borrow::Cow;
use std::fmt::Display;

use boundwise_core::Result;

use super::scanner::Scanner;
use super::source::Name;

impl<'a> Scanner<'a> {
    /// Consumes `mark` if it comes next.
    #[inline]
    pub fn eat(&mut self, mark: u8) -> bool {
        let found = self.peek() == Some(mark);
        self.advance(usize::from(found));
        found
    }

    pub fn expect(&mut self, mark: u8, place: impl Display) -> Result<()> {
        if self.eat(mark) { Ok(()) } else { Err(self.expected(format_args!("\"{}\" {place}", mark as char))) }
    }

    /// Consumes `keyword`, in any case, if it comes next as a whole word.
    pub fn keyword(&mut self, keyword: &str) -> bool {
        self.peek();
        let found = self.rest().split_at_checked(keyword.len()).is_some_and(|(word, after)| {
            word.eq_ignore_ascii_case(keyword)
                && !after.starts_with(|next: char| next.is_alphanumeric() || next == '_')
        });
        self.advance(if found { keyword.len() } else { 0 });
        found
    }

    /// Quoted text, or a word that ends before any of `marks`.
    pub fn name(&mut self, marks: &[u8], what: impl Display) -> Result<Name<'a>> {
        self.source.step()?;
        if self.peek() == Some(b'"') {
            return self.quoted();
        }
        let rest = self.rest();
        let ends = |&(at, next): &(usize, char)| {
            self.is_gap(self.start() + at) || u8::try_from(next).is_ok_and(|byte| marks.contains(&byte))
        };
        match rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at) {
            0 => Err(self.expected(what)),
            length => Ok(self.take(length)),
        }
    }

    /// The next `length` bytes, as they are.
    pub fn take(&mut self, length: usize) -> Name<'a> {
        let name = Name { text: self.rest()[..length].into(), offset: self.start() };
        self.advance(length);
        name
    }

    /// The text in the double quotes that come next. `\"`, `\\` and `\uXXXX` are escapes.
    pub fn quoted(&mut self) -> Result<Name<'a>> {
        let inside = &self.rest()[1..];
        let (mut text, mut done) = (String::new(), 0);
        while let Some(length) = memchr::memchr2(b'"', b'\\', &inside.as_bytes()[done..]) {
            let (plain, after) = inside[done..].split_at(length);
            if after.starts_with('"') {
                self.advance(done + length + 2);
                let text = if done == 0 { Cow::Borrowed(plain) } else { Cow::Owned(text + plain) };
                return Ok(Name { text, offset: self.start() });
            }
            let (character, written) = unescape(after).unwrap_or(('\\', 1));
            text.push_str(plain);
            text.push(character);
            done += length + written;
        }
        Err(self.error("this quote is never closed"))
    }
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn unescape(text: &str) -> Option<(char, usize)> {
    match *text.as_bytes().get(1)? {
        byte @ (b'"' | b'\\') => Some((byte.into(), 2)),
        b'u' => Some((char::from_u32(u32::from_str_radix(text.get(2..6)?, 16).ok()?)?, 6)),
        _ => None,
    }
}
