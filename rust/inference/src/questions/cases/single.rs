//! One case from the circuit of the whole model, where that is faster than a plan made for its evidence.

use boundwise_core::{Control, Stop};
use boundwise_model::{Evidence, Finding, Model, Variable};

use super::plans::Plans;
use super::table::{Cases, Rows};
use crate::prepare::query::{Intervals, Structure};
use crate::questions::marginals::{Marginal, reading_work};
use crate::schedule::Bounds;
use crate::solvers::circuit::Workspace;

/// A model that takes more work to read may be too large to want all of it for one question.
const MOST_READING: f64 = 5e7;
/// The first call may list this many products, which takes about a quarter of a second.
const MOST_LISTED: f64 = 4e6;
/// Counted work for a product in one lane, on the way up and on the way back.
const PRODUCT_WORK: (f64, f64) = (2.0, 4.0);
/// A junction tree costs about this many eliminations.
const TREE_WORK: f64 = 4.0;

pub struct Answer {
    pub log_partition: Bounds,
    /// None if the evidence is impossible.
    pub marginals: Option<Vec<Marginal>>,
}

fn all_variables(model: &Model, structure: &Structure) -> Option<Vec<Variable>> {
    (reading_work(model, structure) <= MOST_READING).then(|| (0..model.cardinalities().len()).collect())
}

impl Plans {
    /// Whether [`Self::answer`] has nothing to compile, and so takes only a moment.
    pub fn is_ready(&self, model: &Model, structure: &Structure) -> bool {
        all_variables(model, structure).is_none_or(|all| self.known(&all, MOST_LISTED).is_some())
    }

    /// Nothing if the circuit does not serve this case.
    pub fn answer(
        &self,
        model: &Model,
        structure: &Structure,
        evidence: &Evidence,
        queries: &[Variable],
        control: &Control,
    ) -> Result<Option<Answer>, Stop> {
        let Some(all) = all_variables(model, structure) else { return Ok(None) };
        let Some(compiled) = self.circuit(model, &all, MOST_LISTED, control)? else { return Ok(None) };
        let (each, passes) = if queries.is_empty() {
            (PRODUCT_WORK.0, 1.0)
        } else {
            (PRODUCT_WORK.0 + PRODUCT_WORK.1, TREE_WORK)
        };
        if each * compiled.circuit.products as f64
            > reading_work(model, structure) + 2.0 * passes * compiled.elimination_work
        {
            return Ok(None);
        }
        let (mut columns, mut cells, mut likelihoods) = (Vec::new(), Vec::new(), Vec::new());
        for (variable, finding) in evidence {
            columns.push(*variable);
            cells.push(match finding {
                Finding::State(state) => *state as i32,
                Finding::Likelihood(values) => {
                    likelihoods.push(values.clone());
                    -1 - likelihoods.len() as i32
                }
            });
        }
        let cases = Cases { columns: &columns, cells: &cells, likelihoods: &likelihoods, count: 1 };
        let states = || queries.iter().map(|&query| model.cardinalities()[query]);
        let ([mut estimate, mut lower, mut upper], mut log) =
            ([(); 3].map(|()| vec![0.0; states().sum()]), [[0.0; 3]]);
        let rows = &mut Rows {
            estimate: &mut estimate,
            lower: &mut lower,
            upper: &mut upper,
            log_evidence: &mut log,
            stops: &mut [0],
        };
        let workspace = &mut Workspace::<1>::new(&compiled.circuit);
        if compiled.answer(workspace, (&cases, 0), (queries, &compiled.asked(queries)), rows, control)? == 0 {
            return Ok(None);
        }
        let (seconds, [value, least, most], mut start) = (control.seconds(), log[0], 0);
        let marginal = |states: usize| {
            let places = start..start + states;
            start += states;
            let bounds =
                Intervals { lower: lower[places.clone()].to_vec(), upper: upper[places.clone()].to_vec() };
            Marginal::exact(estimate[places].to_vec(), bounds, model.factors().len(), seconds)
        };
        let certain = boundwise_core::Interval { lower: least, upper: most };
        Ok(Some(Answer {
            log_partition: Bounds { seconds, probable: certain, certain, estimate: value, samples: 0 },
            marginals: value.is_finite().then(|| states().map(marginal).collect()),
        }))
    }
}
