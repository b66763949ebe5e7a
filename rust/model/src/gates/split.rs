//! Writes a fold as small tables, joined by helper variables that hold the total of some inputs.
//!
//! Each table is conditional on all but its last variable, so a Bayesian network stays one. Summing the
//! helpers out gives back the fold.

use super::fold::{Combine, Fold, certainly};
use crate::{Factor, Variable};

/// A count with more levels is kept in binary digits, since a table that adds two counts has levels³ entries.
const MOST_UNARY_LEVELS: usize = 24;

/// How the inputs of a fold are grouped. The inputs are nodes 0 to n - 1, and each pair of nodes in
/// the list makes the next node. The last holds all inputs.
#[derive(Debug, Clone, Default)]
pub struct Shape(pub Vec<[usize; 2]>);

impl Shape {
    /// Takes in the inputs one by one, in this order.
    pub fn chain(order: &[usize]) -> Self {
        let so_far = |step: usize| if step == 1 { order[0] } else { order.len() + step - 2 };
        Self((1..order.len()).map(|step| [so_far(step), order[step]]).collect())
    }
}

/// Collects the tables of any number of folds.
#[derive(Debug, Clone, Default)]
pub struct Splitter {
    /// The number of states of each variable, with the helpers last.
    pub states: Vec<usize>,
    /// For each helper, whether the variables before it fix its state. Any other must be summed out.
    pub is_function: Vec<bool>,
    /// Tables of logarithms.
    pub tables: Vec<Factor>,
}

/// The total of some inputs: for each state of a variable, a row of weights of the levels.
struct Total {
    variable: Variable,
    logs: Vec<f64>,
    width: usize,
    is_function: bool,
}

/// A count in binary digits, the lowest first, and the most that it can be.
struct Number {
    digits: Vec<Digit>,
    most: usize,
}

/// A variable, and the digit that each of its states stands for.
type Digit = (Variable, Vec<usize>);

impl Splitter {
    /// Helpers are numbered after the variables that have these states.
    pub fn new(states: Vec<usize>) -> Self {
        Self { states, ..Self::default() }
    }

    pub fn helper(&mut self, states: usize, is_function: bool) -> Variable {
        self.states.push(states);
        self.is_function.push(is_function);
        self.states.len() - 1
    }

    /// Adds the fold as one table.
    pub fn whole(&mut self, fold: &Fold) {
        let (scope, logs) = fold.table();
        self.tables.push(Factor::logs(scope, logs));
    }

    /// Adds the fold as one table for each pair of the shape.
    pub fn split(&mut self, fold: &Fold, shape: &Shape) {
        let Some((&last, earlier)) = shape.0.split_last() else { return self.whole(fold) };
        if fold.combine == Combine::Count && fold.reach(fold.inputs.len()) > MOST_UNARY_LEVELS {
            return self.split_in_binary(fold, shape);
        }
        let leaves = fold.inputs.iter().map(|port| Total {
            variable: port.variable,
            logs: port.logs.to_vec(),
            width: fold.width(),
            is_function: port.is_certain(),
        });
        let mut nodes: Vec<Option<Total>> = leaves.map(Some).collect();
        let join = |nodes: &mut [Option<Total>], pair: [usize; 2]| {
            let [a, b] = pair.map(|node| nodes[node].take().expect("a shape uses each node once"));
            let reach = fold.reach(a.width + b.width - 2).max(a.width);
            let totals = fold.totals([(&a.logs[..], a.width), (&b.logs[..], b.width)], reach);
            (vec![a.variable, b.variable], totals, reach, a.is_function && b.is_function)
        };
        for &pair in earlier {
            let (mut scope, totals, width, is_function) = join(&mut nodes, pair);
            let variable = self.helper(width, is_function);
            scope.push(variable);
            self.tables.push(Factor::logs(scope, totals));
            let logs = (0..width).flat_map(|level| certainly(level, width)).collect();
            nodes.push(Some(Total { variable, logs, width, is_function }));
        }
        let (mut scope, totals, reach, _) = join(&mut nodes, last);
        scope.extend(fold.output);
        self.tables.push(Factor::logs(scope, fold.close(&totals, reach)));
    }

    /// A balanced tree of adders over the inputs, in the order that the shape has them. It takes about four
    /// tables for each input, where a chain would take that many for each digit.
    fn split_in_binary(&mut self, fold: &Fold, shape: &Shape) {
        let count = fold.inputs.len();
        let (mut numbers, mut stack) = (Vec::new(), vec![count + shape.0.len() - 1]);
        while let Some(node) = stack.pop() {
            let Some(port) = fold.inputs.get(node) else {
                stack.extend(shape.0[node - count]);
                continue;
            };
            let digit = port.logs.chunks(2).map(|row| usize::from(row[1] == 0.0)).collect();
            numbers.push(Number { digits: vec![(port.variable, digit)], most: 1 });
        }
        while numbers.len() > 1 {
            let mut each = std::mem::take(&mut numbers).into_iter();
            while let Some(first) = each.next() {
                numbers.push(match each.next() {
                    Some(second) => self.add(first, second),
                    None => first,
                });
            }
        }
        let digits = &numbers[0].digits;
        let scope: Vec<Variable> = digits.iter().rev().map(|digit| digit.0).chain(fold.output).collect();
        let (reach, states) = (fold.reach(count), fold.output_states());
        let closing = fold.closing(reach);
        let rows =
            (0..1 << digits.len()).flat_map(|total| &closing[(reach - 1).min(total) * states..][..states]);
        self.tables.push(Factor::logs(scope, rows.copied().collect::<Vec<_>>()));
    }

    fn add(&mut self, first: Number, second: Number) -> Number {
        let most = first.most + second.most;
        let length = most.ilog2() as usize + 1;
        let (mut first, mut second) = (first.digits.into_iter(), second.digits.into_iter());
        let (mut digits, mut carry) = (Vec::new(), None);
        for place in 0..length {
            let mut terms: Vec<Digit> =
                [first.next(), second.next(), carry.take()].into_iter().flatten().collect();
            if terms.len() == 1 {
                digits.append(&mut terms);
                continue;
            }
            digits.push(self.digit_of_sum(&terms, 0));
            carry = (place + 1 < length).then(|| self.digit_of_sum(&terms, 1));
        }
        Number { digits, most }
    }

    fn digit_of_sum(&mut self, terms: &[Digit], place: usize) -> Digit {
        let sums = terms.iter().fold(vec![0], |sums, (_, digits)| {
            sums.iter().flat_map(|sum| digits.iter().map(move |digit| sum + digit)).collect()
        });
        let variable = self.helper(2, true);
        let scope: Vec<Variable> = terms.iter().map(|term| term.0).chain([variable]).collect();
        let logs: Vec<f64> = sums.into_iter().flat_map(|sum: usize| certainly(sum >> place & 1, 2)).collect();
        self.tables.push(Factor::logs(scope, logs));
        (variable, vec![0, 1])
    }
}
