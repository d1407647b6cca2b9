//! The cost of a stretch of a run, from what its meters gained.

use super::{Model, Objective, Ratio};
use crate::ir::{Binary, Node, Op, Unary};

fn dot(weights: &[f64], gains: &[f64]) -> f64 {
    weights.iter().zip(gains).filter(|term| *term.0 != 0.0).map(|(w, gain)| w * gain).sum()
}

impl Ratio {
    pub(crate) fn penalty(&self, gains: &[f64]) -> f64 {
        dot(&self.numerator, gains)
    }

    pub(crate) fn reward(&self, gains: &[f64]) -> f64 {
        dot(&self.denominator, gains)
    }
}

impl Objective {
    /// For runs whose cost does not matter.
    pub(crate) fn none() -> Objective {
        let plain = super::ShownUnit { text: String::new(), size: 1.0 };
        Objective {
            ratios: Vec::new(),
            fixed_rates: Vec::new(),
            unit: Default::default(),
            shown: plain.clone(),
            shown_time: plain,
        }
    }

    /// Infinite if a reward does not grow.
    pub(crate) fn cost(&self, gains: &[f64]) -> f64 {
        let term = |ratio: &Ratio| match ratio.reward(gains) {
            reward if reward > 0.0 => ratio.penalty(gains) / reward,
            _ => f64::INFINITY,
        };
        let cost = self.ratios.iter().map(term).fold(0.0, |sum, term| sum + term);
        if cost.is_nan() { f64::INFINITY } else { cost }
    }

    /// The derivative of the cost by one meter's gain.
    pub(crate) fn slope(&self, gains: &[f64], meter: usize) -> f64 {
        let term = |ratio: &Ratio| {
            let (penalty, reward) = (ratio.penalty(gains), ratio.reward(gains));
            (ratio.numerator[meter] - penalty / reward * ratio.denominator[meter]) / reward
        };
        self.ratios.iter().map(term).sum()
    }

    /// The sum of the sizes of the cost's terms: its scale, even where they cancel. A constant is left
    /// out if that makes it smaller but not zero, since it cannot change which logic is best.
    pub(crate) fn size(&self, gains: &[f64]) -> f64 {
        let time = gains.len() - 1;
        let size = |fixed_rates: &[f64]| {
            let term = |ratio: &Ratio| {
                let is_per_time = ratio.denominator[..time].iter().all(|&weight| weight == 0.0);
                let fixed = |meter| {
                    fixed_rates
                        .get(meter)
                        .filter(|_| is_per_time)
                        .map_or(0.0, |it| it * gains[time])
                };
                let part =
                    |(meter, weight): (usize, &f64)| (weight * (gains[meter] - fixed(meter))).abs();
                ratio.numerator.iter().enumerate().map(part).sum::<f64>()
                    / ratio.reward(gains).abs()
            };
            self.ratios.iter().map(term).sum::<f64>()
        };
        let (whole, variable) = (size(&[]), size(&self.fixed_rates));
        if variable > 1e-9 * whole { variable.min(whole) } else { whole }
    }
}

impl Model {
    /// Gives the objective its fixed rates: the least, over the modes, of the constant terms in each.
    pub(crate) fn find_fixed_rates(&mut self) {
        let Some(objective) = &mut self.objective else { return };
        let mut constants: Vec<f64> = Vec::with_capacity(self.graph.size());
        for op in self.graph.ops() {
            let of = |node: Node| constants[node.index()];
            let factor = |node: Node| self.graph.as_constant(node);
            constants.push(match op {
                Op::Const(bits) => f64::from_bits(bits),
                Op::Unary(Unary::Neg, a) => -of(a),
                Op::Binary(op @ (Binary::Add | Binary::Sub), a, b) => op.apply(of(a), of(b)),
                Op::Binary(Binary::Mul, a, b) if factor(a).or(factor(b)).is_some() => of(a) * of(b),
                Op::Binary(Binary::Div, a, b) if factor(b).is_some() => of(a) / of(b),
                _ => 0.0,
            });
        }
        let least = |meter: usize| {
            self.modes
                .iter()
                .map(|it| constants[it.meter_rates[meter].index()])
                .fold(f64::MAX, f64::min)
        };
        objective.fixed_rates = (0..self.meters.len()).map(least).collect();
    }
}
