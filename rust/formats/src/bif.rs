//! The Bayesian Interchange Format, as JavaBayes, bnlearn, pgmpy and aGrUM write it.
//!
//! A row goes where its labels say. A `table` lists all rows at once, with the child changing slowest.

mod names;
mod rows;

use boundwise_core::Result;
use boundwise_core::text::quote;

use super::network::{Heading, Name, Network, Rows};
use super::scanner::Scanner;
use super::source::Source;
use boundwise_model::Model;

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    let mut network = Network::new(source);
    // Tables that come before a variable that they name.
    let mut postponed = Vec::new();
    while scanner.peek().is_some() {
        source.step()?;
        if scanner.keyword("variable") {
            read_variable(&mut scanner, &mut network)?;
        } else if scanner.keyword("probability") {
            let start = scanner.clone();
            match read_heading(&mut scanner, &mut network)? {
                Ok(heading) => rows::read(&mut scanner, &mut network, heading)?,
                Err(_) => {
                    postponed.push(start);
                    skip_block(&mut scanner)?;
                }
            }
        } else if scanner.keyword("network") {
            skip_block(&mut scanner)?;
        } else if !scanner.eat(b';') {
            return Err(scanner.expected("\"variable\" or \"probability\""));
        }
    }
    for mut scanner in postponed {
        let heading = read_heading(&mut scanner, &mut network)?.map_err(|name| network.undeclared(&name))?;
        rows::read(&mut scanner, &mut network, heading)?;
    }
    network.finish(Rows::Probabilities)
}

fn read_variable<'a>(scanner: &mut Scanner<'a>, network: &mut Network<'a>) -> Result<()> {
    let name = names::variable(scanner)?;
    scanner.expect(b'{', "after the name of a variable")?;
    let mut states = None;
    while !scanner.eat(b'}') {
        if scanner.keyword("property") {
            skip_property(scanner)?;
        } else if states.is_none() && scanner.keyword("type") {
            states = Some(read_type(scanner, &name)?);
        } else if !scanner.eat(b';') {
            return Err(scanner
                .expected(format_args!("\"property\", one \"type\" or \"}}\" in {}", quote(&name.text))));
        }
    }
    network.declare(name, states.unwrap_or_default())
}

/// `discrete [ 2 ] { yes, no }`
fn read_type(scanner: &mut Scanner, owner: &Name) -> Result<Vec<String>> {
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
    let states = names::states(scanner, declared)?;
    if states.len() != declared {
        let message = format!("{} declares {declared} states and names {}", quote(&owner.text), states.len());
        return Err(scanner.source.error(count.offset, message));
    }
    Ok(states)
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
            skip_property(scanner)?;
        } else if !(scanner.eat(b'{') || scanner.eat(b';') || scanner.eat(b'(') || scanner.eat(b',')) {
            names::word(scanner, b"{};,", "\"}\"")?;
        }
    }
    Ok(())
}

/// A property is free text, up to a semicolon that is not in quotes.
fn skip_property(scanner: &mut Scanner) -> Result<()> {
    let rest = scanner.rest().as_bytes();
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
            return Ok(());
        }
    }
    Err(scanner.error("this property has no \";\" at its end"))
}
