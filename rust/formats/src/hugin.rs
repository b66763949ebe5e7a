//! Hugin's NET language, for networks of discrete chance nodes.
//!
//! Hugin saves counts as well as probabilities, so rows are normalised without a warning.

use boundwise_core::Result;
use boundwise_core::text::quote;

use super::network::{Network, Rows};
use super::scanner::Scanner;
use super::source::{Name, Source};
use boundwise_model::Model;
use boundwise_model::limits;

const MARKS: &[u8] = b"(){}=;|,\"";
const OTHER_KINDS: [&str; 5] = ["continuous", "decision", "function", "instance", "temporal"];

struct Potential<'a> {
    child: Name<'a>,
    parents: Vec<Name<'a>>,
    data: Option<Data>,
}

struct Data {
    values: Vec<f64>,
    offset: usize,
    /// Where each innermost list that differs in length from the one before it ends, and its length.
    lengths: Vec<(usize, usize)>,
}

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    let mut network = Network::new(source);
    let mut potentials = Vec::new();
    let in_class = scanner.keyword("class");
    if in_class {
        scanner.name(MARKS, "the name of the class")?;
        scanner.expect(b'{', "after the name of the class")?;
    }
    while scanner.peek().is_some_and(|next| !(in_class && next == b'}')) {
        let discrete = scanner.keyword("discrete");
        if scanner.keyword("node") {
            read_node(&mut scanner, &mut network)?;
        } else if scanner.keyword("utility") {
            scanner.keyword("node");
            network.leave_out(scanner.name(MARKS, "the name of a node")?, "utility");
            read_attributes(&mut scanner, |_, _| Ok(false))?;
        } else if let Some(kind) = OTHER_KINDS.iter().find(|kind| scanner.keyword(kind)) {
            scanner.keyword("node");
            return Err(source.unsupported(&scanner.name(MARKS, "the name of a node")?, kind));
        } else if !discrete && scanner.keyword("potential") {
            potentials.extend(read_potential(&mut scanner, &network)?);
        } else if !discrete && scanner.keyword("net") {
            read_attributes(&mut scanner, |_, _| Ok(false))?;
        } else if !discrete && in_class {
            read_attribute(&mut scanner, &mut |_, _| Ok(false))?;
        } else {
            return Err(scanner.expected("\"node\" or \"potential\""));
        }
    }
    if in_class {
        scanner.expect(b'}', "at the end of the class")?;
        if scanner.peek().is_some() {
            return Err(scanner.expected("the end of the file after its one class"));
        }
    }
    define(source, &mut network, potentials)?;
    network.finish(Rows::Counts)
}

fn define(source: &Source, network: &mut Network, potentials: Vec<Potential>) -> Result<()> {
    let mut warned = false;
    for Potential { child, parents, data } in potentials {
        source.step()?;
        let heading = network.heading_by_names(&child, &parents)?;
        let states = network.states(heading.child).len();
        let Some(Data { values, offset, lengths }) = data else {
            if !std::mem::replace(&mut warned, true) {
                let owner = quote(&child.text);
                source.warn(child.offset, format!("{owner} has no data; such tables are taken as uniform"));
            }
            let values = source.filled(child.offset, heading.size, 1.0)?;
            network.define(heading, values, child.offset)?;
            continue;
        };
        network.check_size(&heading, values.len(), offset)?;
        if let Some(&(end, length)) = lengths.iter().find(|(_, length)| !length.is_multiple_of(states)) {
            let message =
                format!("this row has {length} numbers; {} has {states} states", quote(&child.text));
            return Err(source.error(end, message));
        }
        network.define(heading, values, offset)?;
    }
    Ok(())
}

fn read_node<'a>(scanner: &mut Scanner<'a>, network: &mut Network<'a>) -> Result<()> {
    let name = scanner.name(MARKS, "the name of a node")?;
    let (mut states, mut values, mut subtype) = (vec![], vec![], String::new());
    read_attributes(scanner, |scanner, attribute| {
        match attribute {
            "states" => states = read_list(scanner)?,
            "state_values" => values = read_list(scanner)?,
            "subtype" => subtype = scanner.name(MARKS, "a subtype")?.text.to_ascii_lowercase(),
            _ => return Ok(false),
        }
        Ok(true)
    })?;
    // Hugin leaves out the labels that it can work out.
    for (index, state) in states.iter_mut().enumerate().filter(|(_, state)| state.is_empty()) {
        *state = match (subtype.as_str(), values.get(index), values.get(index + 1)) {
            ("boolean", ..) if index < 2 => (index == 1).to_string(),
            ("interval", Some(low), Some(high)) => format!("{low} - {high}"),
            ("number", Some(value), _) => value.clone(),
            _ => index.to_string(),
        };
    }
    network.declare(name, states).map(drop)
}

fn read_list(scanner: &mut Scanner) -> Result<Vec<String>> {
    scanner.expect(b'(', "before a list")?;
    let mut items = Vec::new();
    while !scanner.eat(b')') {
        let item = match interval_length(scanner.rest()) {
            Some(length) => scanner.take(length),
            None => scanner.name(MARKS, "an item of the list, or \")\"")?,
        };
        items.push(item.text.into_owned());
        scanner.eat(b',');
    }
    Ok(items)
}

/// The length of the interval that `text` begins with. aGrUM writes states such as `[0;1.5[` without quotes.
fn interval_length(text: &str) -> Option<usize> {
    let inside = text.strip_prefix(['[', '(', ']'])?;
    let end = inside.find(|each: char| !(each.is_ascii_alphanumeric() || ".;+-".contains(each)))?;
    (inside[..end].contains(';') && inside[end..].starts_with(['[', ')', ']'])).then_some(end + 2)
}

/// Gives `None` for the potential of a utility node.
fn read_potential<'a>(scanner: &mut Scanner<'a>, network: &Network) -> Result<Option<Potential<'a>>> {
    scanner.expect(b'(', "after \"potential\"")?;
    let child = scanner.name(MARKS, "the name of a node")?;
    let mut parents = Vec::new();
    if scanner.eat(b'|') {
        while scanner.peek() != Some(b')') {
            parents.push(scanner.name(MARKS, "the name of a parent, or \")\"")?);
            scanner.eat(b',');
        }
    }
    scanner.expect(b')', "or \"|\" after the one node of a potential")?;
    if network.is_left_out(&child.text) {
        return read_attributes(scanner, |_, _| Ok(false)).map(|()| None);
    }
    let (owner, mut data, mut formula) = (quote(&child.text), None, false);
    read_attributes(scanner, |scanner, attribute| {
        formula |= attribute == "model_data";
        if attribute == "data" && data.replace(read_data(scanner, &owner)?).is_some() {
            return Err(scanner.error(format!("{owner} has two tables")));
        }
        Ok(attribute == "data")
    })?;
    if formula && data.is_none() {
        let message = format!(
            "the table of {owner} is given by \"model_data\" expressions, which are not supported; have Hugin save the tables too"
        );
        return Err(scanner.source.error(child.offset, message));
    }
    Ok(Some(Potential { child, parents, data }))
}

/// Numbers in nested lists, the child innermost.
fn read_data(scanner: &mut Scanner, owner: &str) -> Result<Data> {
    scanner.expect(b'(', format_args!("before the table of {owner}"))?;
    let mut data = Data { values: vec![], offset: scanner.start(), lengths: vec![] };
    let (mut depth, mut opened_at) = (1usize, Some(0));
    while depth > 0 {
        scanner.source.step()?;
        if scanner.eat(b'(') {
            (depth, opened_at) = (depth + 1, Some(data.values.len()));
            check_depth(scanner, depth)?;
        } else if scanner.eat(b')') {
            depth -= 1;
            if let Some(length) = opened_at.take().map(|first| data.values.len() - first)
                && data.lengths.last().is_none_or(|&(_, last)| last != length)
            {
                data.lengths.push((scanner.start(), length));
            }
        } else {
            data.values.push(scanner.entry(b"();", format_args!("an entry in the table of {owner}"))?);
        }
    }
    Ok(data)
}

fn check_depth(scanner: &Scanner, depth: usize) -> Result<()> {
    limits::check(depth, limits::MOST_NESTING, "levels of nesting")
        .map_err(|message| scanner.past_limit(message))
}

/// `{ name = value; ... }`. `read` gets each name in lower case, and says whether it has read the value.
fn read_attributes<'a>(
    scanner: &mut Scanner<'a>,
    mut read: impl FnMut(&mut Scanner<'a>, &str) -> Result<bool>,
) -> Result<()> {
    scanner.expect(b'{', "before the attributes")?;
    while !scanner.eat(b'}') {
        read_attribute(scanner, &mut read)?;
    }
    Ok(())
}

fn read_attribute<'a>(
    scanner: &mut Scanner<'a>,
    read: &mut impl FnMut(&mut Scanner<'a>, &str) -> Result<bool>,
) -> Result<()> {
    let name = scanner.name(MARKS, "an attribute, or \"}\"")?.text;
    scanner.expect(b'=', "after the name of an attribute")?;
    if !read(scanner, &name.to_ascii_lowercase())? {
        skip_value(scanner)?;
    }
    if scanner.eat(b';') || scanner.peek() == Some(b'}') {
        return Ok(());
    }
    Err(scanner.expected(format_args!("\";\" after the value of {}", quote(&name))))
}

fn skip_value(scanner: &mut Scanner) -> Result<()> {
    let mut depth = 0usize;
    loop {
        match scanner.peek() {
            Some(b'(') => depth += 1,
            Some(b')') if depth > 0 => depth -= 1,
            // Outside brackets, `=` belongs to the next attribute, which must not be skipped with this one.
            Some(b';' | b'}' | b'=') if depth == 0 => return Ok(()),
            Some(b'=') => {}
            _ => {
                scanner.name(b"(){}=;\"", "a value")?;
                continue;
            }
        }
        scanner.source.step()?;
        scanner.advance(1);
        check_depth(scanner, depth)?;
    }
}
