//! Subjects' visits, cut into runs that are independent of each other.
//!
//! A visit sees a set of vertices. By the Markov property, one that sees a single vertex ends a run and
//! starts the next. A subject's likelihood is the product over its runs, each given its first visit.

use std::ops::Range;

use boundwise_core::{Error, Result};

use crate::limits;
use crate::lists::Lists;

/// Visits as flat arrays, with each subject's together and in order of time.
pub struct VisitList<'a> {
    /// The visits of subject `i` are `offsets[i]..offsets[i + 1]`.
    pub offsets: &'a [u32],
    pub times: &'a [f64],
    /// The number of the set that each visit sees.
    pub seen: &'a [u32],
    /// A row for each visit, which holds until the next one.
    pub covariates: &'a [f64],
    /// The vertices of set `i` are `members[set_offsets[i]..set_offsets[i + 1]]`.
    pub set_offsets: &'a [u32],
    pub members: &'a [u32],
    /// The probability of each member, where the set is a subject's first.
    pub weights: &'a [f64],
    /// Whether a visit that sees the set is the very time at which it was entered.
    pub exact: &'a [bool],
}

#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub subject: usize,
    pub first: usize,
    pub last: usize,
}

pub(crate) struct Visits {
    pub offsets: Vec<u32>,
    pub times: Vec<f64>,
    pub seen: Vec<u32>,
    covariates: Vec<f64>,
    pub covariate_count: usize,
    pub sets: Lists<(u32, f64)>,
    pub exact: Vec<bool>,
    /// In the order of the subjects.
    pub runs: Vec<Run>,
}

impl Visits {
    pub fn new(list: &VisitList, vertices: usize) -> Result<Self> {
        let VisitList { offsets, times, seen, covariates, set_offsets, members, weights, exact } = *list;
        let covers = |offsets: &[u32], count: usize| {
            offsets.first() == Some(&0)
                && offsets.is_sorted_by(|a, b| a < b)
                && offsets[offsets.len() - 1] as usize == count
        };
        let covariate_count = covariates.len() / times.len().max(1);
        if !(covers(offsets, times.len()) && covers(set_offsets, members.len()))
            || (seen.len(), weights.len(), exact.len() + 1) != (times.len(), members.len(), set_offsets.len())
            || covariates.len() != covariate_count * times.len()
            || seen.iter().any(|&set| set as usize >= exact.len())
            || members.iter().any(|&vertex| vertex as usize >= vertices)
        {
            return Err(Error::Model("the arrays of the visits do not match".into()));
        }
        limits::room("the visits", 64 * times.len() + 8 * covariates.len())?;
        let items = members.iter().copied().zip(weights.iter().copied()).collect();
        let sets = Lists { offsets: set_offsets.to_vec(), items };
        let mut runs = Vec::new();
        for (subject, span) in offsets.windows(2).enumerate() {
            let (mut first, end) = (span[0] as usize, span[1] as usize);
            for (last, &set) in (first + 1..end).zip(&seen[first + 1..]) {
                if last + 1 == end || sets.get(set).len() == 1 {
                    runs.push(Run { subject, first, last });
                    first = last;
                }
            }
        }
        Ok(Self {
            offsets: offsets.to_vec(),
            times: times.to_vec(),
            seen: seen.to_vec(),
            covariates: covariates.to_vec(),
            covariate_count,
            sets,
            exact: exact.to_vec(),
            runs,
        })
    }

    pub fn subjects(&self) -> usize {
        self.offsets.len() - 1
    }

    /// All of a subject's visits as one run.
    pub fn whole(&self, subject: usize) -> Run {
        Run { subject, first: self.offsets[subject] as usize, last: self.offsets[subject + 1] as usize - 1 }
    }

    /// The numbers of a subject's runs.
    pub fn runs_of(&self, subject: usize) -> Range<usize> {
        let start = |subject| self.runs.partition_point(|run| run.subject < subject);
        start(subject)..start(subject + 1)
    }

    #[inline(always)]
    pub fn covariates(&self, visit: usize) -> &[f64] {
        &self.covariates[visit * self.covariate_count..][..self.covariate_count]
    }

    pub fn members(&self, visit: usize) -> &[(u32, f64)] {
        self.sets.get(self.seen[visit])
    }

    /// A run's time, cut at its visits and at `cuts`. A leg that ends at a cut lies in the epoch before it.
    pub fn legs<'a>(&'a self, run: Run, cuts: &'a [f64]) -> impl Iterator<Item = Leg> + 'a {
        (run.first..run.last).flat_map(move |visit| {
            let (start, end) = (self.times[visit], self.times[visit + 1]);
            let first = cuts.partition_point(|&cut| cut <= start);
            let last = cuts.partition_point(|&cut| cut < end).max(first);
            (first..=last).map(move |epoch| Leg {
                visit,
                epoch,
                start: if epoch == first { start } else { cuts[epoch - 1] },
                end: if epoch == last { end } else { cuts[epoch] },
                seen: (epoch == last).then(|| self.seen[visit + 1]),
            })
        })
    }
}

/// A span of time over which a subject's rates are constant.
#[derive(Clone, Copy)]
pub(crate) struct Leg {
    /// The visit before it, whose covariates hold.
    pub visit: usize,
    pub epoch: usize,
    pub start: f64,
    pub end: f64,
    /// The set that is seen at its end, if a visit is there.
    pub seen: Option<u32>,
}
