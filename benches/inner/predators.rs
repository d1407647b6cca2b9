//! The fused step of one model, written out for rustc as the JIT writes it out for Cranelift.

pub const SOURCE: &str =
    "state x, y  mode A { x' = 1.5 * x - x * y; y' = x * y - 3 * y }  init A { x = 1; y = 1 }";
/// `x`, `y` and `dwell`, their spans, the room for the step, and the floor for error scales.
pub const INPUTS: [f64; 8] = [1.1, 0.9, 0.0, 2.0, 2.0, 0.0, 10.0, 0.0];

const ORDER: usize = 15;
const TOLERANCE: f64 = 1e-12;

/// With the fused multiply-add that the JIT uses too.
pub fn step(inputs: &[f64], outputs: &mut [f64]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("fma") {
        #[target_feature(enable = "fma")]
        fn fused(inputs: &[f64], outputs: &mut [f64]) {
            portable_step(inputs, outputs);
        }
        // SAFETY: the feature was just detected.
        return unsafe { fused(inputs, outputs) };
    }
    portable_step(inputs, outputs);
}

#[inline(always)]
fn portable_step(inputs: &[f64], outputs: &mut [f64]) {
    let lesser = |a: f64, b: f64| if a < b { a } else { b };
    let greater = |a: f64, b: f64| if a > b { a } else { b };
    let (inputs, outputs) = (&inputs[..8], &mut outputs[..80]);
    let series = series(inputs[0], inputs[1]);

    let (mut worst, mut regularity) = ([0.0; 2], f64::MAX);
    for (terms, span) in series.iter().zip([inputs[3], inputs[4]]) {
        let size = terms[0].abs();
        let scale = greater(lesser(size, span), 1e-4 * greater(size, span));
        let (weight, top) =
            (1.0 / (scale + inputs[7]), [terms[ORDER - 1].abs(), terms[ORDER].abs()]);
        worst = [greater(worst[0], top[0] * weight), greater(worst[1], top[1] * weight)];
        regularity = lesser(lesser(regularity, scale), lesser(top[0], top[1]));
    }
    let log = |size: f64| f64::from_bits(size.to_bits() >> 12 | 1f64.to_bits());
    let root = |k: usize| (log(TOLERANCE) - log(worst[k])) * (4096.0 / (ORDER - 1 + k) as f64);
    let biased = lesser(root(0), root(1)) + (1023.0 + f64::from(1 << 20));
    let longest = 0.94 * f64::from_bits(biased.to_bits() << 20);
    let length = lesser(longest, inputs[6]);

    let changes = [change(&series[0], length), change(&series[1], length)];
    let regularity = changes[1].mul_add(0.0, changes[0].mul_add(0.0, regularity));
    outputs[..6].copy_from_slice(&[longest, regularity, changes[0], changes[1], length, length]);
    let row = |channel: usize| 6 + channel * (ORDER + 2);
    outputs[row(0)..][..=ORDER].copy_from_slice(&series[0]);
    outputs[row(1)..][..=ORDER].copy_from_slice(&series[1]);
    outputs[row(2)..][..2].copy_from_slice(&[inputs[2], 1.0]);
    outputs[row(3)..][..2].copy_from_slice(&[0.0, 1.0]);
}

// These two use no closures: one that is not inlined loses the fused multiply-add.

#[inline(always)]
fn change(terms: &[f64; ORDER + 1], length: f64) -> f64 {
    let (square, mut odd, mut even) = (length * length, terms[ORDER], terms[ORDER - 1]);
    for k in (0..ORDER / 2).rev() {
        odd = odd.mul_add(square, terms[2 * k + 1]);
        if k > 0 {
            even = even.mul_add(square, terms[2 * k]);
        }
    }
    even.mul_add(length, odd) * length
}

#[inline(always)]
fn series(first_x: f64, first_y: f64) -> [[f64; ORDER + 1]; 2] {
    let (mut x, mut y) = ([first_x; ORDER + 1], [first_y; ORDER + 1]);
    (x[1], y[1]) = (1.5 * x[0] - x[0] * y[0], x[0] * y[0] - 3.0 * y[0]);
    macro_rules! orders {
        ($($k:literal)*) => {$(
            // The newest coefficients come last.
            let mut product = if $k % 2 == 0 { x[$k / 2] * y[$k / 2] } else { 0.0 };
            for j in (0..usize::div_ceil($k, 2)).rev() {
                product = x[$k - j].mul_add(y[j], x[j].mul_add(y[$k - j], product));
            }
            let share = 1.0 / ($k + 1) as f64;
            x[$k + 1] = product.mul_add(-share, 1.5 * share * x[$k]);
            y[$k + 1] = product.mul_add(share, -3.0 * share * y[$k]);
        )*};
    }
    orders!(1 2 3 4 5 6 7 8 9 10 11 12 13 14);
    [x, y]
}
