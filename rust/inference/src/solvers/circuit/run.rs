//! Runs a circuit in plain numbers, with one case in each lane of the vectors. No lane affects another.
//!
//! Each node is read times the power of two that brings its largest entry near one, which rounds nothing.
//! A positive value or derivative below [`LEAST_SAFE`] is raised to it, so no product of two can underflow and
//! zeros are exact. If none was raised, all errors are relative. Otherwise Z and the marginals have gained a
//! little mass, which the way back measures: it is at most what flows through the entries that were raised.

use std::array::from_fn;

use boundwise_core::simd::{self, Math};
use boundwise_core::{Control, Stop, vectorized};

use super::sparse::Products;
use super::{Circuit, LEAST_SAFE, Operand};

const LARGEST_VALUE: f64 = (1u64 << 30) as f64;
/// The clock is read after about so many products.
const UNCHECKED_PRODUCTS: usize = 1 << 18;

pub struct Workspace<const LANES: usize> {
    /// A row for each slot. The caller fills the inputs with likelihoods, of which the largest is at most
    /// one, and after the way back finds the marginals there, up to a factor.
    pub values: Vec<[f64; LANES]>,
    /// For each node, the power of two that it is read with.
    scales: Vec<[f64; LANES]>,
    derivatives: [Vec<[f64; LANES]>; 2],
    /// The least positive number that each lane has met.
    least: [f64; LANES],
    /// The largest derivative in a value that was raised.
    steepest: [f64; LANES],
}

/// An entry of a node, or a constant that all lanes share.
trait Entry<const LANES: usize> {
    fn lanes(&self) -> [f64; LANES];
}

impl<const LANES: usize> Entry<LANES> for f64 {
    #[inline(always)]
    fn lanes(&self) -> [f64; LANES] {
        [*self; LANES]
    }
}

impl<const LANES: usize> Entry<LANES> for [f64; LANES] {
    #[inline(always)]
    fn lanes(&self) -> [f64; LANES] {
        *self
    }
}

#[inline(always)]
fn times<const LANES: usize>(mut a: [f64; LANES], b: [f64; LANES]) -> [f64; LANES] {
    for lane in 0..LANES {
        a[lane] *= b[lane];
    }
    a
}

#[inline(always)]
fn add_product<const FUSED: bool, const LANES: usize>(
    math: Math<FUSED>,
    sum: &mut [f64; LANES],
    a: [f64; LANES],
    b: [f64; LANES],
) {
    let mut total = *sum;
    for lane in 0..LANES {
        total[lane] = math.mul_add(a[lane], b[lane], total[lane]);
    }
    *sum = total;
}

#[inline(always)]
fn raise<const LANES: usize>(least: &mut [f64; LANES], mut row: [f64; LANES]) -> [f64; LANES] {
    for lane in 0..LANES {
        let positive = if row[lane] > 0.0 { row[lane] } else { 1.0 };
        least[lane] = if positive < least[lane] { positive } else { least[lane] };
        row[lane] = if positive < LEAST_SAFE { LEAST_SAFE } else { row[lane] };
    }
    row
}

impl<const LANES: usize> Workspace<LANES> {
    pub fn new(circuit: &Circuit) -> Self {
        let (values, scales) = (vec![[0.0; LANES]; circuit.slots()], vec![[1.0; LANES]; circuit.nodes.len()]);
        Self { values, scales, derivatives: Default::default(), least: [1.0; LANES], steepest: [0.0; LANES] }
    }

    /// The memory that one takes.
    pub fn bytes(circuit: &Circuit) -> f64 {
        let largest = circuit.nodes.iter().map(|node| node.len()).max().unwrap_or(0);
        (8 * LANES * (circuit.slots() + circuit.nodes.len() + 2 * largest)) as f64
    }

    /// Starts a block of cases in which nothing is observed.
    pub fn reset(&mut self, circuit: &Circuit) {
        self.values[..circuit.nodes[circuit.input_count() - 1].end].fill([1.0; LANES]);
        self.least = [1.0; LANES];
    }

    /// After the way back: how far any probability may be too high, beside its relative error.
    ///
    /// A raised value adds less than `LEAST_SAFE` times its derivative to ln Z, and a raised derivative adds
    /// less than `LEAST_SAFE` times its value to a marginal. The factor of two covers their rounding.
    pub fn excess(&self, lane: usize) -> f64 {
        let each = LEAST_SAFE * (self.steepest[lane] + LARGEST_VALUE);
        if self.least[lane] < LEAST_SAFE { 2.0 * self.values.len() as f64 * each } else { 0.0 }
    }

    /// ln Z in each lane, without the circuit's scale.
    pub fn forward(&mut self, circuit: &Circuit, control: &Control) -> Result<[f64; LANES], Stop> {
        let exponents = vectorized!(|math| self.run_forward(math, circuit, control))?;
        let last = circuit.nodes.len() - 1;
        let root = times(self.values[circuit.slots() - 1], self.scales[last]);
        Ok(from_fn(|lane| root[lane].ln() + exponents[lane] as f64 * std::f64::consts::LN_2))
    }

    /// Leaves the marginals in the inputs that are `asked`. It must follow [`Self::forward`].
    pub fn backward(&mut self, circuit: &Circuit, asked: &[bool], control: &Control) -> Result<(), Stop> {
        let root = &mut self.values[circuit.slots() - 1];
        *root = root.map(|value| if value > 0.0 { value.recip() } else { 0.0 });
        vectorized!(|math| self.run_backward(math, circuit, asked, control))
    }

    /// Gives the total of the exponents that were taken out of the nodes.
    #[inline(always)]
    fn run_forward<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        circuit: &Circuit,
        control: &Control,
    ) -> Result<[i64; LANES], Stop> {
        let (mut exponents, mut least, mut unchecked) = ([0; LANES], self.least, 0);
        for (operation, node) in circuit.operations.iter().zip(circuit.input_count()..) {
            check(&mut unchecked, &operation.products, control)?;
            let slots = &circuit.nodes[node];
            let (earlier, result) = self.values[..slots.end].split_at_mut(slots.start);
            let (first, scale) =
                (&earlier[circuit.nodes[operation.first].clone()], self.scales[operation.first]);
            let products = &operation.products;
            let peaks = match operation.second {
                Operand::Node(other) => {
                    let (second, scale) =
                        (&earlier[circuit.nodes[other].clone()], times(scale, self.scales[other]));
                    multiply(math, products, (first, second), scale, result, &mut least)
                }
                Operand::Constants(start) => {
                    multiply(math, products, (first, &circuit.constants[start..]), scale, result, &mut least)
                }
            };
            for lane in 0..LANES {
                let biased = (simd::max(peaks[lane], LEAST_SAFE).to_bits() >> 52) as i64;
                exponents[lane] += biased - 1023;
                self.scales[node][lane] = f64::from_bits(((2046 - biased) as u64) << 52);
            }
        }
        self.least = least;
        Ok(exponents)
    }

    /// Once its operation is done, a node's values give way to the derivatives of ln Z in them. Where a value
    /// is zero its derivative is set to zero, which keeps all the others below the reciprocals of their values.
    #[inline(always)]
    fn run_backward<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        circuit: &Circuit,
        asked: &[bool],
        control: &Control,
    ) -> Result<(), Stop> {
        let (inputs, mut least, mut unchecked) = (circuit.input_count(), self.least, 0);
        // A raised value may be anywhere, so the way back must then reach every node.
        let (visits_all, mut steepest) = (least.iter().any(|&least| least < LEAST_SAFE), [0.0; LANES]);
        for (index, operation) in circuit.operations.iter().enumerate().rev() {
            if !(visits_all || asked[inputs + index]) {
                continue;
            }
            check(&mut unchecked, &operation.products, control)?;
            let slots = &circuit.nodes[inputs + index];
            let (earlier, result) = self.values[..slots.end].split_at_mut(slots.start);
            let (first, products) = (&earlier[circuit.nodes[operation.first].clone()], &operation.products);
            let [for_first, for_second] = &mut self.derivatives;
            let for_first = zeroed(for_first, first.len());
            let (mut rest, mut scale, mut other_node) =
                (&products.pairs[..], self.scales[operation.first], None);
            match operation.second {
                Operand::Node(other) => {
                    let second = &earlier[circuit.nodes[other].clone()];
                    let for_second = zeroed(for_second, second.len());
                    (scale, other_node) = (times(scale, self.scales[other]), Some(other));
                    for (&count, &unscaled) in products.counts.iter().zip(&*result) {
                        let (derivative, pairs);
                        (derivative, (pairs, rest)) = (times(unscaled, scale), rest.split_at(count as usize));
                        for &[a, b] in pairs {
                            add_product(math, &mut for_first[a as usize], derivative, second[b as usize]);
                            add_product(math, &mut for_second[b as usize], derivative, first[a as usize]);
                        }
                    }
                }
                Operand::Constants(start) => {
                    let constants = &circuit.constants[start..];
                    for (&count, &unscaled) in products.counts.iter().zip(&*result) {
                        let (derivative, pairs);
                        (derivative, (pairs, rest)) = (times(unscaled, scale), rest.split_at(count as usize));
                        for &[a, b] in pairs {
                            add_product(
                                math,
                                &mut for_first[a as usize],
                                derivative,
                                [constants[b as usize]; LANES],
                            );
                        }
                    }
                }
            }
            for (node, derivatives) in [Some(operation.first), other_node].into_iter().zip(&self.derivatives)
            {
                let Some(node) = node.filter(|&node| visits_all || asked[node]) else { continue };
                let mut lowest = least;
                for (row, derivative) in earlier[circuit.nodes[node].clone()].iter_mut().zip(derivatives) {
                    let mut kept = *derivative;
                    for lane in 0..LANES {
                        kept[lane] = if row[lane] > 0.0 { kept[lane] } else { 0.0 };
                        let if_raised = if row[lane] == LEAST_SAFE { kept[lane] } else { 0.0 };
                        steepest[lane] = simd::max(steepest[lane], if_raised);
                    }
                    kept = raise(&mut lowest, kept);
                    *row = if node < inputs { times(kept, *row) } else { kept };
                }
                if asked[node] {
                    least = lowest;
                }
            }
        }
        (self.least, self.steepest) = (least, steepest);
        Ok(())
    }
}

#[inline(always)]
fn zeroed<const LANES: usize>(rows: &mut Vec<[f64; LANES]>, length: usize) -> &mut [[f64; LANES]] {
    rows.clear();
    rows.reserve_exact(length);
    rows.resize(length, [0.0; LANES]);
    rows
}

#[inline(always)]
fn check(unchecked: &mut usize, products: &Products, control: &Control) -> Result<(), Stop> {
    *unchecked += products.pairs.len();
    if *unchecked >= UNCHECKED_PRODUCTS {
        *unchecked = 0;
        control.check()?;
    }
    Ok(())
}

/// Fills `result`, and gives its largest entries.
#[inline(always)]
fn multiply<const FUSED: bool, const LANES: usize>(
    math: Math<FUSED>,
    products: &Products,
    (first, second): (&[[f64; LANES]], &[impl Entry<LANES>]),
    scale: [f64; LANES],
    result: &mut [[f64; LANES]],
    least: &mut [f64; LANES],
) -> [f64; LANES] {
    let (mut peaks, mut lowest, mut rest) = ([0.0; LANES], *least, &products.pairs[..]);
    for (&count, row) in products.counts.iter().zip(result) {
        let (mut sum, pairs);
        (sum, (pairs, rest)) = ([0.0; LANES], rest.split_at(count as usize));
        for &[a, b] in pairs {
            add_product(math, &mut sum, first[a as usize], second[b as usize].lanes());
        }
        sum = times(sum, scale);
        for lane in 0..LANES {
            peaks[lane] = simd::max(peaks[lane], sum[lane]);
        }
        *row = raise(&mut lowest, sum);
    }
    *least = lowest;
    peaks
}
