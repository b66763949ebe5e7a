//! The error for an exact answer that does not fit in memory.

use boundwise_core::Error;

/// `needs` is the start of the message, such as "an exact answer needs".
pub fn too_large(needs: &str, needed: f64, width: Option<usize>, memory: f64) -> Error {
    let amount = if needed.is_finite() { bytes(needed) } else { "more than 1 PB".into() };
    let width = width.map_or(",".into(), |width| format!(" (induced width {width})"));
    let obstacle = match needed > memory {
        true => format!("and the budget is {}", bytes(memory)),
        false => "in a table of more than 2^31 entries".into(),
    };
    Error::Limit(format!("{needs} {amount} of memory{width} {obstacle}; method \"auto\" gives bounds"))
}

fn bytes(count: f64) -> String {
    let units = ["bytes", "kB", "MB", "GB", "TB", "PB"].iter().zip(0..);
    match units.map(|(unit, at)| (unit, count / 1000f64.powi(at))).find(|(_, amount)| *amount < 1000.0) {
        Some((unit, amount)) => format!("{} {unit}", (10.0 * amount).ceil() / 10.0),
        None => format!("{count:.1e} bytes"),
    }
}
