//! Which variables to branch on first: those near the middle of a tree decomposition, so that the formula
//! falls apart early and its parts repeat (after Korhonen and Järvisalo, 2021).

use boundwise_core::{Control, Stop};

use crate::prepare::formula::{Formula, boolean};
use crate::prepare::order::OrderSearch;

/// Bags may hold this many variables in all. A wider decomposition would not help.
const MOST_MEMBERS: usize = 1 << 22;

/// The bonus of the middle bag is this, times e to the variables per width, over the variables, up to the most.
const WEIGHT: f64 = 900.0;
const MOST_WEIGHT: f64 = 1e8;

pub struct Decomposition {
    /// For each variable, from 1 in the middle bag down to 0 in the bags farthest from it.
    pub closeness: Vec<f64>,
    /// The size of the largest bag.
    pub width: usize,
}

impl Decomposition {
    /// The decomposition that eliminating the variables in the search's best order gives.
    pub fn new(formula: &Formula, orders: &OrderSearch, control: &Control) -> Result<Self, Stop> {
        let (sequence, count) = (&orders.best().sequence, formula.booleans());
        let parents = orders.graph().pseudo_tree(sequence);
        let mut ranks = vec![0; count];
        sequence.iter().enumerate().for_each(|(rank, &variable)| ranks[variable] = rank);
        let mut bags: Vec<Vec<u32>> = (0..count as u32).map(|variable| vec![variable]).collect();
        for clause in formula.clauses() {
            let first =
                clause.iter().map(|&literal| boolean(literal)).min_by_key(|&variable| ranks[variable]);
            bags[first.expect("no clause is empty")].extend(clause.iter().map(|literal| literal / 2));
        }
        let (mut sizes, mut members) = (vec![1; count], 0);
        for &variable in sequence {
            control.check()?;
            let mut bag = std::mem::take(&mut bags[variable]);
            bag.retain(|&other| ranks[other as usize] >= ranks[variable]);
            bag.sort_unstable();
            bag.dedup();
            members += bag.len();
            if members > MOST_MEMBERS {
                return Ok(Self {
                    closeness: ranks.iter().map(|&at| at as f64 / count as f64).collect(),
                    width: count,
                });
            } else if let Some(parent) = parents[variable] {
                bags[parent].extend(&bag);
                sizes[parent] += sizes[variable];
            }
            bags[variable] = bag;
        }
        // A bag that lies inside a child's is one with it. Each group of such bags is named by the largest.
        let mut groups = Vec::from_iter(0..count);
        let mut links = vec![Vec::new(); count];
        for &variable in sequence {
            if let Some(parent) = parents[variable].filter(|&at| bags[at].len() + 1 == bags[variable].len()) {
                groups[parent] = groups[variable];
            }
        }
        for (variable, parent) in parents.iter().enumerate() {
            if let Some(parent) = parent.filter(|&parent| groups[parent] != groups[variable]) {
                links[groups[parent]].push(groups[variable]);
                links[groups[variable]].push(groups[parent]);
            }
        }
        // The first variable with over half of its tree below it is the middle of that tree.
        let mut totals = sizes.clone();
        sequence.iter().rev().for_each(|&at| totals[at] = totals[parents[at].unwrap_or(at)]);
        let (mut depths, mut is_seen) = (vec![None; count], vec![false; count]);
        for &middle in sequence.iter().filter(|&&at| 2 * sizes[at] > totals[at]) {
            let mut stack = vec![(groups[middle], 0u32)];
            while let Some((group, depth)) = stack.pop() {
                if !std::mem::replace(&mut is_seen[group], true) {
                    bags[group].iter().for_each(|&member| _ = depths[member as usize].get_or_insert(depth));
                    stack.extend(links[group].iter().map(|&next| (next, depth + 1)));
                }
            }
        }
        let deepest = depths.iter().flatten().copied().max().unwrap_or(0).max(1);
        Ok(Self {
            closeness: depths
                .iter()
                .map(|depth| 1.0 - f64::from(depth.unwrap_or(deepest)) / f64::from(deepest))
                .collect(),
            width: bags.iter().map(Vec::len).max().unwrap_or(1),
        })
    }

    /// Whether it is narrow enough that a better one would matter.
    pub fn is_followed(&self) -> bool {
        3 * self.width < self.closeness.len() && self.width < 200
    }

    /// What each variable's place is worth, in the units of its occurrences. The narrower the decomposition is
    /// for the formula's size, the more strictly it is followed.
    pub fn bonuses(&self) -> Vec<f64> {
        let count = self.closeness.len() as f64;
        let weight = (WEIGHT * (count / self.width as f64).min(40.0).exp() / count).min(MOST_WEIGHT);
        self.closeness.iter().map(|closeness| weight * closeness).collect()
    }
}
