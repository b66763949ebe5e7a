//! DSL, the format that GeNIe used before XDSL, and that aGrUM writes too.
//!
//! In a table the child changes fastest, and then the last parent. Submodels only group nodes on the screen.

use boundwise_core::Result;
use boundwise_core::text::quote;
use boundwise_model::Model;

use crate::blocks::{self, Fields, Item};
use crate::genie::{self, Definition};
use crate::network::{Network, Rows};
use crate::scanner::{Comments, Scanner};
use crate::source::{Name, Source};

const NODE_FIELDS: &[&str] = &["type", "parents", "definition"];
const DEFINITION_FIELDS: &[&str] = &["namestates", "probabilities", "resultingstates", "strengths"];

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    scanner.peek();
    let mut scanner = scanner.with_comments(Comments::Slashes);
    let (mut network, mut nodes, mut depth) = (Network::new(source), Vec::new(), 0usize);
    loop {
        match blocks::next_item(&mut scanner)? {
            Item::Field(name) => blocks::skip_value(&mut scanner, &name)?,
            Item::Block(block) if depth == 0 || block.is("submodel") => depth += 1,
            Item::Block(block) if block.is("node") => {
                let fields = Fields::read(&mut scanner, NODE_FIELDS)?;
                nodes.extend(declare(source, &mut network, block.name, &fields)?);
            }
            Item::Block(_) => blocks::skip_block(&mut scanner)?,
            Item::End if depth <= 1 => break,
            Item::End => depth -= 1,
        }
    }
    blocks::finish(&mut scanner)?;
    for (name, parents, definition, offset) in nodes {
        let parents = parents.iter().map(|parent| network.resolve(parent)).collect::<Result<_>>()?;
        genie::define(source, &mut network, &name, parents, definition, offset)?;
    }
    network.finish(Rows::Probabilities)
}

/// A node's name, its parents, its definition, and where that is.
type Node<'a> = (Name<'a>, Vec<Name<'a>>, Definition<'a>, usize);

fn declare<'a>(
    source: &Source,
    network: &mut Network<'a>,
    name: Name<'a>,
    fields: &Fields<'a>,
) -> Result<Option<Node<'a>>> {
    let kind = fields.word("type")?.unwrap_or_else(|| "cpt".into());
    match kind.as_str() {
        "cpt" | "truthtable" | "noisy_max" => {}
        "table" | "mau" => {
            network.leave_out(name, "utility");
            return Ok(None);
        }
        "list" => return Err(source.unsupported(&name, "decision")),
        _ => return Err(source.unsupported(&name, &kind)),
    }
    let lacks = |what| source.error(name.offset, format!("{} has no {what}", quote(&name.text)));
    let mut inside = fields.get("definition").ok_or_else(|| lacks("DEFINITION"))?;
    let offset = inside.start();
    inside.expect(b'{', "before a definition")?;
    let inner = Fields::read(&mut inside, DEFINITION_FIELDS)?;
    let numbers = |field| {
        let mut values = Vec::new();
        if let Some(mut scanner) = inner.get(field) {
            while blocks::has_more(&mut scanner)? {
                values.push(scanner.entry(b"(),;}", format_args!("an entry of {}", quote(&name.text)))?);
            }
        }
        Result::Ok(values)
    };
    let definition = match kind.as_str() {
        "noisy_max" => {
            Definition::NoisyMax { strengths: numbers("strengths")?, parameters: numbers("probabilities")? }
        }
        _ if inner.get("resultingstates").is_some() => Definition::Results(inner.list("resultingstates")?),
        _ => Definition::Probabilities(numbers("probabilities")?),
    };
    let states = inner.list("namestates")?.into_iter().map(|state| state.text.into_owned()).collect();
    network.declare(name.clone(), states)?;
    Ok(Some((name, fields.list("parents")?, definition, offset)))
}
