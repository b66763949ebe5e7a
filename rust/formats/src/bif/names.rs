//! Names in BIF. Many programs write them bare, with spaces and punctuation: `very low`, `<5%`, `(0_10]`.
//!
//! So a name is declared up to the next comma or brace, and is later recognised among the declared ones.

use std::fmt::Display;

use boundwise_core::Result;

use crate::network::Name;
use crate::scanner::Scanner;

/// A bare name is tried up to each of this many spaces or brackets.
const MOST_TRIES: usize = 24;

/// Like [`Scanner::peek`], but `#` and `%` begin a name, unless they begin a line and stand alone.
#[inline]
fn peek(scanner: &mut Scanner) -> Option<u8> {
    scanner.peek_past(|before, rest| {
        !matches!(rest[0], b'#' | b'%')
            || (rest.get(1) == Some(&b' ') && before.trim_end_matches([' ', '\t']).ends_with('\n'))
    })
}

#[inline]
pub fn eat(scanner: &mut Scanner, mark: u8) -> bool {
    let found = peek(scanner) == Some(mark);
    scanner.advance(usize::from(found));
    found
}

fn begins_comment(bytes: &[u8]) -> bool {
    matches!(bytes, [b'/', b'/' | b'*', ..])
}

/// Quoted text, or all up to white space, a comment or one of `marks`.
pub fn word<'a>(scanner: &mut Scanner<'a>, marks: &[u8], what: impl Display) -> Result<Name<'a>> {
    scanner.source.step()?;
    if peek(scanner) == Some(b'"') {
        return scanner.quoted();
    }
    let bytes = scanner.rest().as_bytes();
    let ends = |&at: &usize| {
        bytes[at].is_ascii_whitespace() || marks.contains(&bytes[at]) || begins_comment(&bytes[at..])
    };
    match (0..bytes.len()).find(ends).unwrap_or(bytes.len()) {
        0 => Err(scanner.expected(what)),
        length => Ok(scanner.take(length)),
    }
}

/// Adds to a bare name the words that follow it on its line.
fn extend<'a>(scanner: &mut Scanner<'a>, name: &mut Name<'a>, marks: &[u8]) -> Result<()> {
    let text = scanner.source.text;
    while !text[name.offset..].starts_with('"') {
        match scanner.rest().trim_start_matches([' ', '\t']).as_bytes() {
            [] | [b'\n' | b'"', ..] | [b'#' | b'%', b' ', ..] => break,
            rest if marks.contains(&rest[0]) || begins_comment(rest) => break,
            _ => drop(word(scanner, marks, "a name")?),
        }
        name.text = text[name.offset..text.len() - scanner.rest().len()].into();
    }
    Ok(())
}

pub fn variable<'a>(scanner: &mut Scanner<'a>) -> Result<Name<'a>> {
    let mut name = word(scanner, b"{", "the name of a variable")?;
    extend(scanner, &mut name, b"{")?;
    Ok(name)
}

/// The names up to `}`. Spaces split them only where there are no commas.
pub fn states(scanner: &mut Scanner, declared: usize) -> Result<Vec<String>> {
    let start = scanner.clone();
    let (states, commas) = list(scanner, true)?;
    if commas || states.len() == declared {
        return Ok(states);
    }
    *scanner = start;
    Ok(list(scanner, false)?.0)
}

fn list(scanner: &mut Scanner, spaces_in_names: bool) -> Result<(Vec<String>, bool)> {
    let (mut states, mut commas) = (Vec::new(), false);
    while !eat(scanner, b'}') {
        let mut name = word(scanner, b",;}", "the name of a state, or \"}\"")?;
        if spaces_in_names {
            extend(scanner, &mut name, b",;}")?;
        }
        states.push(name.text.into_owned());
        commas |= eat(scanner, b',');
    }
    Ok((states, commas))
}

/// The next name in a list in round brackets, as `find` knows it; or else the name that it does not know.
#[inline]
pub fn known<'a>(
    scanner: &mut Scanner<'a>,
    find: impl Fn(&str) -> Option<usize>,
) -> Result<std::result::Result<usize, Name<'a>>> {
    scanner.source.step()?;
    if peek(scanner) == Some(b'"') {
        let name = scanner.quoted()?;
        return Ok(find(&name.text).ok_or(name));
    }
    let (rest, bytes) = (scanner.rest(), scanner.rest().as_bytes());
    let ends = |&at: &usize| match bytes.get(at) {
        None | Some(b',' | b')' | b'|' | b' ' | b'\t' | b'\n') => true,
        Some(b'/') => begins_comment(&bytes[at..]),
        Some(_) => false,
    };
    let mut longest = None;
    for end in (0..=bytes.len()).filter(ends).take(MOST_TRIES) {
        let last = matches!(bytes.get(end), None | Some(b',' | b'\n' | b'/'));
        if let Some(found) = find(&rest[..end]).filter(|_| end > 0) {
            longest = Some((found, end));
            // No name but one that ends in a bracket goes on past a bracket and a space.
            if matches!(bytes[end..], [b')', b' ', b'0'..=b'9', ..]) {
                break;
            }
        }
        if last {
            break;
        }
    }
    if let Some((found, end)) = longest {
        scanner.advance(end);
        return Ok(Ok(found));
    }
    let mut name = word(scanner, b",|)", "a name")?;
    extend(scanner, &mut name, b",|)")?;
    Ok(Err(name))
}
