//! The passes over the mini-buckets: forward for the bound, and backward for the beliefs that tune it.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use boundwise_core::{Control, Stop, threads};
use boundwise_tables::kernel::{self, Kernel, Reduce, Term};

use super::shared::{Product, Reading};
use super::{MiniBuckets, Side};
use crate::prepare::network::Role;

impl MiniBuckets {
    pub(super) fn forward(&mut self, first: bool, control: &Control) -> Result<(), Stop> {
        let (kernel, reweigh) =
            (self.kernel(control), !first && self.side == Side::Upper && self.temperature == 1.0);
        self.flow.forward(|bucket| {
            let minis = self.minis(bucket);
            // All mini-buckets of a split bucket change.
            if minis.clone().any(|mini| first || self.partition.minis[mini].changes) {
                self.send(kernel, bucket)?;
            }
            if minis.len() > 1 {
                self.match_beliefs(kernel, bucket, reweigh)?;
                self.send(kernel, bucket)?;
            }
            Ok(())
        })?;
        self.add_up();
        Ok(())
    }

    pub(super) fn backward(&self, control: &Control) -> Result<(), Stop> {
        let (kernel, all) = (self.kernel(control), &self.partition.minis);
        self.flow.backward(|bucket| {
            let minis = self.minis(bucket);
            let children =
                |mini: usize| all[mini].children.iter().enumerate().map(move |child| (mini, child));
            let jobs = minis.clone().flat_map(children).filter(|&(_, (_, &child))| all[child].changes);
            self.for_each(
                jobs,
                |job| all[job.0].entries,
                |(mini, (place, &child))| {
                    let mut rest = self.belief(bucket, mini);
                    rest.shared[place].1 -= self.temperature.recip();
                    let spare = self.outside[child].take();
                    self.outside[child].set(kernel.eliminate(
                        &rest.terms(),
                        &all[child].scope,
                        Reduce::Sum,
                        spare,
                    )?);
                    Ok(())
                },
            )?;
            if minis.len() == 1 {
                self.outside[minis.start].take();
            }
            Ok(())
        })
    }

    pub(super) fn send(&self, kernel: Kernel, bucket: usize) -> Result<(), Stop> {
        let maximises =
            self.is_sharp && self.network.roles[self.partition.buckets[bucket].variable] == Role::Maximised;
        let sent = self.for_each_mini(self.minis(bucket), |mini| {
            let reduce = if maximises { Reduce::Max } else { Reduce::Power(self.weight(mini)) };
            let (inputs, spare) = (self.inputs(bucket, mini, 1.0), self.messages[mini].take());
            self.messages[mini].set(kernel.eliminate(
                &inputs.terms(),
                &self.partition.minis[mini].scope,
                reduce,
                spare,
            )?);
            Ok(())
        });
        sent.map(drop)
    }

    pub(super) fn add_up(&mut self) {
        // The last shift of a group cancels the others as the kernel reads them, but for its own peak.
        self.bound = self.network.scale;
        let closing = self.shifts.iter().flatten().filter_map(|group| group.last());
        self.messages
            .iter()
            .chain(closing)
            .filter_map(|table| table.read())
            .for_each(|table| self.bound.absorb(&table));
    }

    /// Does some jobs, each on a product of so many `entries`, and gives the results in order.
    pub(super) fn for_each<J: Send, T: Send>(
        &self,
        jobs: impl IntoIterator<Item = J, IntoIter: Clone>,
        entries: impl Fn(&J) -> f64,
        work: impl Fn(J) -> Result<T, Stop> + Send + Sync,
    ) -> Result<Vec<T>, Stop> {
        let jobs = jobs.into_iter();
        if jobs.clone().nth(1).is_none() || jobs.clone().any(|job| entries(&job) > self.flow.large) {
            return jobs.map(work).collect();
        }
        threads::try_map_sized(jobs, |job| kernel::work(entries(job)), work)
    }

    pub(super) fn for_each_mini<T: Send>(
        &self,
        minis: impl IntoIterator<Item = usize, IntoIter: Clone>,
        work: impl Fn(usize) -> Result<T, Stop> + Send + Sync,
    ) -> Result<Vec<T>, Stop> {
        self.for_each(minis, |&mini| self.partition.minis[mini].entries, work)
    }

    pub(super) fn kernel<'a>(&'a self, control: &'a Control) -> Kernel<'a> {
        Kernel { states: &self.network.states, control }
    }

    pub(super) fn minis(&self, bucket: usize) -> Range<usize> {
        self.partition.buckets[bucket].minis.clone()
    }

    pub(crate) fn weight(&self, mini: usize) -> f64 {
        f64::from_bits(self.weights[mini].load(Relaxed))
    }

    pub(super) fn set_weight(&self, mini: usize, weight: f64) {
        self.weights[mini].store(weight.to_bits(), Relaxed);
    }

    pub(super) fn message(&self, mini: usize) -> Reading<'_> {
        self.messages[mini].read().expect("the forward pass has been here")
    }

    /// The tables, messages and shifts of a mini-bucket, each to `power`. The messages are the first shared ones.
    pub(super) fn inputs(&self, bucket: usize, mini: usize, power: f64) -> Product<'_> {
        let mini = &self.partition.minis[mini];
        let messages = mini.children.iter().map(|&child| self.message(child));
        let shifts =
            mini.shifts.iter().filter_map(|&(group, place)| self.shifts[bucket][group][place].read());
        Product {
            own: mini
                .tables
                .iter()
                .map(|&table| Term { table: &self.network.tables[table], power })
                .collect(),
            shared: messages.chain(shifts).map(|table| (table, power)).collect(),
        }
    }

    /// Up to a constant: the belief of the message's scope, times (inputs / message)^(1 / weight).
    pub(super) fn belief(&self, bucket: usize, mini: usize) -> Product<'_> {
        let power = self.weight(mini).recip();
        let mut belief = self.inputs(bucket, mini, power);
        belief.shared.push((self.message(mini), self.temperature.recip() - power));
        belief.shared.extend(self.outside[mini].read().map(|table| (table, 1.0)));
        belief
    }
}
