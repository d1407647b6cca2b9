//! Learns along which axes it pays to split the cells of one face. A limit on one tank can call for
//! slices a millionth thick, and those must not be cut as finely along the other tank.

/// What a split that clears a half does to its axis's weight, what one does that clears none, and the least.
const WEIGHTS: (f64, f64, f64) = (1.6, 0.8, 1e-5);
/// The trials that an axis starts with, those that a telling one earns, and those that each chance does.
const CREDITS: (f64, f64, f64) = (8.0, 3.0, 0.1);

pub struct Axes {
    weights: Vec<f64>,
    credits: Vec<f64>,
}

impl Axes {
    pub fn new(count: usize) -> Axes {
        Axes { weights: vec![1.0; count], credits: vec![CREDITS.0; count] }
    }

    /// The axis whose width counts most, and for how much.
    pub fn widest(&mut self, widths: &[f64]) -> Option<(usize, f64)> {
        let free = || (0..widths.len()).filter(|&axis| widths[axis] > 0.0);
        let most = free().map(|axis| self.weights[axis]).reduce(f64::max)?;
        free().for_each(|axis| self.weights[axis] /= most);
        free()
            .map(|axis| (axis, widths[axis] * self.weights[axis]))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn note_split(&mut self, axis: usize, has_helped: bool) {
        let factor = if has_helped { WEIGHTS.0 } else { WEIGHTS.1 };
        self.weights[axis] = (factor * self.weights[axis]).clamp(WEIGHTS.2, 1.0);
    }

    /// Whether to try if a cell is clear once it is cut down along this axis.
    pub fn is_worth_a_trial(&mut self, axis: usize) -> bool {
        self.credits[axis] += CREDITS.2;
        self.credits[axis] >= 1.0
    }

    pub fn note_trial(&mut self, axis: usize, was_clear: bool) {
        let earned = if was_clear { CREDITS.1 } else { 0.0 };
        self.credits[axis] = (self.credits[axis] - 1.0 + earned).min(CREDITS.0);
    }
}
