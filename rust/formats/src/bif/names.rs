//! Names in BIF. Many programs write them bare, with spaces and punctuation: `very low`, `<5%`, `(0_10]`.
//!
//! So a name is declared up to the next comma or brace, and is later recognised among the declared ones.

use std::fmt::Display;

use boundwise_core::Result;
use boundwise_core::text::quote;

use crate::scanner::Scanner;
use crate::source::Name;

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
    if text[name.offset..].starts_with('"') {
        return Ok(());
    }
    loop {
        match scanner.rest().trim_start_matches([' ', '\t']).as_bytes() {
            [] | [b'\n' | b'"', ..] | [b'#' | b'%', b' ', ..] => break,
            rest if marks.contains(&rest[0]) || begins_comment(rest) => break,
            _ => drop(word(scanner, marks, "a name")?),
        }
    }
    name.text = text[name.offset..text.len() - scanner.rest().len()].trim_end().into();
    Ok(())
}

pub fn variable<'a>(scanner: &mut Scanner<'a>) -> Result<Name<'a>> {
    let mut name = word(scanner, b"{", "the name of a variable")?;
    extend(scanner, &mut name, b"{")?;
    Ok(name)
}

/// `discrete [ 2 ] { yes, no }`
pub fn read_type(scanner: &mut Scanner, owner: &Name) -> Result<Vec<String>> {
    if !scanner.keyword("discrete") {
        let kind = scanner.name(b"[{;}", "the type of a variable")?;
        return Err(scanner.source.unsupported(owner, &kind.text));
    }
    scanner.expect(b'[', "before the number of states")?;
    let count = scanner.name(b"]", "the number of states")?;
    let Ok(declared) = count.text.parse::<usize>() else {
        return Err(scanner.unexpected(Some(&count.text), "the number of states"));
    };
    scanner.expect(b']', "after the number of states")?;
    scanner.eat(b'=');
    scanner.expect(b'{', "before the names of the states")?;
    let states = states(scanner, declared)?;
    if states.len() != declared {
        let message = format!("{} declares {declared} states and names {}", quote(&owner.text), states.len());
        return Err(scanner.source.error(count.offset, message));
    }
    Ok(states)
}

/// The names up to `}`. Spaces split them only where there are no commas.
fn states(scanner: &mut Scanner, declared: usize) -> Result<Vec<String>> {
    let start = scanner.clone();
    let by_commas = list(scanner, Split::Commas);
    let other = match &by_commas {
        Ok((states, _)) if states.len() == declared => return Ok(by_commas?.0),
        Ok((_, false)) => Split::Spaces,
        _ => Split::CommasOutsideBrackets,
    };
    *scanner = start;
    match list(scanner, other) {
        Ok((states, _)) if states.len() == declared || matches!(by_commas, Ok((_, false))) => Ok(states),
        _ => Ok(by_commas?.0),
    }
}

/// What divides a list into names.
#[derive(PartialEq)]
enum Split {
    Commas,
    /// pgmpy and bnlearn write intervals such as `(0, 1]` as they are.
    CommasOutsideBrackets,
    Spaces,
}

/// The length of the interval or tuple that `text` begins with, such as `(0, 1]` or `[0;1.5[`.
fn bracketed_length(text: &str) -> Option<usize> {
    let inside = text.strip_prefix(['(', '[', ']'])?;
    let end = inside.find(['(', ')', '[', ']', '{', '}', '\n'])?;
    inside[end..].starts_with([')', '[', ']']).then_some(end + 2)
}

fn list(scanner: &mut Scanner, split: Split) -> Result<(Vec<String>, bool)> {
    let (mut states, mut commas) = (Vec::new(), false);
    while !eat(scanner, b'}') {
        let mut name = match bracketed_length(scanner.rest()) {
            Some(length) if split == Split::CommasOutsideBrackets => scanner.take(length),
            _ => word(scanner, b",;}", "the name of a state, or \"}\"")?,
        };
        if split != Split::Spaces {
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
    let (mut longest, bracketed) = (None, bracketed_length(rest).unwrap_or(0));
    for end in (0..=bytes.len()).filter(ends).take(MOST_TRIES) {
        let last = end >= bracketed && matches!(bytes.get(end), None | Some(b',' | b'\n' | b'/'));
        if let Some(found) = find(rest[..end].trim_end()).filter(|_| end > 0) {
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
