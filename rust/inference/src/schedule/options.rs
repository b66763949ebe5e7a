//! What the user asks of a run, for every question.

use std::sync::Arc;

use super::cluster::Cluster;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Auto,
    Exact,
    Wmb,
    Search,
    Sampling,
    TwoStage,
    Dis,
    Aebp,
    /// Only reported, for the bounds of a lazy model that do not come from belief propagation.
    Window,
}

impl Method {
    const NAMES: [(Self, &str); 9] = [
        (Self::Auto, "auto"),
        (Self::Exact, "exact"),
        (Self::Wmb, "wmb"),
        (Self::Search, "search"),
        (Self::Sampling, "sampling"),
        (Self::TwoStage, "two-stage"),
        (Self::Dis, "dis"),
        (Self::Aebp, "aebp"),
        (Self::Window, "window"),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES.into_iter().find(|(_, known)| *known == name).map(|(method, _)| method)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }
}

#[derive(Debug, Clone)]
pub struct Options {
    pub method: Method,
    /// Seconds.
    pub time: Option<f64>,
    /// Bytes.
    pub memory: f64,
    /// The most samples. For a marginal it also limits the expansions of belief propagation.
    pub samples: Option<u64>,
    /// The run ends once no interval is wider, nor for a marginal wider than this share of its lower end.
    pub tolerance: f64,
    pub relative_tolerance: Option<f64>,
    pub confidence: f64,
    /// The paper's interval for a fixed number of samples, in place of the anytime one.
    pub bernstein: bool,
    /// The most variables in a message.
    pub ibound: Option<usize>,
    pub presolve: bool,
    pub expansions_per_sample: u64,
    pub seed: u64,
    /// Workers in other processes, for the solvers that can hand out tasks.
    pub cluster: Option<Arc<Cluster>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            time: Some(10.0),
            memory: 1e9,
            samples: None,
            tolerance: 0.01,
            relative_tolerance: None,
            confidence: 0.95,
            bernstein: false,
            ibound: None,
            presolve: true,
            expansions_per_sample: 10,
            seed: 0,
            cluster: None,
        }
    }
}
