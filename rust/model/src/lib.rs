//! A model as its user gave it. Once built, every scope is valid and all values fit their scope.

mod basics;
mod factor;
pub mod gates;
pub mod limits;
mod names;
pub mod plain;
mod structure;

use boundwise_core::text::quote;
use boundwise_core::{Error, Result};

pub use basics::{Entries, Scope, Variable};
pub use factor::{Factor, Values};
pub use names::Names;
pub use structure::Structure;

/// What is known of one variable.
#[derive(Debug, Clone, PartialEq)]
pub enum Finding {
    State(usize),
    /// Virtual evidence: one finite, non-negative likelihood for each state.
    Likelihood(Vec<f64>),
}

/// Findings that fit their model, at most one for each variable.
pub type Evidence = [(Variable, Finding)];

/// A product of factors over discrete variables.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    cardinalities: Vec<usize>,
    factors: Vec<Factor>,
    names: Names,
    directed: bool,
}

impl Model {
    pub fn new(cardinalities: Vec<usize>, factors: Vec<Factor>) -> Result<Self> {
        if let Some(variable) = cardinalities.iter().position(|&states| states == 0) {
            return Err(Error::Model(format!("variable {variable} has no states")));
        }
        limits::check_variables(&cardinalities)
            .and(limits::check_factors(factors.len()))
            .map_err(Error::Limit)?;
        let mut last_factor = vec![usize::MAX; cardinalities.len()];
        for (index, factor) in factors.iter().enumerate() {
            let fail = |problem: String| Err(Error::Model(format!("factor {index} {problem}")));
            for &variable in &factor.scope {
                if variable >= cardinalities.len() {
                    return fail(format!("names variable {variable}; the model has {}", cardinalities.len()));
                }
                if std::mem::replace(&mut last_factor[variable], index) == index {
                    return fail(format!("names variable {variable} twice"));
                }
            }
            if let Some(problem) = factor.fault(&cardinalities) {
                return fail(problem);
            }
        }
        let is_constraint =
            |factor: &Factor| matches!(&factor.values, Values::Gate(gate) if !gate.has_output());
        let directed = Structure::of(cardinalities.len(), &factors) == Structure::Acyclic
            && !factors.iter().any(is_constraint);
        Ok(Self { cardinalities, factors, names: Names::default(), directed })
    }

    /// The same model with names for its variables, for their states, or for both.
    pub fn named(self, variables: Option<Vec<String>>, states: Option<Vec<Vec<String>>>) -> Result<Self> {
        let names = Names::new(&self.cardinalities, variables, states)?;
        Ok(self.with_names(names))
    }

    /// `names` must have been made for this model's cardinalities.
    pub fn with_names(self, names: Names) -> Self {
        Self { names, ..self }
    }

    pub fn cardinalities(&self) -> &[usize] {
        &self.cardinalities
    }

    pub fn factors(&self) -> &[Factor] {
        &self.factors
    }

    pub fn names(&self) -> &Names {
        &self.names
    }

    /// A variable as messages show it: its name in quotes, or `variable 3`.
    pub fn describe(&self, variable: Variable) -> String {
        self.names.variable(variable).map_or_else(|| format!("variable {variable}"), quote)
    }

    /// Whether the model has the shape of a Bayesian network: each variable comes last in exactly one
    /// scope, and there is no directed cycle. Its rows need not sum to one.
    pub fn is_directed(&self) -> bool {
        self.directed
    }

    /// In a directed model, the variable that a factor is the conditional table of.
    pub fn child(&self, factor: usize) -> Option<Variable> {
        self.factors[factor].scope.last().copied().filter(|_| self.directed)
    }

    /// The index of each variable's conditional table. It fails, with the reason, unless the model is directed
    /// and its rows sum to one. A row may miss one as rounded probabilities do, or be all zero.
    pub fn conditional_tables(&self) -> Result<Vec<usize>> {
        const ROUNDING: f64 = 1e-3;
        let mut tables = vec![0; self.cardinalities.len()];
        if !self.directed {
            let reason = "each variable must come last in exactly one scope, with no directed cycle";
            return Err(Error::Model(reason.into()));
        }
        for (index, factor) in self.factors.iter().enumerate() {
            let child = *factor.scope.last().expect("a directed model has no empty scope");
            tables[child] = index;
            let Some((entries, zero)) = factor.entries() else { continue };
            let plain = |&entry: &f64| if zero == 0.0 { entry } else { entry.exp() };
            let mut sums = entries.chunks(self.cardinalities[child]).map(|row| row.iter().map(plain).sum());
            if let Some(sum) = sums.find(|&sum: &f64| sum != 0.0 && (sum - 1.0).abs() > ROUNDING) {
                return Err(Error::Model(format!("a row of {} sums to {sum:?}", self.describe(child))));
            }
        }
        Ok(tables)
    }

    /// Fails unless `finding` fits `variable`.
    pub fn check_finding(&self, variable: Variable, finding: &Finding) -> Result<()> {
        let Some(&states) = self.cardinalities.get(variable) else {
            let count = self.cardinalities.len();
            return Err(Error::Evidence(format!("there is no variable {variable}; the model has {count}")));
        };
        let problem = match finding {
            Finding::State(state) if *state >= states => format!("has no state {state}; it has {states}"),
            Finding::Likelihood(values) if values.len() != states => {
                format!("has {states} states, but {} likelihoods were given", values.len())
            }
            Finding::Likelihood(values)
                if !values.iter().all(|value| (0.0..f64::INFINITY).contains(value)) =>
            {
                "needs likelihoods that are finite and not negative".into()
            }
            _ => return Ok(()),
        };
        Err(Error::Evidence(format!("{} {problem}", self.describe(variable))))
    }
}
