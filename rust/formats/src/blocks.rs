//! The syntax that Netica's DNET and GeNIe's DSL share: `kind name { field = value; ... };`, nested.
//!
//! Most of such a file is about its looks. So a block's fields are only located, and a reader parses those
//! that it needs.

use boundwise_core::Result;
use boundwise_core::text::quote;
use boundwise_model::limits;

use crate::scanner::Scanner;
use crate::source::Name;

pub const MARKS: &[u8] = b"(){}=;,\"";

pub enum Item<'a> {
    /// `name =`. The scanner is at the value.
    Field(Name<'a>),
    /// The scanner is inside the braces.
    Block(Opening<'a>),
    /// The closing brace has been read.
    End,
}

/// `[define] kind [name] [(class, ...)] {`
pub struct Opening<'a> {
    pub is_class: bool,
    pub kind: Name<'a>,
    pub name: Name<'a>,
    pub classes: Vec<Name<'a>>,
}

impl Opening<'_> {
    pub fn is(&self, kind: &str) -> bool {
        self.kind.text.eq_ignore_ascii_case(kind)
    }
}

pub fn next_item<'a>(scanner: &mut Scanner<'a>) -> Result<Item<'a>> {
    while scanner.eat(b';') {}
    if scanner.eat(b'}') {
        return Ok(Item::End);
    }
    let is_class = scanner.keyword("define");
    let kind = scanner.name(MARKS, "a field, a block or \"}\"")?;
    if scanner.eat(b'=') {
        return Ok(Item::Field(kind));
    }
    let name = match scanner.peek() {
        Some(b'{' | b'(') => Name { text: "".into(), offset: kind.offset },
        _ => scanner.name(MARKS, format_args!("\"=\" or a name after {}", quote(&kind.text)))?,
    };
    let mut classes = Vec::new();
    if scanner.eat(b'(') {
        while !scanner.eat(b')') {
            classes.push(scanner.name(MARKS, "the name of a class, or \")\"")?);
            scanner.eat(b',');
        }
    }
    scanner.expect(b'{', format_args!("or \"=\" after {}", quote(&kind.text)))?;
    Ok(Item::Block(Opening { is_class, kind, name, classes }))
}

/// Skips to the semicolon or brace after a value.
pub fn skip_value(scanner: &mut Scanner, field: &Name) -> Result<()> {
    skip_nested(scanner)?;
    match scanner.peek() {
        Some(b';' | b'}') => Ok(()),
        _ => Err(scanner.expected(format_args!("\";\" after the value of {}", quote(&field.text)))),
    }
}

/// Skips the rest of the block that is open.
pub fn skip_block(scanner: &mut Scanner) -> Result<()> {
    loop {
        skip_nested(scanner)?;
        if !(scanner.eat(b';') || scanner.eat(b'=')) {
            return scanner.expect(b'}', "at the end of a block");
        }
    }
}

/// Skips up to a `;`, a `=` or a closing bracket that is outside all brackets, or to the end of the file.
fn skip_nested(scanner: &mut Scanner) -> Result<()> {
    let mut depth = 0usize;
    loop {
        scanner.source.step()?;
        match scanner.peek() {
            None => return Ok(()),
            Some(b';' | b'=' | b')' | b'}') if depth == 0 => return Ok(()),
            Some(b'(' | b'{') => depth += 1,
            Some(b')' | b'}') => depth -= 1,
            Some(b'"') => {
                scanner.quoted()?;
                continue;
            }
            Some(b'/') if scanner.rest().starts_with("/*") => return Err(scanner.expected("a value")),
            Some(_) => {
                let rest = scanner.rest().as_bytes();
                let next = rest[1..].iter().position(|byte| b"(){};=\"/".contains(byte));
                scanner.advance(next.map_or(rest.len(), |at| at + 1));
                continue;
            }
        }
        scanner.advance(1);
        limits::check(depth, limits::MOST_NESTING, "levels of nesting")
            .map_err(|message| scanner.past_limit(message))?;
    }
}

/// Where the value of each wanted field of a block is.
#[derive(Clone, Default)]
pub struct Fields<'a>(Vec<(&'static str, Scanner<'a>)>);

impl<'a> Fields<'a> {
    /// Reads the rest of the block that is open, and skips the blocks inside it.
    pub fn read(scanner: &mut Scanner<'a>, wanted: &[&'static str]) -> Result<Self> {
        let mut fields = Self::default();
        loop {
            match next_item(scanner)? {
                Item::End => return Ok(fields),
                Item::Block(_) => skip_block(scanner)?,
                Item::Field(name) => {
                    if let Some(known) = wanted.iter().find(|known| name.text.eq_ignore_ascii_case(known)) {
                        if fields.get(known).is_some() {
                            return Err(scanner.error(format!("{} is given twice", quote(&name.text))));
                        }
                        scanner.peek();
                        fields.0.push((known, scanner.clone()));
                    }
                    skip_value(scanner, &name)?;
                }
            }
        }
    }

    /// A scanner at the value of a field.
    pub fn get(&self, field: &str) -> Option<Scanner<'a>> {
        self.0.iter().find(|(name, _)| *name == field).map(|(_, value)| value.clone())
    }

    /// Takes from `classes` the fields that this block lacks. If two of them have one, fails with its name.
    pub fn inherit(&mut self, classes: &[&Self]) -> std::result::Result<(), &'static str> {
        let own = self.0.len();
        for (field, value) in classes.iter().flat_map(|class| &class.0) {
            match self.0.iter().position(|(name, _)| name == field) {
                None => self.0.push((field, value.clone())),
                Some(at) if at < own || self.0[at].1.start() == value.start() => {}
                Some(_) => return Err(field),
            }
        }
        Ok(())
    }

    /// A field that is one word, in lower case.
    pub fn word(&self, field: &str) -> Result<Option<String>> {
        let word = self.get(field).map(|mut value| value.name(MARKS, format_args!("the value of {field}")));
        Ok(word.transpose()?.map(|word| word.text.to_ascii_lowercase()))
    }

    /// The items of a field, however they are nested. An item that is left out between commas is empty text.
    pub fn list(&self, field: &str) -> Result<Vec<Name<'a>>> {
        let Some(mut scanner) = self.get(field) else { return Ok(vec![]) };
        let (mut items, mut awaited) = (Vec::new(), false);
        loop {
            match scanner.peek() {
                None | Some(b';' | b'}') => return Ok(items),
                Some(b',') if awaited => items.push(Name { text: "".into(), offset: scanner.start() }),
                Some(b'(' | b',') => awaited = true,
                Some(b')') => awaited = false,
                Some(_) => {
                    items.push(scanner.name(MARKS, format_args!("an item of {field}"))?);
                    awaited = false;
                    continue;
                }
            }
            scanner.source.step()?;
            scanner.advance(1);
        }
    }
}

/// Moves to the next item of a value, past brackets and commas, and says whether there is one.
pub fn has_more(scanner: &mut Scanner) -> Result<bool> {
    loop {
        match scanner.peek() {
            None | Some(b';' | b'}') => return Ok(false),
            Some(b'(' | b')' | b',') => scanner.advance(1),
            Some(_) => return Ok(true),
        }
        scanner.source.step()?;
    }
}

/// Fails unless only semicolons are left.
pub fn finish(scanner: &mut Scanner) -> Result<()> {
    while scanner.eat(b';') {}
    match scanner.peek() {
        Some(_) => Err(scanner.expected("the end of the file after its one network")),
        None => Ok(()),
    }
}
