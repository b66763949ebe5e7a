//! Models as clauses over Boolean variables with weighted literals, and what simplifies them.

mod clauses;
mod definitions;
mod encode;
mod probing;
mod propagation;
mod queries;
mod sat;
mod simplify;
mod store;
mod walk;

pub use clauses::{Formula, Literal, boolean};
pub use definitions::Support;
pub use encode::Encoding;
pub use propagation::{Assignment, Truth};
pub use sat::{Answer, Sat};
pub use simplify::Simplifier;
