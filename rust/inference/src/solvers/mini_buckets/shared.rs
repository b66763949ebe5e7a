//! Tables that the tasks of a pass hand to each other.
//!
//! The order of the tasks keeps a table's writer apart from its readers, so no lock is ever waited for.

use std::sync::{RwLock, RwLockReadGuard};

use boundwise_tables::kernel::Term;
use boundwise_tables::table::Table;

const UNPOISONED: &str = "no task panicked";

#[derive(Default)]
pub struct Shared(RwLock<Option<Table>>);

pub struct Reading<'a>(RwLockReadGuard<'a, Option<Table>>);

impl Shared {
    pub fn read(&self) -> Option<Reading<'_>> {
        Some(self.0.read().expect(UNPOISONED)).filter(|table| table.is_some()).map(Reading)
    }

    pub fn take(&self) -> Option<Table> {
        self.0.write().expect(UNPOISONED).take()
    }

    pub fn set(&self, table: Table) {
        *self.0.write().expect(UNPOISONED) = Some(table);
    }
}

impl std::ops::Deref for Reading<'_> {
    type Target = Table;

    fn deref(&self) -> &Table {
        self.0.as_ref().expect("only a table is read")
    }
}

/// Some of the network's tables and some shared ones, each to a power.
pub struct Product<'a> {
    pub own: Vec<Term<'a>>,
    pub shared: Vec<(Reading<'a>, f64)>,
}

impl Product<'_> {
    pub fn terms(&self) -> Vec<Term<'_>> {
        let shared = self.shared.iter().map(|(table, power)| Term { table, power: *power });
        self.own.iter().copied().chain(shared.filter(|term| term.power != 0.0)).collect()
    }
}
