//! GeNIe's XDSL, for networks of `cpt` and `deterministic` nodes. Variables go by their `id`.
//!
//! The last parent changes fastest in a table, except in the files of aGrUM (3.3.1), where the first does.

use boundwise_core::Result;

use super::network::{Heading, Name, Network, Rows};
use super::source::Source;
use super::xml::{Document, Element};
use boundwise_model::Model;

enum Table<'a> {
    Probabilities(Vec<f64>),
    /// The name of the one possible state in each row.
    Results(Name<'a>),
}

struct Node<'a> {
    name: Name<'a>,
    parents: Option<Name<'a>>,
    table: Table<'a>,
    offset: usize,
}

/// Reads the content of `<smile>`.
pub fn read(mut document: Document) -> Result<Model> {
    let source = document.source;
    let mut network = Network::new(source);
    let (mut nodes, mut reversed) = (Vec::new(), None);
    while let Some(section) = document.child()? {
        match section.tag().as_str() {
            "nodes" => {
                while let Some(element) = document.child()? {
                    nodes.push(read_node(&mut document, &element, &mut network)?);
                }
            }
            "dynamic" => {
                return Err(source.error(section.offset, "\"dynamic\" networks are not supported; unroll it"));
            }
            "extensions" => reversed = find_agrum(&mut document)?,
            _ => document.skip()?,
        }
    }
    document.finish()?;
    let mut warning = reversed;
    for Node { name, parents, table, offset } in nodes {
        source.step()?;
        let mut parents = parents.as_ref().map_or(Ok(vec![]), |list| read_parents(&network, list))?;
        if reversed.is_some() && parents.len() > 1 {
            parents.reverse();
            if let Some(offset) = warning.take() {
                source.warn(
                    offset,
                    "aGrUM saved this file, so its parents are read in reverse of GeNIe's order",
                );
            }
        }
        let heading = network.heading(network.resolve(&name)?, parents, name.offset)?;
        let values = match table {
            Table::Probabilities(values) => values,
            Table::Results(list) => expand(source, &network, &heading, &list)?,
        };
        network.define(heading, values, offset)?;
    }
    network.finish(Rows::Probabilities)
}

/// Where the extensions say that aGrUM saved the file, if they do.
fn find_agrum(document: &mut Document) -> Result<Option<usize>> {
    let mut found = None;
    while let Some(element) = document.child()? {
        if document.attribute(&element, "app")?.is_some_and(|program| program.text.starts_with("aGrUM")) {
            found = Some(element.offset);
        }
        document.skip()?;
    }
    Ok(found)
}

fn read_node<'a>(document: &mut Document<'a>, node: &Element, network: &mut Network<'a>) -> Result<Node<'a>> {
    let name = document.attribute(node, "id")?.ok_or_else(|| document.lacks(node, "id"))?;
    if !["cpt", "deterministic"].contains(&node.tag().as_str()) {
        return Err(document.source.unsupported(&name, &node.tag()));
    }
    let (mut states, mut parents, mut table) = (Vec::new(), None, None);
    while let Some(element) = document.child()? {
        let content = match element.tag().as_str() {
            "probabilities" => Table::Probabilities(document.numbers()?),
            "resultingstates" => Table::Results(document.text()?),
            "parents" => {
                document.text().and_then(|list| document.once(&mut parents, list, &element))?;
                continue;
            }
            other => {
                if other == "state" {
                    let id = document.attribute(&element, "id")?;
                    states.push(id.ok_or_else(|| document.lacks(&element, "id"))?.text.into_owned());
                }
                document.skip()?;
                continue;
            }
        };
        document.once(&mut table, (content, element.offset), &element)?;
    }
    let (table, offset) = table.ok_or_else(|| document.lacks(node, "table"))?;
    network.declare(name.clone(), states)?;
    Ok(Node { name, parents, table, offset })
}

/// GeNIe's own names have no spaces. Those of other programs may, so the longest declared name wins.
fn read_parents(network: &Network, list: &Name) -> Result<Vec<usize>> {
    const MOST_WORDS: usize = 8;
    let words: Vec<_> = list.text.split_whitespace().collect();
    if let Some(parents) = words.iter().map(|word| network.find(word)).collect() {
        return Ok(parents);
    }
    let (mut rest, mut parents) = (&words[..], Vec::new());
    while let Some(&first) = rest.first() {
        let mut lengths = (1..=rest.len().min(MOST_WORDS)).rev();
        let found = lengths.find_map(|length| Some((network.find(&rest[..length].join(" "))?, length)));
        let (parent, length) =
            found.ok_or_else(|| network.undeclared(&Name { text: first.into(), offset: list.offset }))?;
        parents.push(parent);
        rest = &rest[length..];
    }
    Ok(parents)
}

fn expand(source: &Source, network: &Network, heading: &Heading, list: &Name) -> Result<Vec<f64>> {
    let states = network.states(heading.child).len();
    let (count, needed) = (list.text.split_whitespace().count(), heading.size / states);
    if count != needed {
        let owner = network.describe(heading.child);
        let message = format!("{owner} has {count} resulting states; its parents need {needed}");
        return Err(source.error(list.offset, message));
    }
    let mut values = source.reserve(list.offset, heading.size)?;
    for word in list.text.split_whitespace() {
        source.step()?;
        let unknown =
            || network.unknown_state(heading.child, &Name { text: word.into(), offset: list.offset });
        let result = network.find_state(heading.child, word).ok_or_else(unknown)?;
        values.extend((0..states).map(|state| f64::from(state == result)));
    }
    Ok(values)
}
