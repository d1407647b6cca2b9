//! The cost of a stretch of a run, from what its meters gained.

use super::{Objective, Ratio};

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

    /// The sum of the sizes of the cost's terms: its scale, even where they cancel.
    pub(crate) fn size(&self, gains: &[f64]) -> f64 {
        let term = |ratio: &Ratio| {
            let parts =
                ratio.numerator.iter().zip(gains).map(|(weight, gain)| (weight * gain).abs());
            parts.sum::<f64>() / ratio.reward(gains).abs()
        };
        self.ratios.iter().map(term).sum()
    }
}
