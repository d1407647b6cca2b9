//! From a polynomial's values on an even grid to its Bernstein coefficients.
//!
//! A polynomial lies above the least of these coefficients (Farouki, 2012). So rows made of them
//! keep an inequality true between the samples, as far as a polynomial follows it there.

use nalgebra::DMatrix;

/// Replaces `rows`, one for each point of a grid of this shape, first axis fastest.
pub fn convert(rows: &mut [Vec<f64>], shape: &[usize]) {
    let mut stride = 1;
    for &count in shape.iter().filter(|&&count| count > 1) {
        let weights = weights(count);
        for block in rows.chunks_mut(stride * count) {
            for start in 0..stride {
                let line: Vec<Vec<f64>> =
                    (0..count).map(|k| block[start + k * stride].clone()).collect();
                for k in 0..count {
                    for (column, entry) in block[start + k * stride].iter_mut().enumerate() {
                        *entry = (0..count).map(|j| weights[(k, j)] * line[j][column]).sum();
                    }
                }
            }
        }
        stride *= count;
    }
}

/// The inverse of the matrix of the Bernstein polynomials at `count` even points.
fn weights(count: usize) -> DMatrix<f64> {
    let degree = count - 1;
    let polynomial = |point: usize, k: usize| {
        let u = point as f64 / degree as f64;
        let choices: f64 = (0..k).map(|i| (degree - i) as f64 / (i + 1) as f64).product();
        choices * u.powi(k as i32) * (1.0 - u).powi((degree - k) as i32)
    };
    let values = DMatrix::from_fn(count, count, polynomial);
    values.try_inverse().expect("distinct points determine a polynomial")
}
