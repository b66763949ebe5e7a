//! Carries the messages of smaller regions over to larger ones, so that the bound starts no higher than it was.

use boundwise_core::{Control, Stop, threads};

use super::graph::{Region, RegionGraph};
use super::ordered::{Ordered, Scope};
use super::passes::NEGLIGIBLE;
use super::walk::Walk;
use crate::prepare::lists::Lists;

/// The regions of one task.
const TASK_REGIONS: usize = 16;

/// An old message that is added to a new one: the old region, and the number of the link in each.
#[derive(Clone, Copy, Default)]
struct Gift {
    source: u32,
    old_link: u8,
    new_link: u8,
}

impl RegionGraph {
    /// A message goes to the first link that holds its variables. If that link leads to another region than
    /// the message did, it is handed on from there.
    pub fn inherit(&mut self, ordered: &Ordered, old: &Self, control: &Control) -> Result<(), Stop> {
        let gifts = self.gifts(ordered, old, control)?;
        let take = |(task, regions): (usize, &mut [Region])| {
            let (mut walk, mut finite) = (Walk::default(), Vec::new());
            for (index, region) in (task * TASK_REGIONS..).zip(regions) {
                control.check()?;
                for gift in gifts.of(index) {
                    let source = &old.regions[gift.source as usize];
                    let (link, next) =
                        (source.links[usize::from(gift.old_link)], region.links[usize::from(gift.new_link)]);
                    // Side messages must be finite.
                    let values = source.message(link);
                    let lowest = values.iter().copied().filter(|value| value.is_finite()).fold(0.0, f64::min);
                    finite.clear();
                    finite.extend(values.iter().map(|value| value.max(lowest + NEGLIGIBLE.ln())));
                    let axes: Scope = region.shared(next.mask).collect();
                    let walk = walk.plan(&ordered.states, &axes, source.shared(link.mask));
                    walk.spread(region.message_mut(next), &finite, |a, b| a + b);
                }
            }
            Ok(())
        };
        threads::try_map(self.regions.chunks_mut(TASK_REGIONS).enumerate(), take).map(drop)
    }

    /// What the side links of each region get. Main messages are made afresh by each pass.
    fn gifts(&self, ordered: &Ordered, old: &Self, control: &Control) -> Result<Lists<Gift>, Stop> {
        let mut table_regions = vec![u32::MAX; ordered.tables.len()];
        for index in 0..self.regions.len() {
            self.wiring
                .tables
                .of(index)
                .iter()
                .for_each(|&table| table_regions[table as usize] = index as u32);
        }
        let follow = |(task, sources): (usize, &[Region])| {
            control.check()?;
            let mut gifts = Vec::new();
            for (source, region) in ((task * TASK_REGIONS) as u32..).zip(sources) {
                let start = match region.table {
                    Some(table) => table_regions[table as usize],
                    None => self.wiring.region_of[region.axes[0] as usize],
                };
                for (old_link, link) in (0..).zip(&region.links) {
                    let (mut at, end) =
                        (start, self.wiring.region_of[old.regions[link.parent as usize].axes[0] as usize]);
                    while at != end {
                        let heir = &self.regions[at as usize];
                        let axes = heir.axes.iter().enumerate();
                        let held = axes.filter(|(_, variable)| {
                            region.shared(link.mask).any(|other| other == **variable)
                        });
                        let mask = held.fold(0, |mask, (axis, _)| mask | 1 << axis);
                        let number = heir
                            .links
                            .iter()
                            .position(|link| mask & !link.mask == 0)
                            .expect("links only grow");
                        gifts.extend(
                            (number > 0)
                                .then_some((at as usize, Gift { source, old_link, new_link: number as u8 })),
                        );
                        at = heir.links[number].parent;
                    }
                }
            }
            Ok(gifts)
        };
        let gifts = threads::try_map(old.regions.chunks(TASK_REGIONS).enumerate(), follow)?;
        Ok(Lists::new(self.regions.len(), gifts.iter().flatten().copied()))
    }
}
