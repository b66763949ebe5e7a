//! What DSC has of its own: its first line, and `node` blocks with `attribute : value;` inside.
//!
//! bnlearn, GeNIe and Microsoft's MSBN write it.

use boundwise_core::Result;
use boundwise_core::text::quote;

use super::{names, properties};
use crate::network::Network;
use crate::scanner::Scanner;

/// `belief network "name"`
pub fn read_banner(scanner: &mut Scanner) -> Result<()> {
    if !(scanner.keyword("belief") && scanner.keyword("network")) {
        return Err(scanner.expected("\"belief network\""));
    }
    let is_named = !scanner.rest().trim_start_matches([' ', '\t']).starts_with('\n');
    if scanner.peek() == Some(b'"') || is_named {
        scanner.name(b"{", "the name of the network")?;
    }
    Ok(())
}

pub fn read_node<'a>(scanner: &mut Scanner<'a>, network: &mut Network<'a>) -> Result<()> {
    let name = names::variable(scanner)?;
    scanner.expect(b'{', "after the name of a node")?;
    let mut states = None;
    while !scanner.eat(b'}') {
        if scanner.keyword("type") {
            let _ = scanner.eat(b':') || scanner.eat(b'=');
            if states.replace(names::read_type(scanner, &name)?).is_some() {
                return Err(scanner.error(format!("{} has two types", quote(&name.text))));
            }
        } else if !scanner.eat(b';') {
            scanner.name(b":={};", format_args!("an attribute or \"}}\" in {}", quote(&name.text)))?;
            properties::read(scanner)?;
        }
    }
    network.declare(name, states.unwrap_or_default()).map(drop)
}
