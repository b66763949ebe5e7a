//! What the readers give back.

use boundwise_model::{Finding, Variable};

/// What a file holds, and what had to be mended or ignored to read it.
#[derive(Debug, Clone)]
pub struct Loaded<T> {
    pub value: T,
    pub warnings: Vec<String>,
}

/// A finding as its file has it. It has not been checked against a model, or against the other findings.
#[derive(Debug, Clone, PartialEq)]
pub struct Observation {
    pub variable: Variable,
    pub finding: Finding,
    pub line: usize,
}
