//! Runs the model counter on a part that is nearly all zeros and equal entries.

use std::sync::Arc;

use boundwise_core::{Control, Stop};

use crate::prepare::formula::{Encoding, Formula, Simplifier, Support};
use crate::prepare::network::Role;
use crate::prepare::order::OrderSearch;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::counting::{Count, Counter, Decomposition};

/// A simplified formula of a part's value, with what its solvers need to know of it.
pub struct Clauses {
    pub formula: Arc<Formula>,
    pub support: Support,
    pub decomposition: Decomposition,
}

impl Clauses {
    pub fn new(formula: Formula, control: &Control) -> Result<(Arc<Self>, OrderSearch), Stop> {
        let orders = OrderSearch::new(formula.graph(), control)?;
        let (support, decomposition) =
            (Support::new(&formula, control)?, Decomposition::new(&formula, &orders, control)?);
        Ok((Arc::new(Self { formula: Arc::new(formula), support, decomposition }), orders))
    }
}

struct Search {
    clauses: Arc<Clauses>,
    orders: OrderSearch,
    /// The entries of the order that the counter follows.
    entries: f64,
    /// With the memory that is set aside for it.
    counter: Option<(Counter, f64)>,
}

#[derive(Default)]
pub struct Counting {
    search: Option<Box<Search>>,
    /// Whether the part came as clauses. Else they are made of its tables, if those suit.
    is_given: bool,
    is_unfit: bool,
    is_released: bool,
}

impl Counting {
    pub fn of(clauses: Arc<Clauses>, orders: OrderSearch) -> Self {
        let search = Search { clauses, entries: orders.best().entries, orders, counter: None };
        Self { search: Some(Box::new(search)), is_given: true, ..Self::default() }
    }

    fn memory(&self, all: f64) -> f64 {
        all * if self.is_given { POLICY.clauses_memory } else { POLICY.counting_memory }
    }

    fn encode<Q>(&self, turn: &Turn<Q>) -> Result<Option<Box<Search>>, Stop> {
        let (network, control) = (&turn.findings.network, turn.control);
        let most_literals = (self.memory(turn.all_memory) / POLICY.literal_bytes).min(1e7) as usize;
        let formula = Encoding::of_network(network, most_literals, POLICY.counting_soft, control)?;
        let Some(formula) = formula.filter(|_| !network.has(Role::Maximised)) else { return Ok(None) };
        let mut simplifier = Simplifier::new(&formula, control)?;
        simplifier.simplify_locally(true, turn.round, control)?;
        let (clauses, orders) = Clauses::new(simplifier.formula(), control)?;
        Ok(Self::of(clauses, orders).search)
    }
}

impl<Q: Question> Solver<Q> for Counting {
    fn name(&self) -> &'static str {
        "counting"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let is_early = !self.is_given && turn.findings.bounding_work == 0.0;
        if self.is_unfit || is_early || turn.options.ibound.is_some() {
            return Ok(None);
        }
        if self.search.is_none() {
            self.search = self.encode(turn)?;
        }
        let bytes = self.memory(turn.all_memory);
        self.search.take_if(|search| 2.0 * Counter::least_bytes(&search.clauses.formula) > bytes);
        self.is_unfit = self.search.is_none();
        let share = match turn.is_far() || turn.findings.bounding_work == 0.0 {
            true if self.is_given => POLICY.clauses_far,
            true => POLICY.counting_far,
            false if self.is_given => POLICY.clauses_near,
            false => POLICY.counting_near,
        };
        let work = share * turn.round.min(turn.work_left() / (1.0 + share));
        Ok((!self.is_unfit).then_some(Cost { bytes, ..Cost::fixed(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let bytes = self.memory(turn.all_memory);
        let Search { clauses, orders, entries, counter } =
            self.search.as_deref_mut().expect("there was a step");
        let formula = &clauses.formula;
        self.is_released = false;
        let (counter, _) = counter.get_or_insert_with(|| {
            let bonuses = clauses.decomposition.bonuses();
            (Counter::new(formula.clone(), bonuses, bytes - Counter::least_bytes(formula)), bytes)
        });
        if clauses.decomposition.is_followed() {
            let before = orders.spent;
            orders.improve_in_proportion(POLICY.counting_order * grant, turn.control)?;
            turn.spent = orders.spent - before;
            if POLICY.counting_order_gain * orders.best().entries < *entries {
                counter.steer(Decomposition::new(formula, orders, turn.control)?.bonuses());
                *entries = orders.best().entries;
            }
        }
        while turn.spent < grant {
            let before = counter.work;
            let count = counter.search((grant - turn.spent).clamp(1.0, POLICY.batch_work), turn.control);
            turn.spent += counter.work - before;
            let bounds = counter.bounds(&clauses.support.caps);
            turn.findings.narrow(bounds);
            match count {
                Ok(Count::Unfinished) => turn.report()?,
                Ok(ended) => {
                    if ended == Count::Done {
                        turn.findings.settle(bounds);
                    }
                    (self.search, self.is_unfit) = (None, true);
                    break;
                }
                Err(stop) => return turn.report().and(Err(stop)),
            }
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        let counter = self.search.as_ref().and_then(|search| search.counter.as_ref());
        counter.filter(|_| !self.is_released).map_or(0.0, |(_, bytes)| *bytes)
    }

    fn release_memory(&mut self) {
        if let Some((counter, _)) = self.search.as_mut().and_then(|search| search.counter.as_mut()) {
            counter.release_memory();
            self.is_released = true;
        }
    }
}
