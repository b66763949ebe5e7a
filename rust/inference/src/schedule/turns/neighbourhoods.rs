//! Large-neighbourhood search: solves pieces of the best assignment exactly, several at a time.

use boundwise_core::logspace::log_sum_exp;
use boundwise_core::random::{Stream, stream};
use boundwise_core::{Stop, threads};
use boundwise_model::Variable;
use rand::RngExt;

use super::local_search::cost;
use crate::prepare::network::Role;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Aside, Cost, Question, Solver, Turn};
use crate::solvers::neighbourhood::{Free, Pieces};
use crate::solvers::weak::beliefs::Beliefs;

/// The kinds of piece, which share the work equally.
#[derive(Clone, Copy)]
enum Kind {
    /// The variables nearest to one. It grows while it can be solved whole.
    Compact,
    /// A much larger ball, in which some variables stay fixed. It lets changes travel far.
    Wide,
    /// The states that loopy beliefs find likeliest, wherever they are. It also grows while it is whole.
    /// Variables that zeros lock in place are always in it, since they can only follow the changes of others.
    Likely,
}

pub struct Neighbourhoods {
    seed: u64,
    pieces: u64,
    /// The variables of a compact piece, and the states of a likely one.
    compact_size: f64,
    likely_size: f64,
    failures: i32,
    /// How many compact or wide pieces each variable has been in.
    visits: Vec<u32>,
    beliefs: Option<(Beliefs, usize)>,
}

/// The size for the next compact piece.
pub fn resized(size: f64, was_whole: bool) -> f64 {
    if was_whole { size * POLICY.piece_growth } else { (size / POLICY.piece_growth).max(2.0) }
}

impl<Q: Question> Solver<Q> for Neighbourhoods {
    fn name(&self) -> &'static str {
        "neighbourhood search"
    }

    fn aside(&mut self, _: &Findings, _: f64) -> Option<&mut dyn Solver<Aside>> {
        Some(self)
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        Ok(cost(POLICY.neighbourhoods, self.failures, turn).filter(|_| turn.findings.best.is_some()))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (pieces, control) = (Pieces::new(turn.findings.network.clone()), turn.control);
        let mut best = turn.findings.best.as_ref().expect("there was a next step").states.clone();
        let count = best.len() as f64;
        self.visits.resize(best.len(), 0);
        self.failures += 1;
        let mut spent = [0.0, 0.0, self.update_beliefs(grant / 3.0, turn)?];
        turn.spent = spent[2];
        while turn.spent < grant && !turn.findings.is_solved {
            let least = |a: &Kind, b: &Kind| spent[*a as usize].total_cmp(&spent[*b as usize]);
            let kinds = [Kind::Compact, Kind::Wide, Kind::Likely]
                .into_iter()
                .take(2 + usize::from(self.beliefs.is_some()));
            let kind = kinds.min_by(least).unwrap_or(Kind::Compact);
            let size = match kind {
                Kind::Compact => self.compact_size,
                Kind::Wide => (POLICY.wide_pieces * self.compact_size).min(count),
                Kind::Likely => self.likely_size,
            };
            let share = if matches!(kind, Kind::Likely) {
                1.0 / POLICY.likely_pieces
            } else {
                size / count / POLICY.piece_covers
            };
            let share = share.min(1.0 / POLICY.least_pieces);
            let at_once = 2.0 * (POLICY.piece_batch / share / 2.0).round();
            let at_once = at_once.clamp(POLICY.pieces_at_once, POLICY.most_pieces_at_once);
            let entries = (grant * share).min(turn.free_memory() / 8.0 / at_once).max(1e3);
            let numbers = self.pieces + 1..=self.pieces + at_once as u64;
            self.pieces = *numbers.end();
            let solve = |free: Vec<Free>| pieces.solve(&best, &free, entries, control);
            let solved = if let (Kind::Likely, Some((beliefs, _))) = (kind, &self.beliefs) {
                let locked = pieces.locked(&best);
                threads::try_map(numbers, |number| {
                    let followers = (0..best.len())
                        .filter(|&v| locked[v])
                        .map(|v| pieces.free(v, &best, Role::Maximised));
                    let likely =
                        likeliest(beliefs, size as usize, &best, &locked, &mut stream(self.seed, number));
                    solve(followers.chain(likely).collect())
                })?
            } else {
                let balls = self.balls(numbers, size as usize, &pieces);
                threads::try_map(balls, |ball| {
                    solve(ball.into_iter().map(|v| pieces.free(v, &best, Role::Maximised)).collect())
                })?
            };
            let mut is_better = false;
            for (index, solved) in solved.into_iter().enumerate() {
                is_better |= pieces.apply(&mut best, &solved.changes);
                let work = solved.work + if matches!(kind, Kind::Likely) { 60.0 * count } else { 0.0 };
                (turn.spent, spent[kind as usize]) = (turn.spent + work, spent[kind as usize] + work);
                match kind {
                    _ if index as f64 >= POLICY.piece_changes => {}
                    Kind::Compact => {
                        self.compact_size = resized(self.compact_size, solved.was_whole).min(count)
                    }
                    Kind::Likely => {
                        self.likely_size = resized(self.likely_size, solved.was_whole).min(8.0 * count)
                    }
                    Kind::Wide => {}
                }
            }
            if is_better {
                self.failures = 0;
                turn.findings.offer(best.clone());
                turn.report()?;
            }
        }
        turn.findings.offer(best);
        Ok(())
    }
}

impl Neighbourhoods {
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            pieces: 0,
            compact_size: 8.0,
            likely_size: 16.0,
            failures: 0,
            visits: Vec::new(),
            beliefs: None,
        }
    }

    /// Takes as many of the passes that the beliefs still lack as `work` allows, and gives their work.
    fn update_beliefs<Q>(&mut self, work: f64, turn: &Turn<Q>) -> Result<f64, Stop> {
        let (network, done) = (&turn.findings.network, self.beliefs.as_ref().map_or(0, |(_, done)| *done));
        let passes = (work / Beliefs::pass_work(network)).min(POLICY.belief_passes - done as f64) as usize;
        if passes > 0 {
            let (beliefs, done) = self.beliefs.get_or_insert_with(|| (Beliefs::new(network), 0));
            (*done..*done + passes).try_for_each(|pass| beliefs.pass(network, pass, turn.control))?;
            *done += passes;
        }
        Ok(passes as f64 * Beliefs::pass_work(network))
    }

    /// The pieces with these numbers, each around a variable that has been in few.
    fn balls(
        &mut self,
        numbers: impl Iterator<Item = u64>,
        size: usize,
        pieces: &Pieces,
    ) -> Vec<Vec<Variable>> {
        let balls = threads::map(numbers, |number| {
            let mut random = stream(self.seed, number);
            let centre = (0..8)
                .map(|_| random.random_range(0..self.visits.len()))
                .min_by_key(|&centre| self.visits[centre]);
            pieces.ball(centre.unwrap_or(0), size, &mut random, |_| true)
        });
        balls.iter().flatten().for_each(|&variable| self.visits[variable] += 1);
        balls
    }
}

/// Sets free the `size` states, other than those of `best`, whose beliefs are highest after some noise.
fn likeliest(
    beliefs: &Beliefs,
    size: usize,
    best: &[usize],
    locked: &[bool],
    random: &mut Stream,
) -> Vec<Free> {
    let (noise, mut others) = (POLICY.belief_noise * random.random::<f64>(), Vec::new());
    for (variable, &own) in best.iter().enumerate().filter(|(variable, _)| !locked[*variable]) {
        let (logs, total) = (beliefs.of(variable), log_sum_exp(beliefs.of(variable)));
        let states = (0..logs.len()).filter(|&state| state != own);
        others.extend(
            states.map(|state| (total - logs[state] + noise * random.random::<f64>(), variable, state)),
        );
    }
    if others.len() > size {
        others.select_nth_unstable_by(size, |a, b| a.0.total_cmp(&b.0));
        others.truncate(size);
    }
    others.sort_unstable_by_key(|&(_, variable, state)| (variable, state));
    let free = |run: &[(f64, usize, usize)]| {
        let states = [best[run[0].1]].into_iter().chain(run.iter().map(|other| other.2)).collect();
        Free { variable: run[0].1, states, role: Role::Maximised }
    };
    others.chunk_by(|a, b| a.1 == b.1).map(free).collect()
}
