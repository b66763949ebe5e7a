//! Throws the coins of a circuit and counts what comes out, with one sample in each bit of a word.
//!
//! The samples that pass the goal are independent draws from the posterior. A block's index alone picks its
//! random stream.

use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Stop, threads, vectorized};
use rand::{Rng, RngExt};

use crate::prepare::gates::netlist::{Literal, Netlist, Node};

const WORDS: usize = 8;
const PASS_SAMPLES: usize = 64 * WORDS;
/// Below this chance, it is quicker to draw the gaps between the true bits than to draw every bit.
const RARE: f64 = 1.0 / 512.0;
/// Counted work, in rough nanoseconds, of one pass for a coin and for an input, and the least of a block.
const COIN_WORK: f64 = 200.0;
const INPUT_WORK: f64 = 4.0;
const BLOCK_WORK: f64 = 2e6;
/// The bets are e^±λ for λ = 2^-12 to 2^3, which suit from one hit to a billion.
const BETS: std::ops::RangeInclusive<i32> = -12..=3;

type Bits = [u64; WORDS];

/// A stream for the gaps of rare coins, and a xoshiro256++ generator for each word, side by side so that none
/// waits for another. Every one of their bits is used, so the quicker xoshiro256+ would not do.
struct Coins {
    stream: Stream,
    lanes: [Bits; 4],
}

impl Coins {
    fn new(mut stream: Stream) -> Self {
        Self { lanes: [[0; WORDS]; 4].map(|lane| lane.map(|_| stream.next_u64())), stream }
    }

    #[inline(always)]
    fn fair(&mut self) -> Bits {
        let ([a, b, c, d], mut bits) = (&mut self.lanes, [0; WORDS]);
        for word in 0..WORDS {
            bits[word] = a[word].wrapping_add(d[word]).rotate_left(23).wrapping_add(a[word]);
            let shifted = b[word] << 17;
            c[word] ^= a[word];
            d[word] ^= b[word];
            b[word] ^= c[word];
            a[word] ^= d[word];
            c[word] ^= shifted;
            d[word] = d[word].rotate_left(45);
        }
        bits
    }
}

pub struct Simulation {
    /// The literals that are counted among the samples that pass.
    watched: Vec<Literal>,
    seed: u64,
    blocks: u64,
    pass_work: f64,
    pub samples: u64,
    pub passed: u64,
    pub counts: Vec<u64>,
}

impl Simulation {
    pub fn new(netlist: &Netlist, watched: Vec<Literal>, seed: u64) -> Self {
        let work = |node: &Node| {
            if let Node::Coin(_) = node { COIN_WORK } else { INPUT_WORK * (node.inputs().len() + 1) as f64 }
        };
        let pass_work = netlist.nodes.iter().map(work).sum::<f64>() + 2.0 * INPUT_WORK * watched.len() as f64;
        Self { counts: vec![0; watched.len()], watched, seed, blocks: 0, pass_work, samples: 0, passed: 0 }
    }

    /// The memory that each thread takes while it draws.
    pub fn bytes_of_thread(netlist: &Netlist) -> f64 {
        (size_of::<Bits>() * netlist.nodes.len()) as f64
    }

    /// Draws a batch of about `work` at most, and gives what it took. Batches start small.
    pub fn draw(&mut self, netlist: &Netlist, work: f64, control: &Control) -> Result<f64, Stop> {
        let passes = (BLOCK_WORK / self.pass_work).ceil();
        let blocks = ((work / (passes * self.pass_work)) as u64).min(2 + self.blocks / 8).clamp(1, 64);
        let block = |index: u64| {
            let (random, mut values) =
                (&mut Coins::new(stream(self.seed, index)), vec![[0; WORDS]; netlist.nodes.len()]);
            // The last count is that of the goal.
            let mut counts = vec![0; self.watched.len() + 1];
            for _ in 0..passes as u64 {
                control.check()?;
                vectorized!(|_| pass(netlist, &mut values, random));
                let goal = bits(&values, netlist.goal);
                for (count, &literal) in counts.iter_mut().zip(self.watched.iter().chain([&netlist.goal])) {
                    let both = goal.into_iter().zip(bits(&values, literal));
                    *count += both.map(|(goal, own)| u64::from((goal & own).count_ones())).sum::<u64>();
                }
            }
            Ok(counts)
        };
        for mut counts in threads::try_map(self.blocks..self.blocks + blocks, block)? {
            self.passed += counts.pop().expect("the goal is counted");
            self.counts.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        }
        self.blocks += blocks;
        self.samples += blocks * passes as u64 * PASS_SAMPLES as u64;
        Ok(blocks as f64 * passes * self.pass_work)
    }
}

#[inline(always)]
fn bits(values: &[Bits], literal: Literal) -> Bits {
    let (mut own, negation) = (values[literal as usize / 2], u64::from(literal & 1).wrapping_neg());
    for word in &mut own {
        *word ^= negation;
    }
    own
}

#[inline(always)]
fn pass(netlist: &Netlist, values: &mut [Bits], random: &mut Coins) {
    for (index, node) in netlist.nodes.iter().enumerate() {
        let mut own = [u64::MAX; WORDS];
        match node {
            Node::Coin(chance) => own = throw(*chance, random),
            Node::And(inputs) => {
                for &input in inputs {
                    let other = bits(values, input);
                    for word in 0..WORDS {
                        own[word] &= other[word];
                    }
                }
            }
            Node::Xor([first, second]) => {
                let (first, second) = (bits(values, *first), bits(values, *second));
                for word in 0..WORDS {
                    own[word] = first[word] ^ second[word];
                }
            }
        }
        values[index] = own;
    }
}

#[inline(always)]
fn throw(chance: f64, random: &mut Coins) -> Bits {
    let mut bits = [0; WORDS];
    if chance < RARE {
        let (scale, mut place) = (1.0 / (-chance).ln_1p(), 0usize);
        loop {
            place = place.saturating_add(((1.0 - random.stream.random::<f64>()).ln() * scale) as usize);
            if place >= PASS_SAMPLES {
                return bits;
            }
            bits[place / 64] |= 1 << (place % 64);
            place += 1;
        }
    }
    // A uniform number is compared with the chance one binary digit at a time, until they differ.
    let (mut digits, mut undecided) = ((chance * 2f64.powi(64)) as u64, [u64::MAX; WORDS]);
    let mut any_undecided = u64::MAX;
    while digits != 0 && any_undecided != 0 {
        let (fair, digit) = (random.fair(), (digits >> 63).wrapping_neg());
        any_undecided = 0;
        for word in 0..WORDS {
            let differs = undecided[word] & fair[word];
            bits[word] |= differs & digit;
            undecided[word] ^= differs;
            any_undecided |= undecided[word];
        }
        digits <<= 1;
    }
    bits
}

/// Bounds on a chance p from `hits` in `trials`. They ever miss it with probability at most `risk`, however
/// often they are looked at.
///
/// For any λ, e^(λ hits) / (1 + p (e^λ - 1))^trials is a martingale of mean one. By Ville's inequality it is
/// unlikely ever to be large for the true p, and solving for p gives a lower bound if λ > 0, else an upper.
pub fn chance_within(hits: u64, trials: u64, risk: f64) -> [f64; 2] {
    let threshold = (2.0 * BETS.count() as f64 / risk).ln();
    let bound = |bet: f64| ((bet * hits as f64 - threshold) / trials as f64).exp_m1() / bet.exp_m1();
    let bets = BETS.map(|power| 2f64.powi(power));
    [bets.clone().map(bound).fold(0.0, f64::max), bets.map(|bet| bound(-bet)).fold(1.0, f64::min)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_on_thrown_coins_miss_as_rarely_as_promised() {
        const RISK: f64 = 0.2;
        for chance in [1e-3, 2e-3, 0.017, 0.3, 0.5] {
            let (mut misses, mut last) = (0, [0.0; 2]);
            for seed in 0..50 {
                let (random, mut hits, mut missed) = (&mut Coins::new(stream(seed, 0)), 0, false);
                for passes in 1..=400 {
                    hits +=
                        throw(chance, random).iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
                    last = chance_within(hits, passes * PASS_SAMPLES as u64, RISK);
                    missed |= !(last[0]..=last[1]).contains(&chance);
                }
                misses += usize::from(missed);
            }
            assert!(misses as f64 <= RISK * 50.0, "{misses} misses at {chance}");
            let deviation = (chance * (1.0 - chance) / (400 * PASS_SAMPLES) as f64).sqrt();
            assert!(last[1] - last[0] < 8.0 * deviation);
        }
    }
}
