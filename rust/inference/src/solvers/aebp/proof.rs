//! The component tree as a proof to read: a flat list, so that a deep tree needs no recursion.

use super::Standing;
use super::source::Origin;
use super::tree::{ROOT, Tree};
use crate::prepare::query::Intervals;
use boundwise_model::Variable;

/// One message. A node comes after its parent, and the first is the query's.
#[derive(Debug, Clone)]
pub struct ProofNode {
    pub parent: Option<usize>,
    /// The variable that the message is about.
    pub variable: Variable,
    /// The factor that sends it; None at a variable node.
    pub factor: Option<Origin>,
    /// Whether the variable has factors that are not revealed.
    pub open: bool,
    /// The range of the normalised message, over all values of the cutset. None at a leaf variable.
    pub bound: Option<Intervals>,
    /// The other variables that the message depends on.
    pub cutset: Vec<Variable>,
    pub extremes: usize,
    /// Whether extremes were merged into a larger set, here or below.
    pub relaxed: bool,
}

#[derive(Debug, Clone)]
pub struct Proof {
    pub nodes: Vec<ProofNode>,
    /// How many of the latest nodes are left out.
    pub omitted: usize,
}

/// The proof as it stood at `standing`, cut to the `most` oldest nodes.
pub(super) fn proof(tree: &Tree, standing: &Standing, most: usize, drift: f64) -> Proof {
    let Standing { steps, nodes, .. } = *standing;
    let count = nodes.min(most);
    let mut parents = vec![None; count];
    let mut proof = Vec::with_capacity(count);
    for (index, node) in tree.nodes[..count].iter().enumerate() {
        node.children.clone().filter(|&child| child < count).for_each(|child| parents[child] = Some(index));
        let member = &tree.members[node.member];
        let open = member.closed_by.is_none_or(|step| step > steps);
        let message = node.message.as_ref().filter(|_| !(index == ROOT && open));
        let axes = message.iter().flat_map(|message| &message.axes);
        let cutset = axes.filter(|axis| axis.variable != node.member);
        proof.push(ProofNode {
            parent: parents[index],
            variable: member.variable,
            factor: node.factor.as_ref().map(|(origin, _)| *origin),
            open,
            bound: message.and_then(|message| {
                let (least, most) = message.odds(message.position(node.member)?);
                Some(Intervals::of_odds(&least, &most, message.rounding + drift))
            }),
            cutset: cutset.map(|axis| tree.members[axis.variable].variable).collect(),
            extremes: message.map_or(0, |message| message.count()),
            relaxed: message.is_some_and(|message| message.relaxed),
        });
    }
    Proof { nodes: proof, omitted: nodes - count }
}
