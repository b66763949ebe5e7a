//! What every solver starts from: a simplified network and an order to eliminate it in.

pub mod buckets;
pub mod formula;
pub mod gates;
pub mod kept_orders;
pub mod lists;
pub mod network;
pub mod order;
pub mod presolve;
pub mod query;
