//! The rows of the linear program, in units that make it the same at any scale.

use super::bernstein;
use super::inequality::Sample;
use super::program::Program;
use super::units::speeds;

/// Penalties are cut off at this many units. That can only lower the level, and it keeps a huge
/// penalty that stands for "never" from drowning the rest.
pub const HIGHEST_PENALTY: f64 = 1e3;
/// Where the reward is below this share of its unit, lowering the level mends little or nothing.
const LITTLE_REWARD: f64 = 0.1;
/// An entry below this share of the largest in its row is what rounding left of a zero.
const NOISE: f64 = 1e-11;

/// Rows of `A x <= b`. The last unknown is the level.
#[derive(Default)]
pub struct Rows {
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    pub entries: Vec<f64>,
    pub limits: Vec<f64>,
}

impl Rows {
    /// Returns what the row was divided by.
    pub fn push(&mut self, entries: &[(usize, f64)], limit: f64) -> f64 {
        let largest = entries.iter().fold(0.0f64, |largest, entry| largest.max(entry.1.abs()));
        let divisor = largest.max(limit.abs()).max(1.0);
        for &(column, entry) in entries.iter().filter(|entry| entry.1.abs() > NOISE * largest) {
            self.rows.push(self.limits.len());
            self.columns.push(column);
            self.entries.push(entry / divisor);
        }
        self.limits.push(limit / divisor);
        divisor
    }
}

impl Program<'_> {
    /// Returns, for each sample that got a row, what its inequality was divided by, in units of
    /// the penalty. `columns` has the unknown of each coefficient, and then that of the level.
    pub fn push_samples(&self, rows: &mut Rows, columns: &[usize]) -> Vec<Option<f64>> {
        let mut scales = Vec::new();
        while let Some(first) = self.samples.get(scales.len()) {
            let group = &self.samples[scales.len()..][..first.grid.iter().product()];
            let duration = if first.target.is_some() { self.units.time } else { 1.0 };
            let unit = self.units.penalty * duration;
            let sparse: Vec<_> = group.iter().map(|sample| self.entries(sample)).collect();
            let mut used: Vec<usize> =
                sparse.iter().flatten().map(|entry| columns[entry.0]).collect();
            used.sort_unstable();
            used.dedup();
            let limit = |sample: &Sample| (sample.penalty / unit).min(HIGHEST_PENALTY);
            let spread = |(entries, sample): (&Vec<(usize, f64)>, &Sample)| {
                let mut row = vec![0.0; used.len()];
                for &(index, entry) in entries {
                    row[used.partition_point(|&column| column < columns[index])] += entry;
                }
                row.push(limit(sample));
                row
            };
            let mut dense: Vec<Vec<f64>> = sparse.iter().zip(group).map(spread).collect();
            bernstein::convert(&mut dense, &first.grid);
            // A polynomial through a steep kink dips far below anything that the penalty does.
            let least = group.iter().map(limit).fold(f64::INFINITY, f64::min);
            let floor = least - least.abs().max(1.0);
            for (row, sample) in dense.iter().zip(group) {
                let entries: Vec<_> = used.iter().copied().zip(row.iter().copied()).collect();
                let limit = row[used.len()].max(floor) - self.margin(sample) / unit;
                scales.push((!sample.is_repeat).then(|| rows.push(&entries, limit) * duration));
            }
        }
        scales
    }

    /// By coefficient, with the level after the last.
    fn entries(&self, sample: &Sample) -> Vec<(usize, f64)> {
        let (basis, units) = (self.basis, self.units);
        let scaled = |weights: Vec<(usize, f64)>, factor: f64| {
            weights.into_iter().map(move |(index, weight)| (index, factor * weight))
        };
        let (mut entries, duration): (Vec<_>, _) = match sample.target {
            None => {
                let rates = basis.weights(sample.mode, &sample.point, Some(&sample.motion));
                (scaled(rates, -units.time).collect(), 1.0)
            }
            Some(target) => {
                let mut entries = basis.weights(sample.mode, &sample.point, None);
                entries.extend(scaled(basis.weights(target, &sample.motion, None), -1.0));
                (entries, units.time)
            }
        };
        entries.push((basis.coefficient_count(), sample.reward / (units.reward * duration)));
        entries
    }

    fn margin(&self, sample: &Sample) -> f64 {
        let units = self.units;
        match sample.target {
            Some(_) => self.margins.jump,
            None if sample.reward > LITTLE_REWARD * units.reward => 0.0,
            None => {
                // At rest and at no cost, there is no slack to be had.
                let motion = units.time * speeds(self.problem, sample).sum::<f64>();
                let activity = (sample.penalty.abs() / units.penalty + motion).min(1.0);
                self.margins.flow * activity * units.penalty
            }
        }
    }
}
