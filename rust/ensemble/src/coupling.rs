//! The rule that turns a member of the prior into a member of the posterior, site by site (Eq. 4.3).
//!
//! Every row sums to one, and none leads to a pair of neighbours that the posterior forbids. That also
//! holds for the rows of members that the prior forbids.

use std::borrow::Cow;

use boundwise_core::{Control, Result};
use rand::RngExt;

use crate::chain::{choose, choose_binary, normalise};
use crate::work::{Purpose, each_member, pace_by_cost};
use crate::{Chain, Class};

/// Masses whose ratio is this close to one are equal, so that equal chains change nothing at all.
pub const SAME_MASS: f64 = 1e-13;
/// A solver's masses below this are its noise.
const NOISE: f64 = 1e-13;

#[derive(Debug, Clone)]
pub struct Coupling<'a> {
    classes: usize,
    rules: Cow<'a, [f64]>,
    expected_unchanged: f64,
}

impl<'a> Coupling<'a> {
    /// `rules` is `[site][new left][old][new]`. At site 0 it is the same for every left class.
    pub fn new(rules: impl Into<Cow<'a, [f64]>>, classes: usize, expected_unchanged: f64) -> Self {
        Self { classes, rules: rules.into(), expected_unchanged }
    }

    /// A coupling that meets the posterior's pair marginals to rounding, and follows `plan` where it can.
    ///
    /// `plan(site)` gives the masses `[new left][old][new]` of an approximate solution. What the plan
    /// leaves open is kept unchanged if possible, so an empty plan gives the one-pass greedy coupling.
    pub fn following<'plan>(
        prior: &Chain,
        posterior: &Chain,
        plan: impl Fn(usize) -> &'plan [f64],
        control: &Control,
    ) -> Result<Self> {
        let (classes, sites) = (prior.classes(), prior.sites());
        let square = classes * classes;
        let mut rules = vec![0.0; sites * square * classes];
        let mut transport = Transport::new(classes);
        let mut changed = 0.0;
        // P(old, new) at the site to the left, and at this one.
        let (mut before, mut joint) = (vec![0.0; square], vec![0.0; square]);
        before[0] = 1.0;
        for (site, rule) in rules.chunks_exact_mut(square * classes).enumerate() {
            pace_by_cost(control, site, square * classes)?;
            for (index, &mass) in plan(site).iter().enumerate().filter(|(_, mass)| **mass > NOISE) {
                rule[if site == 0 { index % square } else { index }] += mass;
            }
            joint.fill(0.0);
            let targets = posterior.matrix(site).chunks_exact(classes);
            for (left, (rule, target)) in rule.chunks_exact_mut(square).zip(targets).enumerate() {
                transport.supply.fill(0.0);
                for (old_left, row) in prior.matrix(site).chunks_exact(classes).enumerate() {
                    let mass = before[old_left * classes + left];
                    transport.supply.iter_mut().zip(row).for_each(|(supply, step)| *supply += mass * step);
                }
                transport.complete(rule, target);
                for (old, &supply) in transport.supply.iter().enumerate() {
                    for new in 0..classes {
                        let mass = supply * rule[old * classes + new];
                        joint[old * classes + new] += mass;
                        changed += if old == new { 0.0 } else { mass };
                    }
                }
            }
            std::mem::swap(&mut before, &mut joint);
        }
        for left in 1..classes {
            rules.copy_within(..square, left * square);
        }
        Ok(Self::new(rules, classes, sites as f64 - changed))
    }

    pub fn expected_unchanged(&self) -> f64 {
        self.expected_unchanged
    }

    pub fn classes(&self) -> usize {
        self.classes
    }

    pub fn rules(&self) -> &[f64] {
        &self.rules
    }

    pub fn into_rules(self) -> Vec<f64> {
        self.rules.into_owned()
    }

    /// Updates each member, independently of the others.
    pub fn apply(&self, members: &mut [Class], seed: u64, control: &Control) -> Result<()> {
        let classes = self.classes;
        let cube = classes.pow(3);
        each_member(
            members,
            self.rules.len() / cube,
            (seed, Purpose::Update),
            control,
            |member, mut random| {
                let mut left = 0;
                if classes == 2 {
                    for (own, rule) in member.iter_mut().zip(self.rules.as_chunks::<8>().0) {
                        let to_one = 2 * usize::from(*own & 1) + 1;
                        left = choose_binary(left, [rule[to_one], rule[4 + to_one]], random.random());
                        *own = left;
                    }
                } else {
                    for (own, rule) in member.iter_mut().zip(self.rules.chunks_exact(cube)) {
                        let row = usize::from(left) * classes + usize::from(*own);
                        left = choose(&rule[row * classes..][..classes], random.random());
                        *own = left;
                    }
                }
            },
        )
    }
}

/// Moves the old classes that follow one new left class to the posterior's proportions.
pub struct Transport {
    pub supply: Vec<f64>,
    unsent: Vec<f64>,
    unmet: Vec<f64>,
}

impl Transport {
    pub fn new(classes: usize) -> Self {
        let zeros = vec![0.0; classes];
        Self { supply: zeros.clone(), unsent: zeros.clone(), unmet: zeros }
    }

    /// Turns planned masses `[old][new]` into a rule: cuts what is too much, then adds what is missing.
    pub fn complete(&mut self, plan: &mut [f64], target: &[f64]) {
        let classes = target.len();
        let total: f64 = self.supply.iter().sum();
        for (row, &supply) in plan.chunks_exact_mut(classes).zip(&self.supply) {
            let sent: f64 = row.iter().sum();
            if sent > supply {
                row.iter_mut().for_each(|mass| *mass *= supply / sent);
            }
        }
        for (new, share) in target.iter().enumerate() {
            let demand = total * share;
            let met: f64 = plan[new..].iter().step_by(classes).sum();
            if met > demand {
                plan[new..].iter_mut().step_by(classes).for_each(|mass| *mass *= demand / met);
            }
            self.unmet[new] = (demand - met).max(0.0);
        }
        for (old, row) in plan.chunks_exact_mut(classes).enumerate() {
            let unsent = (self.supply[old] - row.iter().sum::<f64>()).max(0.0);
            let kept = unsent.min(self.unmet[old]);
            row[old] += kept;
            self.unmet[old] -= kept;
            self.unsent[old] = unsent - kept;
        }
        let unmet: f64 = self.unmet.iter().sum();
        for (old, row) in plan.chunks_exact_mut(classes).enumerate() {
            if unmet > 0.0 && self.unsent[old] > SAME_MASS * self.supply[old] {
                for (mass, wanted) in row.iter_mut().zip(&self.unmet) {
                    *mass += self.unsent[old] * (wanted / unmet);
                }
            }
            if row.iter().any(|&mass| mass > 0.0) {
                normalise(row);
            } else if target[old] > 0.0 {
                row[old] = 1.0;
            } else {
                row.copy_from_slice(target);
            }
        }
    }
}
