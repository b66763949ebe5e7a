//! Counts work, and looks at the clock often enough without looking at it in every small step.

use boundwise_core::Control;

use boundwise_core::Stop;

/// Table entries handled between two looks at the clock: well under a millisecond.
pub(super) const CHUNK: usize = 1 << 14;

/// How large the set of extremes may grow before it is replaced by a simpler one.
#[derive(Clone, Copy)]
pub(super) struct Caps {
    /// In a message.
    pub extremes: usize,
    /// In a product of two bounds, unless it has one extreme.
    pub entries: usize,
    /// A larger table gives up its open cutset variables: each branch then takes its own worst case.
    pub table: usize,
}

impl Caps {
    /// A neighbourhood of few joint states gets its tightest bounds. In a larger one, a further step
    /// narrows them more than the same work on more extremes would.
    pub fn of(joint_states: f64) -> Self {
        match joint_states <= f64::from(1 << 17) {
            true => Self { extremes: 1024, entries: 1 << 17, table: 1 << 17 },
            false => Self { extremes: 64, entries: 512, table: 64 },
        }
    }
}

pub(super) struct Meter {
    pub caps: Caps,
    control: Control,
    /// In units of about one table entry handled.
    pub work: u64,
    most_work: u64,
    next_check: u64,
    /// The most entries that one table may have.
    pub largest_table: usize,
}

impl Meter {
    pub fn new(control: &Control, largest_table: usize, most_work: u64) -> Self {
        Self {
            caps: Caps::of(1.0),
            control: control.clone(),
            work: 0,
            most_work,
            next_check: 0,
            largest_table,
        }
    }

    /// Looks at the clock now, before work of unknown cost.
    pub fn check(&self) -> Result<(), Stop> {
        self.control.check()
    }

    pub fn spend(&mut self, work: usize) -> Result<(), Stop> {
        self.work += work as u64;
        if self.work >= self.next_check {
            self.next_check = self.work + CHUNK as u64;
            self.control.check()?;
        }
        if self.work > self.most_work { Err(Stop::Work) } else { Ok(()) }
    }
}
