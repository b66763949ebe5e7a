//! Arithmetic on a short vector for each state. It only steers the search, so single precision will do.

use boundwise_core::simd::Math;
use boundwise_core::vectorized;

/// The length of a vector. Optimal moment matrices seldom have a higher rank, and one that has only makes
/// the bound looser.
pub const RANK: usize = 32;

pub type Vector = [f32; RANK];
pub type Square = [Vector; RANK];

/// Adds two rows times a square to `sums`.
#[inline(always)]
pub fn multiply<const FUSED: bool>(
    _: Math<FUSED>,
    rows: [&Vector; 2],
    square: &Square,
    sums: &mut [Vector; 2],
) {
    let [mut first, mut second] = *sums;
    for (index, vector) in square.iter().enumerate() {
        let (a, b) = (rows[0][index], rows[1][index]);
        for lane in 0..RANK {
            first[lane] =
                if FUSED { a.mul_add(vector[lane], first[lane]) } else { a * vector[lane] + first[lane] };
            second[lane] =
                if FUSED { b.mul_add(vector[lane], second[lane]) } else { b * vector[lane] + second[lane] };
        }
    }
    *sums = [first, second];
}

/// Each vector times a square. There is an even number of them.
pub fn transformed(vectors: &[Vector], square: &Square) -> Vec<Vector> {
    let mut products = vec![[0.0; RANK]; vectors.len()];
    vectorized!(|math| for ([a, b], sums) in vectors.as_chunks().0.iter().zip(products.as_chunks_mut().0) {
        multiply(math, [a, b], square, sums);
    });
    products
}

pub fn transposed(square: &Square) -> Square {
    std::array::from_fn(|row| std::array::from_fn(|column| square[column][row]))
}

#[inline(always)]
pub fn total(mut lanes: Vector) -> f32 {
    for width in [16, 8, 4, 2, 1] {
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    lanes[0]
}

pub fn dot(first: &[Vector], second: &[Vector]) -> f32 {
    vectorized!(|_| {
        let mut lanes = [0.0; RANK];
        for (a, b) in first.iter().zip(second) {
            for lane in 0..RANK {
                lanes[lane] += a[lane] * b[lane];
            }
        }
        total(lanes)
    })
}

/// Adds `factor` times `terms` to `sums`.
pub fn add(sums: &mut [Vector], factor: f32, terms: &[Vector]) {
    let pairs = sums.as_flattened_mut().iter_mut().zip(terms.as_flattened());
    vectorized!(|_| for (sum, term) in pairs {
        *sum += factor * term;
    });
}

/// The inverse of `ridge` times the identity plus the sum of each vector's outer product with itself.
pub fn inverse_gram(vectors: &[Vector], ridge: f32) -> Square {
    let mut square = [[0.0; RANK]; RANK];
    vectorized!(|_| for (index, row) in square.iter_mut().enumerate() {
        let mut sums = [0.0; RANK];
        for vector in vectors {
            for lane in 0..RANK {
                sums[lane] += vector[index] * vector[lane];
            }
        }
        *row = sums;
        row[index] += ridge;
    });
    // Gauss-Jordan in place. A positive definite matrix needs no pivoting.
    for index in 0..RANK {
        let scale = std::mem::replace(&mut square[index][index], 1.0).recip();
        let pivot = square[index].map(|entry| entry * scale);
        for row in &mut square {
            let factor = std::mem::take(&mut row[index]);
            row.iter_mut().zip(&pivot).for_each(|(entry, term)| *entry -= factor * term);
        }
        square[index] = pivot;
    }
    square
}

/// The product of two rows whose length is a multiple of [`RANK`].
#[inline(always)]
pub fn lane_sum(first: &[f32], second: &[f32]) -> f32 {
    let mut lanes = [0.0; RANK];
    for (a, b) in first.as_chunks::<RANK>().0.iter().zip(second.as_chunks::<RANK>().0) {
        for lane in 0..RANK {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    total(lanes)
}
