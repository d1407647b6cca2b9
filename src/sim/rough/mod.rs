//! A rough stepper, for scoring many candidates. It takes steps of one fixed length h, with no branch, so any
//! two runs can share the SIMD lanes of its kernel, whatever their modes, numbers and inputs.
//!
//! A step is the explicit midpoint rule, x ← x + h·f(x + h/2·f(x)), with switches folded in:
//!
//! 1. An Euler step in the present modes shows by how much each comparison holds at either end. Linear
//!    interpolation gives the share of the step after which each switch fires.
//! 2. The rates of each part's old and new mode are then weighted by their shares of the step.
//!
//! So the cost is continuous in the thresholds, and a switch takes no extra step. In return a part switches at
//! most once in a step, chatter goes unseen, and a stiff mode needs short steps. It only guides a search:
//! the caller must compare it with the exact simulator, which also gives every figure that is reported.

mod equations;
mod inputs;
#[cfg(test)]
mod tests;

pub use equations::ClosedModel;
pub use inputs::Schedule;

use crate::backend::{Backend, Kernel};
use crate::ir::Instruction;
use crate::sim::Start;
use equations::Layout;
use inputs::Setting;

/// A call of `pow` or `ln` takes as long as this many plain operations.
const CALL_SIZE: usize = 100;

pub struct Stepper {
    kernel: Kernel,
    layout: Layout,
    step: f64,
    /// About how many operations a step takes.
    pub size: usize,
}

/// One run of a stepper.
#[derive(Clone, Default)]
pub struct RoughRun<'a> {
    /// What the kernel reads, and where it writes. The two change places after each step.
    values: Vec<f64>,
    next: Vec<f64>,
    /// The inputs that are yet to be set.
    settings: &'a [Setting],
    taken: usize,
}

impl Stepper {
    /// `None` for a plant with switches by chance. A `tick` longer than the `step` must be a multiple of it.
    pub fn new(
        closed: ClosedModel,
        step: f64,
        tick: Option<f64>,
        backend: Backend,
    ) -> Option<Stepper> {
        let (program, layout) = equations::step(closed, step, tick)?;
        let size = |it: &Instruction| if it.is_call() { CALL_SIZE } else { 1 };
        let size = program.code().iter().map(size).sum();
        Some(Stepper { kernel: Kernel::new(program, backend), layout, step, size })
    }

    /// Puts `run` at a start, so far into a stay, under a controller with these `numbers`.
    pub fn begin<'a>(
        &self,
        run: &mut RoughRun<'a>,
        (start, dwell): (&Start, f64),
        numbers: &[f64],
        schedule: &'a Schedule,
    ) {
        let (layout, values) = (&self.layout, &mut run.values);
        values.clear();
        values.extend(&start.state[..layout.dwell]);
        values.push(dwell);
        values.resize(layout.least, 0.0);
        values.resize(layout.carried, f64::MAX);
        values.resize(layout.carried + 2 + numbers.len(), 0.0);
        layout.mode.into_iter().for_each(|slot| values[slot] = start.mode as f64);
        layout.numbers.iter().zip(numbers).for_each(|(&place, &value)| values[place] = value);
        run.next.clone_from(values);
        (run.settings, run.taken) = (schedule.settings(), 0);
    }

    /// Takes so many more steps in each run. What the meters gain in one is multiplied by the `weight` of its
    /// middle. The runs take turns, so that the processor can overlap their steps.
    pub fn advance(&self, runs: &mut [RoughRun], steps: usize, weight: impl Fn(f64) -> f64) {
        let (Layout { carried, steps_per_tick, .. }, mut scratch) = (&self.layout, Vec::new());
        let first = runs.first().map_or(0, |run| run.taken);
        for taken in first..first + steps {
            let is_tick = *steps_per_tick > 1 && taken.is_multiple_of(*steps_per_tick);
            let common = [weight((taken as f64 + 0.5) * self.step), f64::from(is_tick)];
            for pair in runs.chunks_mut(2) {
                for run in &mut *pair {
                    run.values[*carried..carried + 2].copy_from_slice(&common);
                    while let [setting, rest @ ..] = run.settings
                        && setting.step <= taken
                    {
                        (run.values[setting.slot], run.next[setting.slot]) =
                            (setting.value, setting.value);
                        run.settings = rest;
                    }
                }
                if let [a, b] = pair {
                    self.kernel.run_pair(
                        [&a.values, &b.values],
                        [&mut a.next, &mut b.next],
                        &mut scratch,
                    );
                } else if let [run] = pair {
                    self.kernel.run(&run.values, &mut run.next, &mut scratch);
                }
                pair.iter_mut().for_each(|run| std::mem::swap(&mut run.values, &mut run.next));
            }
        }
        runs.iter_mut().for_each(|run| run.taken += steps);
    }

    /// The variables of a run, and `dwell`.
    pub fn state<'r>(&self, run: &'r RoughRun) -> &'r [f64] {
        &run.values[..=self.layout.dwell]
    }

    /// What its meters have gained, weighted.
    pub fn gains<'r>(&self, run: &'r RoughRun) -> &'r [f64] {
        &run.values[self.layout.gains..self.layout.least - 1]
    }

    /// Its switches, weighted likewise.
    pub fn switches(&self, run: &RoughRun) -> f64 {
        run.values[self.layout.least - 1]
    }

    /// The least that each watched quantity has been at the end of a step.
    pub fn least<'r>(&self, run: &'r RoughRun) -> &'r [f64] {
        &run.values[self.layout.least..self.layout.carried]
    }
}
