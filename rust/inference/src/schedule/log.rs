//! The scheduler's decisions, so that a user can see what ran and what it won.

/// Past this many decisions, each is added to the last one for the same solver.
const MOST_DECISIONS: usize = 10_000;

/// One turn of one solver.
#[derive(Debug, Clone, Copy)]
pub struct Decision {
    pub solver: &'static str,
    /// The hard part that it worked on, or none for the whole model.
    pub part: Option<usize>,
    pub work: f64,
    pub seconds: f64,
    /// The width of the part's bounds before and after. For marginals it is the total over the queries.
    pub widths: [f64; 2],
}

#[derive(Debug, Clone, Default)]
pub struct Log {
    pub decisions: Vec<Decision>,
    /// The bytes that the run needed whatever its budget.
    pub least_memory: f64,
}

impl Log {
    pub fn add(&mut self, decision: Decision) {
        let is_full = self.decisions.len() >= MOST_DECISIONS;
        match is_full
            .then(|| self.decisions.iter_mut().rfind(|last| last.solver == decision.solver))
            .flatten()
        {
            Some(last) => {
                (last.work, last.seconds) = (last.work + decision.work, last.seconds + decision.seconds)
            }
            None => self.decisions.push(decision),
        }
    }

    pub fn needs_memory(&mut self, bytes: f64) {
        self.least_memory = self.least_memory.max(bytes);
    }
}
