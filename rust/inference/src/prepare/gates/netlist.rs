//! A model that is mostly gates, as a Boolean circuit over independent coins.
//!
//! Each factor draws its last variable from the others, and then passes or fails a test whose chance is its
//! row's share of the largest row sum. Z is a constant times the chance that all tests pass. Tables lose this
//! direction, and with it the fact that every throw of the coins gives one consistent assignment.

use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};
use boundwise_core::{Control, Stop};
use boundwise_model::gates::{Combine, Fold};
use boundwise_model::{Evidence, Factor, Finding, Model, Values, Variable};
use boundwise_tables::table::Scale;

/// A larger circuit takes too long for one pass, and one whose tables have this many entries for each of its
/// factors is not mostly gates.
const MOST_NODES: f64 = 2e6;
const ENTRIES_PER_FACTOR: usize = 32;
/// A coin is thrown with plain numbers, so no chance may be smaller than e to the minus this.
const WIDEST_RANGE: f64 = 600.0;

/// Twice a node's index, and one more for its negation.
pub type Literal = u32;
pub const TRUE: Literal = 0;
pub const FALSE: Literal = 1;

/// A node's inputs come before it. The first node is an AND of nothing.
#[derive(Debug, Clone)]
pub enum Node {
    /// True with this chance, which is at most one half.
    Coin(f64),
    And(Box<[Literal]>),
    Xor([Literal; 2]),
}

impl Node {
    pub fn inputs(&self) -> &[Literal] {
        match self {
            Self::Coin(_) => &[],
            Self::And(inputs) => inputs,
            Self::Xor(inputs) => inputs,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Netlist {
    pub nodes: Vec<Node>,
    /// Whether all tests pass.
    pub goal: Literal,
    /// For each variable that is in some factor and not fixed, whether it is in each of its states.
    pub states: Vec<Vec<Literal>>,
    /// The constant. Its rounding also bounds the error in the logarithm of the chance of any event.
    pub scale: Scale,
    is_unfit: bool,
}

impl Netlist {
    /// The circuit of some factors under evidence, if they are mostly gates and form no directed cycle.
    pub fn new(
        model: &Model,
        evidence: &Evidence,
        factors: &[usize],
        control: &Control,
    ) -> Result<Option<Self>, Stop> {
        let (cardinalities, all) =
            (model.cardinalities(), || factors.iter().map(|&index| &model.factors()[index]));
        let is_gate = |factor: &&Factor| matches!(&factor.values, Values::Gate(gate) if gate.has_output());
        let (gates, joined) =
            (all().filter(is_gate).count(), all().filter(|factor| factor.scope.len() > 1).count());
        let entries: usize = all().filter_map(Factor::entries).map(|(entries, _)| entries.len()).sum();
        if 4 * gates <= joined || entries > ENTRIES_PER_FACTOR * factors.len() {
            return Ok(None);
        }
        let (mut fixed, mut own) = (vec![None; cardinalities.len()], Vec::new());
        for (variable, finding) in evidence {
            match finding {
                Finding::State(state) => fixed[*variable] = Some(*state),
                Finding::Likelihood(values) => own.push(Factor::table(vec![*variable], &values[..])),
            }
        }
        // Gates have the first right to draw a variable, and a table that is left without one is only a test.
        let mut own: Vec<&Factor> = all().chain(&own).collect();
        own.sort_by_key(|factor| (!is_gate(factor), factor.scope.len() == 1));
        let mut drawer = vec![None; cardinalities.len()];
        for (place, factor) in
            own.iter().enumerate().filter(|(_, factor)| is_gate(factor) || factor.entries().is_some())
        {
            if let Some(&last) = factor.scope.last().filter(|&&last| fixed[last].is_none()) {
                drawer[last].get_or_insert(place);
            }
        }
        let draws =
            |place: usize| own[place].scope.last().copied().filter(|&last| drawer[last] == Some(place));
        let Some(order) = sorted(&own, &drawer) else { return Ok(None) };
        let mut is_named = vec![false; cardinalities.len()];
        own.iter().flat_map(|factor| &factor.scope).for_each(|&variable| is_named[variable] = true);
        let (nodes, states) = (vec![Node::And(Box::new([]))], vec![Vec::new(); cardinalities.len()]);
        let mut netlist = Self { nodes, goal: TRUE, states, scale: Scale::default(), is_unfit: false };
        for variable in
            (0..fixed.len()).filter(|&variable| fixed[variable].is_none() && drawer[variable].is_none())
        {
            netlist.scale.multiply((cardinalities[variable] as f64).ln());
            if is_named[variable] {
                netlist.states[variable] = netlist.draw(&vec![0.0; cardinalities[variable]]);
            }
        }
        let mut tests = Vec::new();
        for place in order {
            control.check()?;
            let factor =
                own[place].conditioned(|variable| cardinalities[variable], |variable| fixed[variable]);
            tests.push(match factor.fold() {
                Some(fold) => netlist.add_gate(&fold, draws(place)),
                None => netlist.add_table(&factor, draws(place)),
            });
            if netlist.is_unfit || netlist.scale.is_zero() || netlist.nodes.len() as f64 > MOST_NODES {
                return Ok(None);
            }
        }
        netlist.goal = netlist.and(tests);
        Ok(Some(netlist))
    }

    fn push(&mut self, node: Node) -> Literal {
        self.nodes.push(node);
        2 * (self.nodes.len() - 1) as Literal
    }

    fn and(&mut self, inputs: impl IntoIterator<Item = Literal>) -> Literal {
        let inputs: Vec<Literal> = inputs.into_iter().filter(|&input| input != TRUE).collect();
        match inputs[..] {
            _ if inputs.contains(&FALSE) => FALSE,
            [] => TRUE,
            [only] => only,
            _ => self.push(Node::And(inputs.into())),
        }
    }

    fn or(&mut self, inputs: impl IntoIterator<Item = Literal>) -> Literal {
        self.and(inputs.into_iter().map(|input| input ^ 1)) ^ 1
    }

    /// True and false in proportion to two weights, which are logarithms.
    fn coin(&mut self, on: f64, off: f64) -> Literal {
        if on == LOG_ZERO || off == LOG_ZERO {
            return if on == LOG_ZERO { FALSE } else { TRUE };
        }
        self.is_unfit |= (on - off).abs() > WIDEST_RANGE;
        self.scale.allow(16.0 * f64::EPSILON * (on.abs() + off.abs() + 1.0));
        self.push(Node::Coin(1.0 / (1.0 + (on - off).abs().exp()))) ^ Literal::from(on > off)
    }

    /// One literal for each outcome, of which exactly one is true, with chances in proportion to the weights.
    fn draw(&mut self, logs: &[f64]) -> Vec<Literal> {
        let mut later = vec![LOG_ZERO; logs.len()];
        (1..logs.len()).rev().for_each(|outcome| later[outcome - 1] = log_add(later[outcome], logs[outcome]));
        let mut none_yet = TRUE;
        let outcome = |(&own, later): (&f64, f64)| {
            let stops = if later == LOG_ZERO { TRUE } else { self.coin(own, later) };
            let chosen = self.and([none_yet, stops]);
            none_yet = self.and([none_yet, stops ^ 1]);
            chosen
        };
        logs.iter().zip(later).map(outcome).collect()
    }

    /// Draws from the row of `logs` whose literal in `rows` is true.
    fn draw_given(&mut self, rows: &[Literal], logs: &[f64]) -> Vec<Literal> {
        let width = logs.len() / rows.len();
        let mut ways = vec![Vec::new(); width];
        for (&row, logs) in rows.iter().zip(logs.chunks(width)) {
            let outcomes = self.draw(logs);
            // The first of two outcomes is the negation of the second.
            for (ways, outcome) in ways.iter_mut().zip(outcomes).skip(usize::from(width == 2)) {
                ways.push(self.and([row, outcome]));
            }
        }
        let mut outcomes: Vec<Literal> = ways.into_iter().map(|ways| self.or(ways)).collect();
        if width == 2 {
            outcomes[0] = outcomes[1] ^ 1;
        }
        outcomes
    }

    /// A test that passes in proportion to the weight of the row whose literal is true.
    fn test(&mut self, rows: &[Literal], logs: &[f64]) -> Literal {
        let peak = logs.iter().copied().fold(LOG_ZERO, f64::max);
        self.scale.multiply(peak);
        // Rows that sum to the same but for rounding need no test.
        let rounding = 1e-14 * (1.0 + peak.abs());
        self.scale.allow(2.0 * rounding);
        let mut failures = Vec::new();
        for (&row, &log) in rows.iter().zip(logs).filter(|(_, log)| peak - **log > rounding) {
            let fails = self.coin((-(log - peak).exp_m1()).ln(), log - peak);
            failures.push(self.and([row, fails]));
        }
        self.or(failures) ^ 1
    }

    /// Draws `drawn` from the rows of `logs` if it is given, and gives the test for their sums.
    fn finish(&mut self, rows: &[Literal], logs: &[f64], drawn: Option<Variable>) -> Literal {
        let Some(variable) = drawn else { return self.test(rows, logs) };
        self.states[variable] = self.draw_given(rows, logs);
        self.test(rows, &Vec::from_iter(logs.chunks(logs.len() / rows.len()).map(log_sum_exp)))
    }

    /// A literal for each joint state of `rows` and a variable.
    fn crossed(&mut self, rows: &[Literal], variable: Variable) -> Vec<Literal> {
        let states = self.states[variable].clone();
        rows.iter()
            .flat_map(|&row| states.iter().map(move |&state| [row, state]))
            .map(|pair| self.and(pair))
            .collect()
    }

    fn add_table(&mut self, factor: &Factor, drawn: Option<Variable>) -> Literal {
        let (entries, zero) = factor.entries().expect("it is a table");
        let logs: Vec<f64> =
            entries.iter().map(|&entry| if zero == 0.0 { entry.ln() } else { entry }).collect();
        let given = factor.scope.iter().filter(|&&variable| Some(variable) != drawn);
        let rows = given.fold(vec![TRUE], |rows, &variable| self.crossed(&rows, variable));
        self.finish(&rows, &logs, drawn)
    }

    fn add_gate(&mut self, fold: &Fold, drawn: Option<Variable>) -> Literal {
        let levels = fold.levels();
        if 2.0 * fold.inputs.len() as f64 * levels as f64 > MOST_NODES {
            self.is_unfit = true;
            return TRUE;
        }
        self.scale.allow(fold.error());
        let mut parts = Vec::with_capacity(fold.inputs.len() + 1);
        for port in &fold.inputs {
            parts.push(self.draw_given(&self.states[port.variable].clone(), &port.logs));
        }
        let start = self.draw(&fold.start);
        // For each level, whether the total is at least that.
        let mut reached: Vec<Literal> =
            (0..=levels).map(|level| self.or(start[level..].iter().copied())).collect();
        reached[0] = TRUE;
        match fold.combine {
            Combine::Max => {
                for (level, reached) in reached.iter_mut().enumerate().take(levels).skip(1) {
                    *reached =
                        self.or(parts.iter().flat_map(|part| &part[level..]).copied().chain([*reached]));
                }
            }
            Combine::Parity => {
                parts.iter().for_each(|part| reached[1] = self.push(Node::Xor([reached[1], part[1]])))
            }
            Combine::Count => {
                for (part, level) in
                    parts.iter().flat_map(|part| (1..levels).rev().map(move |level| (part, level)))
                {
                    let raised = self.and([reached[level - 1], part[1]]);
                    reached[level] = self.or([reached[level], raised]);
                }
            }
        }
        let mut rows: Vec<Literal> =
            reached.windows(2).map(|pair| self.and([pair[0], pair[1] ^ 1])).collect();
        if let Some(output) = fold.output.filter(|_| drawn.is_none()) {
            rows = self.crossed(&rows, output);
        }
        self.finish(&rows, &fold.finish, drawn)
    }
}

/// The places of the factors, each after those that draw its variables, unless they form a cycle.
fn sorted(factors: &[&Factor], drawer: &[Option<usize>]) -> Option<Vec<usize>> {
    let (mut users, mut missing) = (vec![Vec::new(); factors.len()], vec![0; factors.len()]);
    for (place, factor) in factors.iter().enumerate() {
        for earlier in
            factor.scope.iter().filter_map(|&variable| drawer[variable]).filter(|&other| other != place)
        {
            users[earlier].push(place);
            missing[place] += 1;
        }
    }
    let mut order: Vec<usize> = (0..factors.len()).filter(|&place| missing[place] == 0).collect();
    for turn in 0..factors.len() {
        for &user in &users[*order.get(turn)?] {
            missing[user] -= 1;
            order.extend((missing[user] == 0).then_some(user));
        }
    }
    Some(order)
}
