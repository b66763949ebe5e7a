//! The graph of Kingman's coalescent with mutations, for a given set of site-frequency spectra.
//!
//! A vertex is a lineage configuration (how many lineages have 1, 2, ... descendants) and the spectrum so
//! far. Once no given spectrum can come of it, the spectrum is forgotten and the genealogy runs on to
//! one extra end. So the graph is finite, and its absorption time is still the height of the tree.

use boundwise_core::{Error, Result};
use rustc_hash::FxHashMap;

use crate::{Meter, limits};

/// The number of a spectrum that was forgotten.
pub const FORGOTTEN: u32 = u32::MAX;
/// More samples have over a million lineage configurations.
const MOST_SAMPLES: usize = 60;
const MOST_SPECTRA: usize = 500_000;
const GRAPH: &str = "the coalescent's graph";

/// Vertices are in topological order, with the start first. Theta is (coalescence, mutation).
#[derive(Default)]
pub struct Coalescent {
    pub sources: Vec<u32>,
    pub targets: Vec<u32>,
    pub coefficients: Vec<f64>,
    /// For each vertex, the number of its configuration and of its spectrum.
    pub vertices: Vec<[u32; 2]>,
    pub configurations: Vec<Vec<u8>>,
    pub spectra: Vec<Vec<u32>>,
}

/// All spectra on the way to the given ones, in order of their number of mutations.
struct Spectra {
    spectra: Vec<Vec<u32>>,
    /// The spectrum after one more mutation of each class.
    successors: Vec<Vec<u32>>,
    /// The least sets of classes, as bits, in which more mutations can complete a given spectrum.
    needs: Vec<Vec<u64>>,
}

impl Spectra {
    fn new(given: &[&[u32]], samples: usize, classes: usize, meter: &Meter) -> Result<Self> {
        let most = most_spectra(samples);
        let what = format!("spectra on the way to the given ones, for {samples} samples");
        for spectrum in given {
            let below = spectrum.iter().fold(1usize, |size, &count| size.saturating_mul(count as usize + 1));
            limits::check(&what, below, most)?;
        }
        let bytes_each = 200 + 16 * classes;
        limits::room(GRAPH, given.len() * bytes_each)?;
        let mut found: FxHashMap<Vec<u32>, u32> =
            given.iter().map(|spectrum| (spectrum.to_vec(), 0)).collect();
        let mut spectra: Vec<_> = found.keys().cloned().collect();
        let mut visited = 0;
        while let Some(mut lower) = spectra.get(visited).cloned() {
            meter.spend(50 * classes)?;
            for class in 0..classes {
                if lower[class] > 0 {
                    lower[class] -= 1;
                    if !found.contains_key(&lower) {
                        found.insert(lower.clone(), 0);
                        spectra.push(lower.clone());
                    }
                    lower[class] += 1;
                }
            }
            limits::check(&what, spectra.len(), most)?;
            visited += 1;
            if visited.is_power_of_two() {
                limits::room(GRAPH, 2 * spectra.len() * bytes_each)?;
            }
        }
        spectra.sort_by_cached_key(|spectrum| (spectrum.iter().sum::<u32>(), spectrum.clone()));
        found.extend(spectra.iter().cloned().zip(0..));
        let mut needs = vec![Vec::new(); spectra.len()];
        given.iter().for_each(|&spectrum| needs[found[spectrum] as usize] = vec![0]);
        let mut successors = vec![Vec::new(); spectra.len()];
        for (number, spectrum) in spectra.iter().enumerate().rev() {
            meter.spend(50 * classes)?;
            let (mut higher, mut sets) = (spectrum.clone(), needs[number].clone());
            for class in 0..classes {
                higher[class] += 1;
                let successor = found.get(&higher).copied();
                higher[class] -= 1;
                successors[number].push(successor.unwrap_or(FORGOTTEN));
                sets.extend(
                    successor.iter().flat_map(|&next| &needs[next as usize]).map(|set| set | 1 << class),
                );
            }
            sets.sort_unstable();
            needs[number].clear();
            for set in sets {
                if !needs[number].iter().any(|smaller| smaller & !set == 0) {
                    needs[number].push(set);
                }
            }
        }
        Ok(Self { spectra, successors, needs })
    }

    /// `spectrum` if mutations in the `open` classes can complete it, and otherwise [`FORGOTTEN`].
    fn kept(&self, spectrum: u32, open: u64) -> u32 {
        let completes = |needs: &Vec<u64>| needs.iter().any(|set| set & !open == 0);
        if self.needs.get(spectrum as usize).is_some_and(completes) { spectrum } else { FORGOTTEN }
    }
}

/// How many spectra keep the graph within its limits even if none is forgotten early.
fn most_spectra(samples: usize) -> usize {
    let mut partitions = vec![0; samples + 1];
    partitions[0] = 1;
    for part in 1..=samples {
        (part..=samples).for_each(|total| partitions[total] += partitions[total - part]);
    }
    // As many configurations hold given lineages as there are partitions of the other samples.
    let edges: usize = (1..=samples).map(|held| (1 + held / 2) * partitions[samples - held]).sum();
    (limits::VERTICES / partitions[samples]).min(limits::EDGES / edges).saturating_sub(1).min(MOST_SPECTRA)
}

/// How mutations are told apart: by their number of carriers, or if folded by the rarer allele's.
#[derive(Clone, Copy)]
pub struct Classes {
    pub samples: usize,
    pub folded: bool,
}

impl Classes {
    pub fn count(self) -> usize {
        if self.folded { self.samples / 2 } else { self.samples.saturating_sub(1) }
    }

    fn of(self, carriers: usize) -> usize {
        (if self.folded { carriers.min(self.samples - carriers) } else { carriers }) - 1
    }

    /// The classes, as bits, that a lineage of this configuration or of a later one can have.
    fn open(self, configuration: &[u8]) -> u64 {
        let sizes =
            (1..).zip(configuration).flat_map(|(size, &count)| std::iter::repeat_n(size, count.into()));
        let sums = sizes.fold(1u64, |sums, size: u32| sums | sums << size);
        // The lineages outside a set are a set too, so the lower half has all the folded classes.
        sums >> 1 & ((1 << self.count()) - 1)
    }
}

/// Each configuration that one coalescence leads to, with the number of pairs that do so.
fn mergers(configuration: &[u8]) -> Vec<(Vec<u8>, f64)> {
    let present: Vec<usize> = (0..configuration.len()).filter(|&class| configuration[class] > 0).collect();
    let mut found = Vec::new();
    for (index, &a) in present.iter().enumerate() {
        for &b in &present[index..] {
            let (first, second) = (f64::from(configuration[a]), f64::from(configuration[b]));
            let pairs = if a == b { first * (first - 1.0) / 2.0 } else { first * second };
            if pairs > 0.0 {
                let mut merged = configuration.to_vec();
                merged[a] -= 1;
                merged[b] -= 1;
                merged[a + b + 1] += 1;
                found.push((merged, pairs));
            }
        }
    }
    found
}

/// `given` has a count of each class for each spectrum.
pub fn coalescent(classes: Classes, given: &[u32], meter: &Meter) -> Result<Coalescent> {
    let samples = classes.samples;
    limits::check("samples", samples, MOST_SAMPLES)?;
    if samples < 2 || !given.len().is_multiple_of(classes.count()) {
        return Err(Error::Model("a spectrum needs one count for each class".into()));
    }
    let given: Vec<_> = given.chunks(classes.count()).collect();
    let spectra = Spectra::new(&given, samples, classes.count(), meter)?;
    let mut graph = Coalescent::default();
    graph.configurations.push((0..samples).map(|class| if class == 0 { samples as u8 } else { 0 }).collect());
    let mut numbers = FxHashMap::default();
    // For each configuration, the edges that wait for a target in it: (spectrum, edge).
    let mut arrivals = vec![vec![(spectra.kept(0, u64::MAX), usize::MAX)]];
    let mut vertex_of = vec![0; spectra.spectra.len() + 1];
    let (mut number, mut provided) = (0, 1 << 14);
    while let Some(configuration) = graph.configurations.get(number).cloned() {
        let mut onward = Vec::new();
        for (merged, pairs) in mergers(&configuration) {
            let open = if merged[samples - 1] == 1 { 0 } else { classes.open(&merged) };
            let next = *numbers.entry(merged).or_insert_with_key(|merged| {
                graph.configurations.push(merged.clone());
                arrivals.push(Vec::new());
                arrivals.len() - 1
            });
            onward.push((next, pairs, open));
        }
        let open = classes.open(&configuration);
        let mut arriving = std::mem::take(&mut arrivals[number]);
        let mut pending: std::collections::BTreeSet<u32> = arriving.iter().map(|arrival| arrival.0).collect();
        let slot = |spectrum: u32| (spectrum as usize).min(spectra.spectra.len());
        while let Some(spectrum) = pending.pop_first() {
            meter.spend(50 * (samples + onward.len()))?;
            if graph.sources.len() > provided {
                // Each array may double before the next look.
                limits::room(GRAPH, 100 * provided)?;
                provided += provided / 2;
            }
            let vertex = graph.vertices.len() as u32;
            vertex_of[slot(spectrum)] = vertex;
            graph.vertices.push([number as u32, spectrum]);
            for class in (0..samples - 1).filter(|&class| configuration[class] > 0 && spectrum != FORGOTTEN) {
                let mutated =
                    spectra.kept(spectra.successors[spectrum as usize][classes.of(class + 1)], open);
                pending.insert(mutated);
                arriving.push((mutated, graph.sources.len()));
                graph.sources.push(vertex);
                graph.coefficients.extend([0.0, configuration[class].into()]);
            }
            for &(next, pairs, open) in &onward {
                arrivals[next].push((spectra.kept(spectrum, open), graph.sources.len()));
                graph.sources.push(vertex);
                graph.coefficients.extend([pairs, 0.0]);
            }
        }
        graph.targets.resize(graph.sources.len(), 0);
        for (spectrum, edge) in arriving.into_iter().filter(|arrival| arrival.1 != usize::MAX) {
            graph.targets[edge] = vertex_of[slot(spectrum)];
        }
        number += 1;
    }
    Ok(Coalescent { spectra: spectra.spectra, ..graph })
}
