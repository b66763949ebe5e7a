//! Which entries of an array can be positive, and which pairs of entries meet in a product of two.

use boundwise_core::{Control, Stop, threads};
use boundwise_model::Variable;

use crate::prepare::order::{Ranked, Ranks};

/// Products are sorted in pieces of about this many, side by side, and so that a long sort does not hold up Ctrl-C.
const MOST_SORTED: usize = 1 << 13;
/// The entries of the larger side that one task finds the products of.
const TASK_KEYS: usize = 2048;

/// A key has a field of bits for the state of each variable of the scope, and the last is the lowest.
pub struct Support {
    pub scope: Ranked,
    pub keys: Vec<u64>,
}

impl Support {
    /// That of a single number.
    pub fn one() -> Self {
        Self { scope: Ranked::new(), keys: vec![0] }
    }
}

/// For each entry of a result, the pairs of entries whose products add up to it.
pub struct Products {
    pub counts: Vec<u32>,
    pub pairs: Vec<[u32; 2]>,
}

/// The bits that the variable of each rank takes in a key.
pub struct Packing(Vec<u32>);

/// Moves fields from one key to their places in another: a mask, and how far to rotate what it selects.
struct Mover(Vec<(u64, u32)>);

impl Mover {
    fn of(&self, key: u64) -> u64 {
        self.0.iter().fold(0, |moved, &(mask, turn)| moved | (key & mask).rotate_left(turn))
    }
}

impl Packing {
    pub fn new(states: &[usize], ranks: &Ranks) -> Self {
        Self(
            (0..ranks.count() as u32)
                .map(|rank| states[ranks.variable(rank)].next_power_of_two().ilog2())
                .collect(),
        )
    }

    pub fn fits(&self, scope: &[u32]) -> bool {
        self.bits(scope) < u64::BITS
    }

    fn bits(&self, scope: &[u32]) -> u32 {
        scope.iter().map(|&rank| self.0[rank as usize]).sum()
    }

    fn shift(&self, scope: &[u32], rank: u32) -> Option<u32> {
        Some(self.bits(&scope[scope.binary_search(&rank).ok()? + 1..]))
    }

    fn mover(&self, from: &[u32], to: &[u32]) -> Mover {
        let mut moves: Vec<(u64, u32)> = Vec::new();
        for &rank in from {
            let Some((old, new)) = self.shift(from, rank).zip(self.shift(to, rank)) else { continue };
            let (mask, turn) =
                (((1 << self.0[rank as usize]) - 1) << old, (u64::BITS + new - old) % u64::BITS);
            match moves.last_mut().filter(|last| last.1 == turn) {
                Some(last) => last.0 |= mask,
                None => moves.push((mask, turn)),
            }
        }
        Mover(moves)
    }

    /// The key in `ranked` of each entry of a table with these axes.
    pub fn keys_of_entries(
        &self,
        axes: &[Variable],
        states: &[usize],
        ranked: &[u32],
        ranks: &Ranks,
    ) -> Vec<u64> {
        axes.iter().fold(vec![0], |keys, &axis| {
            let shift = self.shift(ranked, ranks.of(&[axis])[0]).expect("the axis is in the scope");
            keys.iter()
                .flat_map(|key| (0..states[axis] as u64).map(move |state| key | state << shift))
                .collect()
        })
    }

    /// The product of two arrays, with its last variable summed out if `sums_last`. It fails with
    /// [`Stop::Work`] if that takes more than `most` products.
    pub fn join(
        &self,
        sides: [&Support; 2],
        sums_last: bool,
        most: usize,
        control: &Control,
    ) -> Result<(Support, Products), Stop> {
        let (mut scope, shared) = (sides[0].scope.clone(), Ranks::common(&sides[0].scope, &sides[1].scope));
        Ranks::unite(&mut scope, &sides[1].scope);
        scope.truncate(scope.len() - usize::from(sums_last));
        let large = usize::from(sides[1].keys.len() > sides[0].keys.len());
        let [(many, many_shared, many_out), (few, few_shared, few_out)] = [sides[large], sides[1 - large]]
            .map(|side| (&side.keys, self.mover(&side.scope, &shared), self.mover(&side.scope, &scope)));
        let mut sorted: Vec<(u64, u64, u32)> =
            few.iter().zip(0..).map(|(&key, at)| (few_shared.of(key), few_out.of(key), at)).collect();
        sort(&mut sorted, control)?;
        // The shared states that the smaller side has, and where the entries with each of them start.
        let (mut distinct, mut starts) = (Vec::new(), vec![0]);
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            distinct.push(run[0].0);
            starts.push(starts[starts.len() - 1] + run.len());
        }
        let partners_of = |keys: &[u64]| {
            control.check()?;
            let run = |&key: &u64| distinct.binary_search(&many_shared.of(key)).ok();
            let partners = |run: usize| starts[run] as u32..starts[run + 1] as u32;
            Ok(keys.iter().map(|key| run(key).map_or(0..0, partners)).collect::<Vec<_>>())
        };
        let partners = threads::try_map::<_, _, Stop>(many.chunks(TASK_KEYS), partners_of)?;
        let lengths: Vec<usize> =
            partners.iter().map(|some| some.iter().map(|run| run.len()).sum()).collect();
        if lengths.iter().sum::<usize>() > most {
            return Err(Stop::Work);
        }
        // A product is one number, which sorts fastest: the key of its result, and then its place in each side.
        let mut found = vec![0u128; lengths.iter().sum()];
        let mut rest = &mut found[..];
        let shares = lengths.iter().filter_map(|&length| rest.split_off_mut(..length));
        threads::try_map(shares.zip(partners).enumerate(), |(task, (share, partners))| {
            let mut filled = 0;
            for (run, at) in partners.into_iter().zip(task * TASK_KEYS..) {
                let own = many_out.of(many[at]);
                for &(_, out, other) in &sorted[run.start as usize..run.end as usize] {
                    let [first, second] = if large == 0 { [at as u32, other] } else { [other, at as u32] };
                    share[filled] =
                        u128::from(own | out) << 64 | u128::from(first) << 32 | u128::from(second);
                    filled += 1;
                }
            }
            control.check()
        })?;
        sort(&mut found, control)?;
        let results = || -> (Vec<u64>, Vec<u32>) {
            found
                .chunk_by(|a, b| a >> 64 == b >> 64)
                .map(|run| ((run[0] >> 64) as u64, run.len() as u32))
                .unzip()
        };
        let pairs = || found.iter().map(|&product| [(product >> 32) as u32, product as u32]).collect();
        let ((keys, counts), pairs) =
            if found.len() > MOST_SORTED { threads::join(results, pairs) } else { (results(), pairs()) };
        Ok((Support { scope, keys }, Products { counts, pairs }))
    }
}

fn sort<T: Ord + Send>(items: &mut [T], control: &Control) -> Result<(), Stop> {
    control.check()?;
    if items.len() <= MOST_SORTED || items.is_sorted() {
        items.sort_unstable();
        return Ok(());
    }
    let (low, _, high) = items.select_nth_unstable(items.len() / 2);
    let (first, second) = threads::join(|| sort(low, control), || sort(high, control));
    first.and(second)
}

impl Products {
    /// Keeps the entries of the result that are used.
    pub fn retain(&mut self, is_used: &[bool]) {
        let each = self.counts.iter().zip(is_used);
        let mut keeps = each.flat_map(|(&count, &used)| std::iter::repeat_n(used, count as usize));
        self.pairs.retain(|_| keeps.next() == Some(true));
        self.pairs.shrink_to_fit();
        self.counts =
            self.counts.iter().zip(is_used).filter(|(_, used)| **used).map(|(count, _)| *count).collect();
    }

    pub fn most_terms(&self) -> usize {
        self.counts.iter().copied().max().unwrap_or(0) as usize
    }

    /// How often each entry of one operand is read.
    pub fn uses(&self, side: usize, length: usize) -> Vec<u32> {
        let mut uses = vec![0; length];
        self.pairs.iter().for_each(|pair| uses[pair[side] as usize] += 1);
        uses
    }

    /// Numbers the entries of one operand without those that are not used, and gives their count.
    pub fn renumber(&mut self, side: usize, is_used: &[bool]) -> usize {
        let mut count = 0;
        let number = |&used: &bool| {
            count += u32::from(used);
            count.saturating_sub(1)
        };
        let numbers: Vec<u32> = is_used.iter().map(number).collect();
        self.pairs.iter_mut().for_each(|pair| pair[side] = numbers[pair[side] as usize]);
        count as usize
    }
}
