//! The natural sizes of a problem's penalty, reward and time, found from its samples.

use super::inequality::Sample;
use super::problem::Problem;
use crate::sorting::Sort;

/// The sizes in which the program is posed, so that it is the same at any scale.
#[derive(Clone, Copy, Debug)]
pub struct Units {
    /// Per unit of time.
    pub penalty: f64,
    pub reward: f64,
    pub time: f64,
}

/// The size that the given share of the values, zeros aside, stay below.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut sizes: Vec<f64> = values.map(f64::abs).filter(|&size| size > 1e-200).collect();
    sizes.order_by(f64::total_cmp);
    sizes.get((share * sizes.len() as f64) as usize).copied()
}

/// The share of the region that a sample crosses per unit of time, along each input.
pub fn speeds<'a>(problem: &'a Problem, sample: &'a Sample) -> impl Iterator<Item = f64> + 'a {
    sample.motion.iter().zip(&problem.inputs).map(|(rate, input)| rate.abs() / input.range.width())
}

impl Units {
    pub fn typical(problem: &Problem, samples: &[Sample]) -> Units {
        let flows = || samples.iter().filter(|sample| sample.target.is_none());
        let charges = samples.iter().filter(|sample| sample.target.is_some());
        let speed =
            |input: usize| quantile(flows().filter_map(|s| speeds(problem, s).nth(input)), 0.5);
        let crossings = (0..problem.variable_count()).filter_map(speed).map(f64::recip);
        let timers = problem.timers.iter().flatten().flatten().copied();
        let time = crossings.chain(timers).reduce(f64::max).unwrap_or(1.0);
        let unit = |of: fn(&Sample) -> f64, share| {
            let per_switch = || quantile(charges.clone().map(of), share).map(|gain| gain / time);
            quantile(flows().map(of), share).or_else(per_switch).unwrap_or(1.0)
        };
        Units {
            penalty: unit(|sample| sample.penalty, 0.25),
            reward: unit(|sample| sample.reward, 0.5),
            time,
        }
    }

    pub fn level(&self) -> f64 {
        self.penalty / self.reward
    }
}
