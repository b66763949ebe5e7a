//! Walks an XML document element by element, for XMLBIF and XDSL.
//!
//! No entity but XML's own is expanded, nothing outside the file is fetched, and nesting is limited.

use std::borrow::Cow;
use std::fmt::Display;

use boundwise_core::text::quote;
use boundwise_core::{Error, Result};
use quick_xml::escape::{resolve_xml_entity, unescape};
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::scanner::Scanner;
use super::source::Name;
use super::source::Source;
use boundwise_model::limits;

pub struct Document<'a> {
    pub source: &'a Source<'a>,
    reader: Reader<&'a [u8]>,
    depth: usize,
    /// Where the last event began.
    offset: usize,
}

/// An element whose start tag has been read. Its content must be read or skipped before its next sibling.
pub struct Element<'a> {
    start: BytesStart<'a>,
    pub offset: usize,
}

impl Element<'_> {
    pub fn tag(&self) -> String {
        self.start.local_name().as_ref().to_ascii_lowercase()
    }
}

impl<'a> Document<'a> {
    pub fn new(source: &'a Source<'a>) -> Self {
        let mut reader = Reader::from_str(source.text);
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().allow_dangling_amp = true;
        Self { source, reader, depth: 0, offset: 0 }
    }

    fn position(&self) -> usize {
        self.reader.buffer_position() as usize
    }

    fn invalid(&self, offset: usize, problem: impl Display) -> Error {
        // The problem may quote the file at any length.
        let problem: String =
            problem.to_string().chars().take(200).filter(|each| !each.is_control()).collect();
        self.source.error(offset, format!("the XML is not valid: {problem}"))
    }

    fn next(&mut self) -> Result<Event<'a>> {
        self.source.step()?;
        self.offset = self.position();
        let event = self.reader.read_event().map_err(|error| self.invalid(self.offset, error))?;
        match &event {
            Event::Start(_) => {
                self.depth += 1;
                limits::check(self.depth, limits::MOST_NESTING, "levels of nesting")
                    .map_err(|message| self.source.past_limit(self.offset, message))?;
            }
            Event::End(_) => self.depth -= 1,
            Event::Eof if self.depth > 0 => {
                return Err(self.source.error(self.offset, "the file ends early; expected a closing tag"));
            }
            Event::DocType(_) if self.source.text[self.offset..self.position()].contains("<!ENTITY") => {
                return Err(self
                    .source
                    .past_limit(self.offset, "XML entities are declared here; none are expanded"));
            }
            _ => {}
        }
        Ok(event)
    }

    /// The next child of the element that is open, or `None` once that element has ended.
    pub fn child(&mut self) -> Result<Option<Element<'a>>> {
        loop {
            match self.next()? {
                Event::Start(start) => return Ok(Some(Element { start, offset: self.offset })),
                Event::End(_) | Event::Eof => return Ok(None),
                _ => {}
            }
        }
    }

    /// Skips the rest of the element that is open.
    pub fn skip(&mut self) -> Result<()> {
        let depth = self.depth;
        while self.depth >= depth {
            self.next()?;
        }
        Ok(())
    }

    /// Fails if anything follows the root element.
    pub fn finish(mut self) -> Result<()> {
        match self.child()? {
            Some(extra) => Err(self.source.error(extra.offset, "the file holds a second document")),
            None => Ok(()),
        }
    }

    pub fn attribute(&self, element: &Element, key: &str) -> Result<Option<Name<'a>>> {
        for attribute in element.start.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| self.invalid(element.offset, error))?;
            if attribute.key.as_ref().eq_ignore_ascii_case(key) {
                let value = attribute.normalized_value(XmlVersion::Implicit1_0);
                let value = value.map_err(|error| self.invalid(element.offset, error))?;
                return Ok(Some(Name { text: value.trim().to_owned().into(), offset: element.offset }));
            }
        }
        Ok(None)
    }

    /// The text of the element that is open, trimmed.
    pub fn text(&mut self) -> Result<Name<'a>> {
        let (mut text, offset) = (Cow::Borrowed(""), self.offset);
        loop {
            let piece = match self.next()? {
                Event::Text(piece) => piece.into_inner(),
                Event::CData(piece) => piece.into_inner(),
                Event::GeneralRef(reference) => self.resolve(&reference)?.into(),
                Event::Start(_) => {
                    return Err(self.source.error(self.offset, "expected text, found an element"));
                }
                Event::End(_) => break,
                _ => continue,
            };
            text += piece;
        }
        let text = match text {
            Cow::Borrowed(text) => text.trim().into(),
            Cow::Owned(text) => text.trim().to_owned().into(),
        };
        Ok(Name { text, offset })
    }

    /// Skips the element that is open, and gives its content if that is only text. Nothing in it is an error.
    pub fn text_if_plain(&mut self) -> Result<Option<Name<'a>>> {
        let rest = &self.source.text[self.position()..];
        match rest.split_once('<') {
            Some((text, after)) if after.starts_with('/') => {
                let offset = self.offset;
                let text = unescape(text).unwrap_or(text.into());
                self.skip().map(|()| Some(Name { text, offset }))
            }
            _ => self.skip().map(|()| None),
        }
    }

    fn resolve(&self, reference: &BytesRef) -> Result<String> {
        let name = reference.clone().into_inner();
        let character = reference.resolve_char_ref().map_err(|error| self.invalid(self.offset, error))?;
        let text = character.map(String::from).or_else(|| resolve_xml_entity(&name).map(String::from));
        text.ok_or_else(|| self.invalid(self.offset, format!("there is no entity {}", quote(&name))))
    }

    /// The table entries in the element that is open.
    pub fn numbers(&mut self) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        loop {
            let range = match self.next()? {
                Event::Text(_) => self.offset..self.position(),
                Event::CData(_) => self.offset + "<![CDATA[".len()..self.position() - "]]>".len(),
                Event::End(_) => return Ok(values),
                Event::Comment(_) | Event::PI(_) => continue,
                Event::GeneralRef(reference) if self.resolve(&reference)?.trim().is_empty() => continue,
                _ => return Err(self.source.error(self.offset, "expected only numbers in a table")),
            };
            let mut scanner = Scanner::within(self.source, range);
            while scanner.peek().is_some() {
                values.push(scanner.entry(b"", "an entry of a table")?);
            }
        }
    }

    /// Fills `slot`, which the file may do only once.
    pub fn once<T>(&self, slot: &mut Option<T>, value: T, element: &Element) -> Result<()> {
        match slot.replace(value) {
            Some(_) => {
                Err(self.source.error(element.offset, format!("there is a second <{}> here", element.tag())))
            }
            None => Ok(()),
        }
    }

    pub fn lacks(&self, element: &Element, what: &str) -> Error {
        self.source.error(element.offset, format!("this {} element has no {what}", quote(&element.tag())))
    }
}
