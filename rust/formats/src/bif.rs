//! The Bayesian Interchange Format, as JavaBayes, bnlearn, pgmpy and aGrUM write it, and DSC, which is
//! Microsoft's dialect of it.
//!
//! A row goes where its labels say. A `table` lists all rows at once, with the child changing slowest.

mod dsc;
mod names;
mod properties;
mod rows;

use boundwise_core::Result;
use boundwise_core::text::quote;

use super::network::{Heading, Network, Rows};
use super::normalise::Tally;
use super::scanner::Scanner;
use super::source::{Name, Source};
use boundwise_model::Model;
use rows::Dialect;

pub fn read(source: &Source) -> Result<Model> {
    read_blocks(source, Dialect::Bif)
}

pub fn read_dsc(source: &Source) -> Result<Model> {
    read_blocks(source, Dialect::Dsc)
}

/// Whether a text that does not begin as BIF does has a variable in BIF further down.
pub fn has_a_variable(source: &Source) -> bool {
    let declares = |at: usize| {
        let mut scanner = Scanner::within(source, at..source.text.len());
        scanner.keyword("variable") && properties::opens_block(&scanner) == Some(true)
    };
    source.text.contains("discrete") && source.text.match_indices("\nvariable ").any(|(at, _)| declares(at))
}

fn read_blocks(source: &Source, dialect: Dialect) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    let mut network = Network::new(source);
    // Tables that come before a variable that they name.
    let mut postponed = Vec::new();
    let mut stray = Tally::default();
    if dialect == Dialect::Dsc {
        dsc::read_banner(&mut scanner)?;
        if scanner.peek() == Some(b'{') {
            skip_block(&mut scanner)?;
        }
    }
    while scanner.peek().is_some() {
        source.step()?;
        if scanner.eat(b';') {
            continue;
        }
        match block(&mut scanner, dialect, false) {
            Some(Block::Variable) if dialect == Dialect::Dsc => dsc::read_node(&mut scanner, &mut network)?,
            Some(Block::Variable) => read_variable(&mut scanner, &mut network)?,
            Some(Block::Table) => {
                let start = scanner.clone();
                match read_heading(&mut scanner, &mut network)? {
                    Ok(heading) => rows::read(&mut scanner, &mut network, heading, dialect)?,
                    Err(_) => {
                        postponed.push(start);
                        skip_block(&mut scanner)?;
                    }
                }
            }
            Some(Block::Other) => skip_block(&mut scanner)?,
            None => skip_text(&mut scanner, dialect, &mut stray)?,
        }
    }
    for mut scanner in postponed {
        let heading = read_heading(&mut scanner, &mut network)?.map_err(|name| network.undeclared(&name))?;
        rows::read(&mut scanner, &mut network, heading, dialect)?;
    }
    stray.warn(source, "places");
    network.finish(Rows::Probabilities)
}

enum Block {
    Variable,
    Table,
    Other,
}

/// Consumes the keyword of a block, if one begins here. The same word in a sentence has no brace after it.
fn block(scanner: &mut Scanner, dialect: Dialect, in_text: bool) -> Option<Block> {
    let (variable, other) =
        if dialect == Dialect::Dsc { ("node", "properties") } else { ("variable", "network") };
    let mut ahead = scanner.clone();
    let blocks = [(variable, Block::Variable), ("probability", Block::Table), (other, Block::Other)];
    let (_, block) = blocks.into_iter().find(|(keyword, _)| ahead.keyword(keyword))?;
    let mut at_next = ahead.clone();
    let next = at_next.peek();
    // A variable's name may begin with a mark that elsewhere begins a comment.
    let is_block = match properties::opens_block(if next == Some(b'(') { &at_next } else { &ahead }) {
        _ if matches!(block, Block::Table) && next != Some(b'(') => false,
        Some(true) => true,
        Some(false) => !in_text && next == Some(b'"'),
        None => !in_text,
    };
    is_block.then(|| *scanner = ahead).map(|()| block)
}

/// Skips text up to the next block, as JavaBayes does. A brace in it is more likely a block that is damaged.
fn skip_text(scanner: &mut Scanner, dialect: Dialect, stray: &mut Tally) -> Result<()> {
    let mut start = scanner.clone();
    while block(&mut scanner.clone(), dialect, true).is_none() {
        scanner.source.step()?;
        let Some(word) = scanner.word() else { break };
        if word.contains(['{', '}']) || word.starts_with("/*") {
            let variable = if dialect == Dialect::Dsc { "node" } else { "variable" };
            let mut place = if word.starts_with("/*") {
                Scanner::within(scanner.source, scanner.start()..scanner.start() + word.len())
            } else {
                start
            };
            return Err(place.expected(format_args!("a \"{variable}\" or \"probability\" block")));
        }
        scanner.peek();
    }
    let first = start.word().unwrap_or_default();
    stray.add(start.start(), || format!("the text from {} on is in no block, and is ignored", quote(first)));
    Ok(())
}

fn read_variable<'a>(scanner: &mut Scanner<'a>, network: &mut Network<'a>) -> Result<()> {
    let name = names::variable(scanner)?;
    scanner.expect(b'{', "after the name of a variable")?;
    let (mut states, mut notes) = (None, Vec::new());
    while !scanner.eat(b'}') {
        if scanner.keyword("property") {
            notes.push(Name { offset: scanner.start(), text: properties::read(scanner)?.into() });
        } else if states.is_none() && scanner.keyword("type") {
            states = Some(names::read_type(scanner, &name)?);
        } else if !scanner.eat(b';') {
            return Err(scanner
                .expected(format_args!("\"property\", one \"type\" or \"}}\" in {}", quote(&name.text))));
        }
    }
    let variable = network.declare(name, states.unwrap_or_default())?;
    notes.iter().for_each(|note| network.note_property(variable, note));
    Ok(())
}

/// `( child | parent, parent )`, or else the first name in it that has not been declared.
fn read_heading<'a>(
    scanner: &mut Scanner<'a>,
    network: &mut Network<'a>,
) -> Result<std::result::Result<Heading, Name<'a>>> {
    scanner.expect(b'(', "after \"probability\"")?;
    let offset = scanner.start();
    let mut variables = Vec::new();
    loop {
        match names::known(scanner, |name| network.find(name))? {
            Ok(variable) => variables.push(variable),
            Err(name) => return Ok(Err(name)),
        }
        if names::eat(scanner, b'|') {
            if variables.len() > 1 {
                return Err(scanner.error("a table of several variables at once is not supported"));
            }
        } else {
            names::eat(scanner, b',');
        }
        if names::eat(scanner, b')') {
            let child = variables.remove(0);
            return network.heading(child, variables, offset).map(Ok);
        }
    }
}

/// Skips to the end of the next `{ ... }`.
fn skip_block(scanner: &mut Scanner) -> Result<()> {
    while !names::eat(scanner, b'}') {
        if scanner.keyword("property") {
            properties::read(scanner)?;
        } else if !(scanner.eat(b'{') || scanner.eat(b';') || scanner.eat(b'(') || scanner.eat(b',')) {
            names::word(scanner, b"{};,", "\"}\"")?;
        }
    }
    Ok(())
}
