//! GeNIe's XDSL, for networks of `cpt`, `deterministic` and `noisymax` nodes. Variables go by their `id`.
//!
//! The last parent changes fastest in a table, except in the files of aGrUM (3.3.1), where the first does.

use std::borrow::Cow;

use boundwise_core::Result;

use super::genie::{self, Definition};
use super::network::{Network, Rows};
use super::source::Name;
use super::xml::{Document, Element};
use boundwise_model::Model;

struct Node<'a> {
    name: Name<'a>,
    parents: Option<Name<'a>>,
    table: Definition<'a>,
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
                    nodes.extend(read_node(&mut document, &element, &mut network)?);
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
        genie::define(source, &mut network, &name, parents, table, offset)?;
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

/// Gives `None` for a utility node.
fn read_node<'a>(
    document: &mut Document<'a>,
    node: &Element,
    network: &mut Network<'a>,
) -> Result<Option<Node<'a>>> {
    let name = document.attribute(node, "id")?.ok_or_else(|| document.lacks(node, "id"))?;
    match node.tag().as_str() {
        "cpt" | "deterministic" | "noisymax" => {}
        "utility" | "mau" => {
            network.leave_out(name, "utility");
            return document.skip().map(|()| None);
        }
        other => return Err(document.source.unsupported(&name, other)),
    }
    let (mut states, mut parents, mut table, mut ranks) = (Vec::new(), None, None, None);
    while let Some(element) = document.child()? {
        let content = match element.tag().as_str() {
            "probabilities" => Definition::Probabilities(document.numbers()?),
            "resultingstates" => Definition::Results(words(document.text()?)),
            "parameters" if node.tag() == "noisymax" => {
                Definition::NoisyMax { strengths: vec![], parameters: document.numbers()? }
            }
            "strengths" => {
                document.numbers().and_then(|list| document.once(&mut ranks, list, &element))?;
                continue;
            }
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
    let (mut table, offset) = table.ok_or_else(|| document.lacks(node, "table"))?;
    if let Definition::NoisyMax { strengths, .. } = &mut table {
        *strengths = ranks.unwrap_or_default();
    }
    network.declare(name.clone(), states)?;
    Ok(Some(Node { name, parents, table, offset }))
}

fn words(list: Name) -> Vec<Name> {
    let offset = list.offset;
    match list.text {
        Cow::Borrowed(text) => {
            text.split_whitespace().map(|word| Name { text: word.into(), offset }).collect()
        }
        Cow::Owned(text) => {
            text.split_whitespace().map(|word| Name { text: word.to_owned().into(), offset }).collect()
        }
    }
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
