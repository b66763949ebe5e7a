//! Which hidden fields describe the classes. A field is cut into levels, and each level holds some classes.
//!
//! The contacts between the classes decide:
//!
//! - Classes that come in an order, like the heights of one surface, are the levels of one field.
//! - Where most borders follow a tree, as with objects in a background, each edge of the tree has a field
//!   that splits the classes in two.
//! - Otherwise each class has a field that splits it from the rest.

use super::normal;

/// The share of the borders that a tree must account for.
const TREE_LIKE: f64 = 0.75;
/// Classes are levels of one field unless borders skip a level more than twice as often as they then would,
/// and by this share of all borders.
const STRAY_BORDERS: f64 = 0.03;

/// The level of each class, counted from zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Levels<const K: usize>(pub [usize; K]);

impl<const K: usize> Levels<K> {
    pub fn count(&self) -> usize {
        self.0.iter().max().map_or(0, |top| top + 1)
    }

    /// The sum of the values of each level's classes.
    pub fn sums(&self, values: &[f64; K]) -> [f64; K] {
        let mut sums = [0.0; K];
        self.0.iter().zip(values).for_each(|(&level, value)| sums[level] += value);
        sums
    }

    /// Where each level ends, for a standard normal field that gives the classes these probabilities.
    pub fn tops(&self, probabilities: &[f64; K]) -> [f64; K] {
        let (mut tops, mut below) = ([f64::INFINITY; K], 0.0);
        for (top, mass) in tops[..self.count() - 1].iter_mut().zip(self.sums(probabilities)) {
            below += mass;
            *top = normal::quantile(below);
        }
        tops
    }
}

/// `contacts[a][b]` is how often classes a and b touch, in either order.
pub fn choose<const K: usize>(contacts: &[[f64; K]; K]) -> Vec<Levels<K>> {
    let pairs = || (0..K * K).map(|pair| (pair / K, pair % K));
    // Prim's algorithm. A class's subtree holds it and all that are joined to the tree through it.
    let (mut joined, mut subtrees, mut explained) = ([false; K], [[0; K]; K], 0.0);
    joined[0] = true;
    let heaviest = |joined: &[bool; K]| {
        let edges = pairs().filter(|&(old, new)| joined[old] && !joined[new]);
        edges.max_by(|a, b| contacts[a.0][a.1].total_cmp(&contacts[b.0][b.1]))
    };
    while let Some((old, new)) = heaviest(&joined) {
        explained += contacts[old][new];
        subtrees.iter_mut().for_each(|subtree| subtree[new] = subtree[old]);
        (joined[new], subtrees[new][new]) = (true, 1);
    }
    let borders: f64 = pairs().filter(|(a, b)| a < b).map(|(a, b)| contacts[a][b]).sum();
    // The tree is a path if all classes lie at different distances from one of them.
    let distances = |end: usize| {
        Levels(std::array::from_fn(|class| subtrees.iter().filter(|tree| tree[class] != tree[end]).count()))
    };
    match (0..K).map(distances).find(|levels| levels.count() == K) {
        Some(path)
            if borders - explained <= 2.0 * expected_skips(&path, contacts) + STRAY_BORDERS * borders
                && explained > 0.5 * borders =>
        {
            vec![path]
        }
        _ if explained >= TREE_LIKE * borders => subtrees[1..].iter().copied().map(Levels).collect(),
        _ => (0..K).map(|own| Levels(std::array::from_fn(|class| usize::from(class == own)))).collect(),
    }
}

/// How many contacts would skip a level, if the classes were the levels of one Gaussian field.
///
/// With a normal step of deviation s between neighbours, a share φ(top) · E(|step| - gap)₊ of the pairs
/// cross a whole level of width `gap`. A gap of zero gives the pairs that cross one top, and so gives s.
fn expected_skips<const K: usize>(levels: &Levels<K>, contacts: &[[f64; K]; K]) -> f64 {
    let total: f64 = contacts.as_flattened().iter().sum();
    let tops = levels.tops(&contacts.map(|row| row.iter().sum::<f64>() / total));
    let tops = &tops[..K - 1];
    let crossings =
        (0..K * K).map(|at| contacts[at / K][at % K] * levels.0[at / K].abs_diff(levels.0[at % K]) as f64);
    let excess = |gap: f64| 2.0 * (normal::density(gap) - gap * normal::tails(gap)[0]);
    let step = crossings.sum::<f64>()
        / total
        / (excess(0.0) * tops.iter().map(|&top| normal::density(top)).sum::<f64>());
    let skips = tops
        .windows(2)
        .map(|ends| normal::density(0.5 * (ends[0] + ends[1])) * step * excess((ends[1] - ends[0]) / step));
    // The table has each contact twice.
    0.5 * total * skips.sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_contacts_decide_whatever_the_classes_are_called() {
        let table = |stray| [[90.0, stray, 5.0], [stray, 90.0, 4.0], [5.0, 4.0, 90.0]];
        assert_eq!(choose(&table(0.0)), [Levels([0, 2, 1])]);
        assert_eq!(choose(&table(1.0)), [Levels([0, 1, 0]), Levels([0, 1, 1])]);
        assert_eq!(choose(&table(4.0)).len(), 3);
    }
}
