//! The component tree as a proof to read: a flat list, so that a deep tree needs no recursion.

use super::Standing;
use super::gates::{Gates, is_rest};
use super::source::{Origin, Source};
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
///
/// The parts of a gate show as one factor, with the inputs that it has not read as open variables.
pub(super) fn proof(tree: &Tree, standing: &Standing, most: usize, gates: &Gates<impl Source>) -> Proof {
    let Standing { steps, nodes, .. } = *standing;
    let count = nodes.min(most);
    let (mut parents, mut open_rests) = (vec![None; count], Vec::new());
    let mut proof = Vec::with_capacity(count);
    for (index, node) in tree.nodes[..count].iter().enumerate() {
        let member = &tree.members[node.member];
        let open = member.closed_by.is_none_or(|step| step > steps);
        let shown_as = if is_rest(member.variable) { parents[index] } else { Some(proof.len()) };
        node.children.clone().filter(|&child| child < count).for_each(|child| parents[child] = shown_as);
        if is_rest(member.variable) {
            open_rests.extend(open.then_some((shown_as, member.variable)));
            continue;
        }
        let message = node.message.as_ref().filter(|_| !(index == ROOT && open));
        let axes = message.iter().flat_map(|message| &message.axes);
        let cutset =
            axes.filter(|axis| axis.variable != node.member).map(|axis| tree.members[axis.variable].variable);
        proof.push(ProofNode {
            parent: parents[index],
            variable: member.variable,
            factor: node.factor.as_ref().map(|(origin, _)| *origin),
            open,
            bound: message.and_then(|message| {
                let (least, most) = message.odds(message.position(node.member)?);
                Some(Intervals::of_odds(&least, &most, message.rounding + gates.drift()))
            }),
            cutset: cutset.filter(|&variable| !is_rest(variable)).collect(),
            extremes: message.map_or(0, |message| message.count()),
            relaxed: message.is_some_and(|message| message.relaxed),
        });
    }
    let mut omitted = nodes - count;
    for (parent, rest) in open_rests {
        for variable in gates.inputs_of(rest) {
            if proof.len() < most {
                let (factor, bound, cutset) = Default::default();
                proof.push(ProofNode {
                    parent,
                    variable,
                    factor,
                    open: true,
                    bound,
                    cutset,
                    extremes: 0,
                    relaxed: false,
                });
            } else {
                omitted += 1;
            }
        }
    }
    Proof { nodes: proof, omitted }
}
