//! XMLBIF 0.3. A table's axes are its own `GIVEN` elements in their order, and then the child.

use boundwise_core::Result;

use super::network::{Name, Network, Rows};
use super::xml::{Document, Element};
use boundwise_model::Model;

struct Definition<'a> {
    child: Name<'a>,
    parents: Vec<Name<'a>>,
    values: Vec<f64>,
    offset: usize,
}

/// Reads the content of `<BIF>`.
pub fn read(mut document: Document) -> Result<Model> {
    let source = document.source;
    let mut network = Network::new(source);
    let (mut definitions, mut found) = (Vec::new(), None);
    while let Some(outer) = document.child()? {
        if outer.tag() != "network" {
            document.skip()?;
            continue;
        }
        document.once(&mut found, (), &outer)?;
        while let Some(element) = document.child()? {
            match element.tag().as_str() {
                "variable" => read_variable(&mut document, &element, &mut network)?,
                "definition" => definitions.push(read_definition(&mut document, &element)?),
                "probability" => {
                    let message = "<PROBABILITY> is from XMLBIF before 0.3, whose tables come in either order; \
                                   save the network as XMLBIF 0.3";
                    return Err(source.error(element.offset, message));
                }
                _ => document.skip()?,
            }
        }
    }
    document.finish()?;
    for Definition { child, parents, values, offset } in definitions {
        source.step()?;
        let heading = network.heading_by_names(&child, &parents)?;
        network.define(heading, values, offset)?;
    }
    network.finish(Rows::Probabilities)
}

fn read_variable<'a>(
    document: &mut Document<'a>,
    variable: &Element,
    network: &mut Network<'a>,
) -> Result<()> {
    let mut kinds = Vec::from_iter(document.attribute(variable, "type")?);
    let (mut name, mut states) = (None, Vec::new());
    while let Some(element) = document.child()? {
        match element.tag().as_str() {
            "name" => document.text().and_then(|text| document.once(&mut name, text, &element))?,
            "outcome" | "value" => states.push(document.text()?.text.into_owned()),
            "type" => kinds.push(document.text()?),
            _ => document.skip()?,
        }
    }
    let name = name.ok_or_else(|| document.lacks(variable, "<NAME>"))?;
    let is_chance =
        |kind: &Name| ["nature", "chance", "discrete"].contains(&&*kind.text.to_ascii_lowercase());
    match kinds.iter().find(|kind| !is_chance(kind)) {
        Some(kind) => Err(document.source.unsupported(&name, &kind.text)),
        None => network.declare(name, states),
    }
}

fn read_definition<'a>(document: &mut Document<'a>, definition: &Element) -> Result<Definition<'a>> {
    let (mut child, mut parents, mut table) = (None, Vec::new(), None);
    while let Some(element) = document.child()? {
        match element.tag().as_str() {
            "for" => document.text().and_then(|name| document.once(&mut child, name, &element))?,
            "given" => parents.push(document.text()?),
            "table" => {
                let values = document.numbers()?;
                document.once(&mut table, (values, element.offset), &element)?;
            }
            _ => document.skip()?,
        }
    }
    let child = child.ok_or_else(|| document.lacks(definition, "<FOR>"))?;
    // A decision has no table, and is refused by its type first, even if it is declared later.
    let (values, offset) = table.unwrap_or((vec![], definition.offset));
    Ok(Definition { child, parents, values, offset })
}
