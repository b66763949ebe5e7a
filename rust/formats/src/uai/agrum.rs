//! The UAI files of aGrUM (3.3.1), whose tables are not in the format's order. No header says so, but the
//! comments and the spacing give them away.
//!
//! Under `BAYES` the child changes fastest, and then the first parent. Under `MARKOV` the scopes are in no
//! particular order, and a comment such as `# {2, 0, 1}` lists each table's axes, the fastest first.

use boundwise_model::{Factor, Variable};

use crate::scanner::Scanner;
use crate::source::Source;

/// Whether aGrUM wrote a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Agrum {
    No,
    /// The comments are where it puts them, but the spacing is not its own.
    Perhaps,
    Yes,
}

impl Agrum {
    pub fn after_variables(scanner: &Scanner, bayes: bool) -> Self {
        let preamble = &scanner.source.text[..scanner.start()];
        match bayes {
            true if scanner.rest().starts_with(" \n") => Self::Yes,
            true => Self::Perhaps,
            false if preamble.contains("# nbr Nodes") => Self::Yes,
            false => Self::No,
        }
    }

    /// Under `BAYES`, it ends each scope with three spaces and the child's name as a comment.
    pub fn after_scope(self, scanner: &Scanner, bayes: bool) -> Self {
        match scanner.rest() {
            _ if self == Self::No || !bayes => self,
            rest if rest.starts_with("   # ") => self,
            rest if rest.trim_start_matches([' ', '\t']).starts_with('#') => Self::Perhaps,
            _ => Self::No,
        }
    }

    /// Puts each scope in the order that its table really has, and warns wherever that order matters.
    pub fn mend(self, source: &Source, offset: usize, bayes: bool, factors: &mut [Factor]) {
        if self == Self::No || factors.iter().all(|factor| factor.scope.len() < 2 + usize::from(bayes)) {
            return;
        }
        let scopes = match self {
            Self::Yes if bayes => Some(factors.iter().map(with_parents_reversed).collect()),
            Self::Yes => commented_axes(source.text, factors),
            _ => None,
        };
        let Some(scopes) = scopes else {
            let message = "the comments are like pyAgrum's, whose tables are in another order; they are taken \
                           in UAI's order, so if pyAgrum wrote this file, use BIF or Model.from_pyagrum instead";
            return source.warn(offset, message);
        };
        factors.iter_mut().zip(scopes).for_each(|(factor, scope)| factor.scope = scope.into());
        source.warn(
            offset,
            "pyAgrum saved this file, so its tables are read in pyAgrum's order, which is not UAI's",
        );
    }
}

fn with_parents_reversed(factor: &Factor) -> Vec<Variable> {
    let (parents, child) = factor.scope.split_at(factor.scope.len().saturating_sub(1));
    parents.iter().rev().chain(child).copied().collect()
}

/// The axes of each table, the slowest first, if every table has a comment that lists its scope.
fn commented_axes(text: &str, factors: &[Factor]) -> Option<Vec<Vec<Variable>>> {
    let sorted = |scope: &[Variable]| {
        let mut scope = scope.to_vec();
        scope.sort_unstable();
        scope
    };
    let mut comments = text.split("# {").skip(1);
    let axes = |factor: &Factor| {
        let (list, _) = comments.next()?.split_once('}')?;
        let axes: Vec<_> = list.rsplit(',').map(|word| word.trim().parse().ok()).collect::<Option<_>>()?;
        (sorted(&axes) == sorted(&factor.scope)).then_some(axes)
    };
    factors.iter().map(axes).collect()
}
