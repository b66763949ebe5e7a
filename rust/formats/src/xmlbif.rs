//! XMLBIF 0.3. A table's axes are its own `GIVEN` elements in their order, and then the child.

use boundwise_core::Result;

use super::network::{Network, Rows};
use super::source::Name;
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
                "definition" => definitions.push(read_definition(&mut document, &element, &network)?),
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
        if network.is_left_out(&child.text) {
            continue;
        }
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
    let (mut name, mut states, mut properties) = (None, Vec::new(), Vec::new());
    while let Some(element) = document.child()? {
        match element.tag().as_str() {
            "name" => document.text().and_then(|text| document.once(&mut name, text, &element))?,
            "outcome" | "value" => states.push(document.text()?.text.into_owned()),
            "property" => properties.extend(document.text_if_plain()?),
            "obs" => {
                let state = document.text()?;
                properties.push(Name { text: format!("observed {}", state.text).into(), ..state });
            }
            "type" => kinds.push(document.text()?),
            _ => document.skip()?,
        }
    }
    let name = name.ok_or_else(|| document.lacks(variable, "<NAME>"))?;
    let is_chance =
        |kind: &Name| ["nature", "chance", "discrete"].contains(&&*kind.text.to_ascii_lowercase());
    match kinds.iter().find(|kind| !is_chance(kind)) {
        Some(kind) if kind.text.eq_ignore_ascii_case("utility") => network.leave_out(name, "utility"),
        Some(kind) => return Err(document.source.unsupported(&name, &kind.text)),
        None => {
            let variable = network.declare(name, states)?;
            properties.iter().for_each(|property| network.note_property(variable, property));
        }
    }
    Ok(())
}

fn read_definition<'a>(
    document: &mut Document<'a>,
    definition: &Element,
    network: &Network,
) -> Result<Definition<'a>> {
    let (mut child, mut parents, mut table) = (None, Vec::new(), None);
    while let Some(element) = document.child()? {
        match element.tag().as_str() {
            "for" => document.text().and_then(|name| document.once(&mut child, name, &element))?,
            "given" => parents.push(document.text()?),
            // The entries of a utility may be negative.
            "table" if child.as_ref().is_some_and(|name: &Name| network.is_left_out(&name.text)) => {
                document.skip()?
            }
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
