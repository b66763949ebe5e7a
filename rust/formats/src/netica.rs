//! Netica's DNET (`.dne`, `.dnet`), for networks of nature nodes that are discrete or cut into intervals.
//!
//! In a table the child changes fastest, and then the last parent. What Netica leaves undefined it takes as
//! uniform, and so do we, with a warning.

mod states;
mod tables;

use std::collections::HashMap;

use boundwise_core::Result;
use boundwise_core::text::quote;
use boundwise_model::{Finding, Model};

use crate::blocks::{self, Fields, Item, Opening};
use crate::network::{Network, Rows};
use crate::scanner::{Comments, Scanner};
use crate::source::{Name, Source};
use states::Levels;

const FIELDS: &[&str] = &[
    "kind",
    "discrete",
    "chance",
    "states",
    "statetitles",
    "numstates",
    "levels",
    "parents",
    "delays",
    "probs",
    "functable",
    "equation",
    "evidence",
    "value",
    "likelihood",
];

pub fn read(source: &Source) -> Result<Model> {
    let (mut network, mut kept) = (Network::new(source), Vec::new());
    for (name, fields) in read_nodes(source)? {
        match fields.word("kind")?.as_deref().unwrap_or("nature") {
            "nature" => match states::read(source, &name, &fields)? {
                Some((states, _)) if states.is_empty() => network.leave_out(name, "stateless"),
                Some((states, levels)) => {
                    network.declare(name.clone(), states)?;
                    kept.push((name, fields, levels));
                }
                None => network.leave_out(name, "continuous"),
            },
            "utility" => network.leave_out(name, "utility"),
            // These are titles on the screen, or numbers for equations, whose tables hold their effect.
            "constant" => network.pass_over(name, "constant"),
            "disconnected" => network.pass_over(name, "disconnected"),
            other => return Err(source.unsupported(&name, other)),
        }
    }
    for (name, fields, levels) in kept {
        source.step()?;
        let is_delayed = |delay: &Name| !delay.text.is_empty() && delay.text.parse() != Ok(0.0);
        if let Some(delay) = fields.list("delays")?.iter().find(|delay| is_delayed(delay)) {
            let message = "has a link with a time delay; expand the dynamic network in Netica first";
            return Err(source.error(delay.offset, format!("{} {message}", quote(&name.text))));
        }
        let heading = network.heading_by_names(&name, &fields.list("parents")?)?;
        note_evidence(&mut network, heading.child, &fields, &levels)?;
        tables::define(source, &mut network, heading, &fields, &levels)?;
    }
    network.finish(Rows::Probabilities)
}

/// The nodes of the file's one network, each with its own fields and those that it inherits.
fn read_nodes<'a>(source: &'a Source<'a>) -> Result<Vec<(Name<'a>, Fields<'a>)>> {
    let mut scanner = Scanner::new(source);
    scanner.peek();
    let mut scanner = scanner.with_comments(Comments::Slashes);
    let (mut classes, mut nodes, mut inside) = (HashMap::new(), Vec::new(), false);
    loop {
        match blocks::next_item(&mut scanner)? {
            Item::Field(name) => blocks::skip_value(&mut scanner, &name)?,
            Item::Block(block) if block.is("node") && (inside || block.is_class) => {
                let fields = read_node(&mut scanner, &block, &classes)?;
                if block.is_class {
                    classes.insert(block.name.text.into_owned(), fields);
                } else {
                    nodes.push((block.name, fields));
                }
            }
            Item::Block(block) if block.is("bnet") && !inside => {
                if block.is_class || !block.classes.is_empty() {
                    let message = "a network that inherits from another is not read; save it again in Netica";
                    return Err(source.error(block.kind.offset, message));
                }
                inside = true;
            }
            Item::Block(_) => blocks::skip_block(&mut scanner)?,
            Item::End => break,
        }
    }
    blocks::finish(&mut scanner)?;
    Ok(nodes)
}

fn read_node<'a>(
    scanner: &mut Scanner<'a>,
    node: &Opening,
    classes: &HashMap<String, Fields<'a>>,
) -> Result<Fields<'a>> {
    let source = scanner.source;
    let mut fields = Fields::read(scanner, FIELDS)?;
    let find = |class: &Name| {
        let missing =
            || source.error(class.offset, format!("no class named {} is defined", quote(&class.text)));
        classes.get(&*class.text).ok_or_else(missing)
    };
    fields.inherit(&node.classes.iter().map(find).collect::<Result<Vec<_>>>()?).map_err(|field| {
        let message = format!("inherits {} from two classes; save it again in Netica", quote(field));
        source.error(node.name.offset, format!("{} {message}", quote(&node.name.text)))
    })?;
    Ok(fields)
}

fn note_evidence(network: &mut Network, node: usize, fields: &Fields, levels: &Levels) -> Result<()> {
    let entered = [fields.list("evidence")?, fields.list("value")?].concat();
    if let Some(entry) = entered.first() {
        let finding = levels.state(network, node, &entry.text).map(Finding::State);
        network.observe(node, finding, entry.offset);
    } else if let likelihoods @ [first, ..] = &fields.list("likelihood")?[..] {
        let values = likelihoods
            .iter()
            .map(|each| each.text.parse().ok().filter(|value| (0.0..f64::INFINITY).contains(value)))
            .collect::<Option<_>>();
        network.observe(node, values.map(Finding::Likelihood), first.offset);
    }
    Ok(())
}
