//! The regions of a choice of shields, and the links along which they shift costs.
//!
//! A table that does not fit into the region of its last variable is a region itself, with no variable of
//! its own: its scope is its shield.
//!
//! A region is linked to the region of each variable of its shield, on all the variables that the two
//! share, unless an earlier link covers those. The link to the last variable is the main one. The others
//! are side links, and the variables that only they hold are the dropped ones.

use boundwise_core::{Control, Stop, threads};
use smallvec::SmallVec;

use super::ordered::{Ordered, Scope};
use super::tasks::Tasks;
use crate::prepare::lists::Lists;

/// Counted work for each entry of a region and each table or link that it reads, in one pass up and down.
const ENTRY_WORK: f64 = 1.2;
const LINK_WORK: f64 = 130.0;
/// The memory of a region beside its entries.
const REGION_BYTES: f64 = 230.0;

#[derive(Clone, Copy)]
pub struct Link {
    pub parent: u32,
    /// A bit for each axis of the region that the parent shares.
    pub mask: u32,
    /// Where the parent's beliefs on the link start in [`Region::values`]. The message follows them.
    pub start: u32,
    pub size: u32,
}

#[derive(Default)]
pub struct Region {
    /// The region's own variable if it has one, then the dropped ones, then those of the main link.
    pub axes: Scope,
    /// The table that this region is, if it has no variable of its own.
    pub table: Option<u32>,
    /// The joint states of those three groups of axes.
    pub own: u32,
    pub dropped: u32,
    pub kept: u32,
    /// The main link comes first. A region with an empty shield has none.
    pub links: SmallVec<[Link; 2]>,
    /// The numbers of the links.
    pub values: Box<[f64]>,
    /// The belief in each entry, given its state of the main link.
    pub conditional: Box<[f32]>,
    /// The largest absolute value of a finite entry of a message.
    pub magnitude: f64,
    /// What the last pass took out of the main message, and a bound on that pass's rounding.
    pub constant: f64,
    pub rounding: f64,
}

impl Region {
    #[inline(always)]
    pub fn shield(&self) -> &[u32] {
        &self.axes[usize::from(self.table.is_none())..]
    }

    #[inline(always)]
    pub fn shield_size(&self) -> usize {
        self.dropped as usize * self.kept as usize
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.own as usize * self.shield_size()
    }

    #[inline(always)]
    pub fn shared(&self, mask: u32) -> impl DoubleEndedIterator<Item = u32> + Clone {
        self.axes
            .iter()
            .enumerate()
            .filter(move |(axis, _)| mask >> axis & 1 == 1)
            .map(|(_, &variable)| variable)
    }

    /// The belief in each state of the main link.
    #[inline(always)]
    pub fn belief(&self) -> &[f64] {
        &self.values[..self.kept as usize]
    }

    #[inline(always)]
    pub fn message(&self, link: Link) -> &[f64] {
        &self.values[(link.start + link.size) as usize..][..link.size as usize]
    }

    #[inline(always)]
    pub fn message_mut(&mut self, link: Link) -> &mut [f64] {
        &mut self.values[(link.start + link.size) as usize..][..link.size as usize]
    }

    #[inline(always)]
    pub fn parent_belief(&self, link: Link) -> &[f64] {
        &self.values[link.start as usize..][..link.size as usize]
    }

    /// A region without its numbers. Its links name their parents by position.
    fn new(
        ordered: &Ordered,
        shields: &[Scope],
        own: Option<u32>,
        shield: &[u32],
        table: Option<u32>,
    ) -> Self {
        let holds =
            |parent: u32, variable: u32| parent == variable || shields[parent as usize].contains(&variable);
        let is_kept = |&variable: &u32| holds(shield[0], variable);
        let (kept, dropped): (Scope, Scope) = shield.iter().copied().partition(is_kept);
        let mut region = Self {
            axes: own.into_iter().chain(dropped.iter().copied()).chain(kept.iter().copied()).collect(),
            table,
            own: ordered.size(own) as u32,
            dropped: ordered.size(dropped) as u32,
            kept: ordered.size(kept) as u32,
            ..Self::default()
        };
        let mut start = 0;
        for &parent in shield {
            let axes = region.axes.iter().enumerate();
            let mask =
                axes.fold(0, |mask, (axis, &variable)| mask | u32::from(holds(parent, variable)) << axis);
            if region.links.iter().all(|link| mask & !link.mask != 0) {
                let size = ordered.size(region.shared(mask)) as u32;
                region.links.push(Link { parent, mask, start, size });
                start += 2 * size;
            }
        }
        region
    }

    fn value_count(&self) -> usize {
        self.links.last().map_or(1, |link| link.start + 2 * link.size) as usize
    }
}

/// What passes only read.
pub struct Wiring {
    /// The region of each variable.
    pub region_of: Vec<u32>,
    /// The tables of each region, and the regions that are linked to it, each with the number of that link.
    pub tables: Lists<u32>,
    pub children: Lists<(u32, u32)>,
    pub tasks: Tasks,
}

/// Every region comes before its parents. They are sorted into levels, and no link joins two regions of a level.
pub struct RegionGraph {
    pub regions: Vec<Region>,
    pub wiring: Wiring,
    /// The counted work of one pass up and down, and the memory of the regions with their numbers.
    pub work: f64,
    pub bytes: f64,
}

impl RegionGraph {
    /// The regions get their numbers from [`Self::allocate`].
    pub fn new(ordered: &Ordered, shields: &[Scope], control: &Control) -> Result<Self, Stop> {
        let count = shields.len();
        let make =
            |position: usize| Region::new(ordered, shields, Some(position as u32), &shields[position], None);
        let mut regions = threads::tabulate(count, 128, make);
        let mut hosts = Vec::with_capacity(ordered.tables.len());
        for table in 0..ordered.tables.len() {
            if table % 4096 == 0 {
                control.check()?;
            }
            let scope = ordered.scope(table);
            let fits = scope[1..].iter().all(|variable| shields[scope[0] as usize].contains(variable));
            hosts.push(if fits { scope[0] } else { regions.len() as u32 });
            if !fits {
                regions.push(Region::new(ordered, shields, None, &scope, Some(table as u32)));
            }
        }
        // A region lies right below the lowest of its parents, which keeps links short.
        let mut depths = vec![0; regions.len()];
        for (index, region) in regions.iter().enumerate() {
            depths[index] =
                region.links.iter().map(|link| depths[link.parent as usize] + 1).max().unwrap_or(0);
        }
        let depth = depths.iter().max().map_or(0, |depth| depth + 1);
        let by_level = Lists::new(depth, depths.iter().map(|own| depth - 1 - own).zip(0u32..));
        let mut places = vec![0; regions.len()];
        let sorted = (0..depth).flat_map(|level| by_level.of(level));
        sorted.zip(0..).for_each(|(&index, place)| places[index as usize] = place);
        control.check()?;
        permute(&mut regions, places.clone());
        regions
            .iter_mut()
            .flat_map(|region| &mut region.links)
            .for_each(|link| link.parent = places[link.parent as usize]);
        control.check()?;

        let tables =
            Lists::new(regions.len(), hosts.iter().map(|&host| places[host as usize] as usize).zip(0..));
        let links = regions.iter().zip(0..).flat_map(|(region, index)| {
            region.links.iter().zip(0..).map(move |(link, number)| (link.parent as usize, (index, number)))
        });
        let children = Lists::new(regions.len(), links);
        let work = |index: usize| {
            let (region, read) = (&regions[index], tables.of(index).len() + 2 * children.of(index).len());
            let steps = (3 + read + 2 * region.links.len()) as f64;
            steps * (LINK_WORK + ENTRY_WORK * region.size() as f64)
        };
        let work: Vec<f64> = (0..regions.len()).map(work).collect();
        let ends = (0..depth).scan(0, |end, level| {
            *end += by_level.of(level).len();
            Some(*end)
        });
        let tasks = Tasks::new(&regions, &ends.collect::<Vec<_>>(), &work);
        let bytes = |region: &Region| REGION_BYTES + (8 * region.value_count() + 4 * region.size()) as f64;
        places.truncate(count);
        Ok(Self {
            work: work.iter().sum(),
            bytes: regions.iter().map(bytes).sum(),
            regions,
            wiring: Wiring { region_of: places, tables, children, tasks },
        })
    }

    /// Gives every region messages of zero.
    pub fn allocate(&mut self) {
        threads::map(self.regions.chunks_mut(64), |regions| {
            regions.iter_mut().for_each(|region| region.values = vec![0.0; region.value_count()].into());
        });
    }

    pub fn entries(&self) -> f64 {
        self.regions.iter().map(|region| region.size() as f64).sum()
    }

    /// Whether nothing is dropped, so that the bound is the exact value.
    pub fn is_exact(&self) -> bool {
        self.regions.iter().all(|region| region.dropped == 1)
    }

    /// The shield of each variable.
    pub fn shields(&self) -> Vec<Scope> {
        let shield = |&index: &u32| {
            let mut shield = Scope::from_slice(self.regions[index as usize].shield());
            shield.sort_unstable_by(|a, b| b.cmp(a));
            shield
        };
        self.wiring.region_of.iter().map(shield).collect()
    }
}

/// Moves each item to its place, with no second copy of them all.
fn permute<T>(items: &mut [T], mut places: Vec<u32>) {
    for index in 0..items.len() {
        while places[index] as usize != index {
            let place = places[index] as usize;
            items.swap(index, place);
            places.swap(index, place);
        }
    }
}
