//! Free text in BIF: properties, and whatever stands between blocks.

use boundwise_core::Result;

use crate::scanner::Scanner;

/// Text is searched this far for the brace that would make it the opening of a block.
const LONGEST_OPENING: usize = 1 << 10;

/// The text of a property, up to a semicolon that is not in quotes.
pub fn read<'a>(scanner: &mut Scanner<'a>) -> Result<&'a str> {
    let (text, rest) = (scanner.rest(), scanner.rest().as_bytes());
    let (mut in_quotes, mut first_in_quotes) = (false, None);
    for at in memchr::memchr3_iter(b';', b'"', b'\n', rest) {
        let end = match rest[at] {
            b';' if !in_quotes => Some(at),
            b';' => {
                first_in_quotes.get_or_insert(at);
                None
            }
            b'"' if rest[..at].ends_with(b"\\") => None,
            b'"' => {
                (in_quotes, first_in_quotes) = (!in_quotes, None);
                None
            }
            // A lone quote, as in `width 5";`, opens nothing.
            _ => first_in_quotes,
        };
        if let Some(end) = end {
            scanner.advance(end + 1);
            return Ok(&text[..end]);
        }
    }
    Err(scanner.error("this property has no \";\" at its end"))
}

/// Whether a brace follows on this line, or is the next token after it. It is `None` where the line leaves
/// that open: it is very long, or the last, or ends inside round brackets.
pub fn opens_block(scanner: &Scanner) -> Option<bool> {
    let rest = scanner.rest().as_bytes();
    let end = memchr::memchr2(b'{', b'\n', &rest[..rest.len().min(LONGEST_OPENING)])?;
    let mut after = scanner.clone();
    after.advance(end);
    if after.peek() == Some(b'{') {
        return Some(true);
    }
    (!rest[..end].trim_ascii_start().starts_with(b"(") || rest[..end].contains(&b')')).then_some(false)
}
