//! Markov chains of any order along a line, and a coupling of two that is built and applied in one pass.
//!
//! A context is the classes of the sites before a site, as the digits of one number, with the nearest site
//! last. Before site 0 stand zeros.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{stream, subseed};
use boundwise_core::{Control, Error, Result};
use rand::RngExt;

use crate::chain::{choose, normalise};
use crate::coupling::Transport;
use crate::work::{Meter, Purpose, each_member, pace_by_cost};
use crate::{Chain, Class, Likelihood, quota};

pub struct HigherChain {
    pub classes: usize,
    pub contexts: usize,
    /// `[site][context][class]`. Every row sums to one.
    pub rows: Vec<f64>,
}

impl From<Chain<'_>> for HigherChain {
    fn from(chain: Chain) -> Self {
        Self { classes: chain.classes(), contexts: chain.classes(), rows: chain.into_rows() }
    }
}

impl HigherChain {
    fn tables(&self) -> std::slice::ChunksExact<'_, f64> {
        self.rows.chunks_exact(self.contexts * self.classes)
    }

    fn after(&self, context: usize, class: usize) -> usize {
        (context * self.classes + class) % self.contexts
    }

    /// The posterior. A row whose context the observations rule out stays that of the prior.
    pub fn condition(&self, likelihood: &Likelihood, control: &Control) -> Result<Self> {
        let (classes, contexts, mut rows) = (self.classes, self.contexts, self.rows.clone());
        let (mut later, mut message, mut logs) =
            (vec![0.0; contexts], vec![0.0; contexts], vec![0.0; classes]);
        let sites = rows.chunks_exact_mut(contexts * classes).zip(likelihood.logs.chunks_exact(classes));
        for (site, (table, observed)) in sites.enumerate().rev() {
            pace_by_cost(control, site, contexts * classes)?;
            for (context, row) in table.chunks_exact_mut(classes).enumerate() {
                for class in 0..classes {
                    logs[class] = if row[class] > 0.0 {
                        observed[class] + later[self.after(context, class)]
                    } else {
                        LOG_ZERO
                    };
                }
                message[context] = logs.iter().copied().fold(LOG_ZERO, f64::max);
                if message[context] > LOG_ZERO {
                    row.iter_mut().zip(&logs).for_each(|(step, log)| *step *= (log - message[context]).exp());
                    message[context] += normalise(row).ln();
                }
            }
            let peak = if site == 0 { message[0] } else { message.iter().copied().fold(LOG_ZERO, f64::max) };
            if peak == LOG_ZERO {
                return Err(Error::ImpossibleEvidence(format!(
                    "the prior gives probability zero to the observations from site {site} on"
                )));
            }
            later.iter_mut().zip(&message).for_each(|(later, log)| *later = log - peak);
        }
        Ok(Self { classes, contexts, rows })
    }

    /// Fills `members` with independent draws.
    pub fn sample(&self, members: &mut [Class], seed: u64, control: &Control) -> Result<()> {
        each_member(members, self.tables().len(), (seed, Purpose::Sample), control, |member, mut random| {
            let mut context = 0;
            for (own, table) in member.iter_mut().zip(self.tables()) {
                *own = choose(&table[context * self.classes..][..self.classes], random.random());
                context = self.after(context, usize::from(*own));
            }
        })
    }

    /// Moves members of this chain to `posterior`, whose law of each context and class they then have.
    ///
    /// A site's rule depends on the new context and the old class. It keeps as many members as it can,
    /// without looking at later sites. No rule is stored, so the classes may be many.
    pub fn move_greedily(
        &self,
        posterior: &Self,
        members: &mut [Class],
        seed: u64,
        meter: Meter,
        control: &Control,
    ) -> Result<()> {
        let (classes, contexts, sites) = (self.classes, self.contexts, self.tables().len());
        let mut random = stream(subseed(seed, Purpose::Update as u64), 0);
        // P(new context, old context) before this site and after it.
        let (mut joint, mut next) = (vec![0.0; contexts * contexts], vec![0.0; contexts * contexts]);
        joint[0] = 1.0;
        let (mut transport, mut rule) = (Transport::new(classes), vec![0.0; classes * classes]);
        let (mut arriving, mut quotas) = (vec![0.0; contexts], vec![0; classes]);
        // Each member's new context, its old class, and its index.
        let mut queue: Vec<(usize, usize, usize)> =
            (0..members.len() / sites).map(|member| (0, 0, member)).collect();
        for (site, (table, targets)) in self.tables().zip(posterior.tables()).enumerate() {
            pace_by_cost(control, site, contexts * contexts * classes + queue.len())?;
            queue.iter_mut().for_each(|(_, old, member)| *old = usize::from(members[*member * sites + site]));
            queue.sort_unstable();
            let mut groups = queue.chunk_by_mut(|a, b| (a.0, a.1) == (b.0, b.1)).peekable();
            next.fill(0.0);
            for (context, target) in targets.chunks_exact(classes).enumerate() {
                arriving.fill(0.0);
                for (old_context, row) in table.chunks_exact(classes).enumerate() {
                    let (mass, first) = (joint[context * contexts + old_context], self.after(old_context, 0));
                    arriving[first..].iter_mut().zip(row).for_each(|(sum, step)| *sum += mass * step);
                }
                transport.supply.fill(0.0);
                for masses in arriving.chunks_exact(classes) {
                    transport.supply.iter_mut().zip(masses).for_each(|(supply, mass)| *supply += mass);
                }
                rule.fill(0.0);
                transport.complete(&mut rule, target);
                for new in 0..classes {
                    let sums = &mut next[self.after(context, new) * contexts..][..contexts];
                    let chances = rule[new..].iter().step_by(classes).cycle();
                    sums.iter_mut()
                        .zip(&arriving)
                        .zip(chances)
                        .for_each(|((sum, mass), chance)| *sum += mass * chance);
                }
                while let Some(group) = groups.next_if(|group| group[0].0 == context) {
                    let count = group.len() as u32;
                    quota::share(
                        count,
                        &rule[group[0].1 * classes..][..classes],
                        random.random(),
                        &mut quotas,
                    );
                    for (entry, waiting) in group.iter_mut().zip((1..=count).rev()) {
                        let new = quota::draw(&mut quotas, random.random_range(0..waiting));
                        (entry.0, members[entry.2 * sites + site]) = (self.after(context, new.into()), new);
                    }
                }
            }
            std::mem::swap(&mut joint, &mut next);
            meter.part(sites).finish()?;
        }
        Ok(())
    }
}
