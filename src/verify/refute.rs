//! Looks for a run that fails. One counts only if the simulator repeats it from its record.

use rayon::prelude::*;

use crate::ir::Interval;
use crate::model::{InitValue, Objective};
use crate::sim::{
    Adversary, Counterexample, Effort, Fault, Input, Limit, Luck, Plant, Sample, Source, Start,
    long_run,
};

/// Up to this many inputs are held at every combination of their ends, and more at so many random ones.
const COMBINED_INPUTS: usize = 3;

/// A run that fails, and what goes wrong in it.
pub struct Failure {
    pub record: Counterexample,
    pub message: String,
}

pub struct Refuter<'a> {
    plant: &'a Plant<'a>,
    objective: &'a Objective,
    adversary: Adversary<'a>,
    relevant: Vec<bool>,
    seed: u64,
    must_stop: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> Refuter<'a> {
    /// `robust` is the share by which rates may err.
    pub fn new(
        plant: &'a Plant<'a>,
        objective: &'a Objective,
        (robust, seed): (f64, u64),
        must_stop: &'a (dyn Fn() -> bool + Sync),
    ) -> Refuter<'a> {
        let adversary = Adversary::new(plant, None, objective, robust);
        Refuter { plant, objective, adversary, relevant: plant.relevant([]), seed, must_stop }
    }

    pub fn inputs(&self) -> &[Input] {
        &self.adversary.inputs
    }

    /// From the corners of `init` and from random starts, in about this many steps of a small plant.
    pub fn sweep(&self, samples: usize, steps: u64) -> Option<Failure> {
        let steps = steps * 10 / (6 + self.plant.model.variables.len() as u64);
        let starts = Sample::draw(self.plant.model, samples, self.seed, 0).starts;
        let runs = self.held(&starts);
        // Most faults show early from some start, and the others late from any.
        let late = self.held(&starts[starts.len() - 1..]);
        let found = self.first_failure(&runs, steps / runs.len() as u64);
        found.or_else(|| self.first_failure(&late, steps / late.len() as u64)).or_else(|| {
            let mut rng = fastrand::Rng::with_seed(self.seed);
            let findings = self.adversary.search(&[], steps / 2, &mut rng, self.must_stop);
            findings
                .failures()
                .find_map(|it| self.confirm(&it.probe.start, &it.probe.luck, it.failed_at?))
        })
    }

    /// From the middle and two corners of a box within an `init` block, whose sides are of these slots.
    pub fn search_box(
        &self,
        block: usize,
        slots: &[usize],
        sides: &[Interval],
        steps: u64,
    ) -> Option<Failure> {
        let init = &self.plant.model.inits[block];
        let start = |share: f64| {
            let mut state: Vec<f64> = init.values.iter().map(|value| value.at(0.5)).collect();
            for (&slot, side) in slots.iter().zip(sides).filter(|it| *it.0 < init.values.len()) {
                let wanted = (side.low + share * side.width()).min(side.high);
                let is_param = self.inputs().iter().any(|input| input.slot == slot);
                state[slot] = match &init.values[slot] {
                    InitValue::Set(values) if !is_param => {
                        let distance = |value: &f64| (value - wanted).abs();
                        values
                            .iter()
                            .copied()
                            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                            .unwrap_or(wanted)
                    }
                    _ => wanted,
                };
            }
            Start { mode: init.mode, state }
        };
        let starts = [0.5, 0.0, 1.0].map(start);
        let runs = [&starts[..], &self.held(&starts[..1])].concat();
        self.first_failure(&runs, steps / runs.len() as u64)
    }

    /// Each start with the inputs held at their ends.
    fn held(&self, starts: &[Start]) -> Vec<Start> {
        let inputs: Vec<&Input> =
            self.inputs().iter().filter(|it| it.source != Source::Chance).collect();
        let (mut rng, count) =
            (fastrand::Rng::with_seed(self.seed), 1 << inputs.len().min(COMBINED_INPUTS));
        let mut held = |start: &Start, choice: usize| {
            let mut start = start.clone();
            for (index, input) in inputs.iter().enumerate() {
                let is_listed =
                    inputs.len() <= COMBINED_INPUTS || choice == 0 || choice == count - 1;
                let is_high = if is_listed {
                    choice >> (index % COMBINED_INPUTS) & 1 == 1
                } else {
                    rng.bool()
                };
                start.state[input.slot] = input.at(if is_high { 1.0 } else { -1.0 });
            }
            start
        };
        let all = starts.iter().flat_map(|start| (0..count).map(move |choice| (start, choice)));
        all.map(|(start, choice)| held(start, choice)).collect()
    }

    fn first_failure(&self, starts: &[Start], steps: u64) -> Option<Failure> {
        let effort = Effort::of_steps(steps.max(100));
        starts.par_iter().filter(|_| !(self.must_stop)()).find_map_first(|start| {
            let mut sim = start.simulator(self.plant, &Luck::Held);
            let run = long_run(&mut sim, self.objective, &self.relevant, effort, |_, _| {});
            matches!(run.limit, Limit::Failed(_))
                .then(|| self.confirm(start, &Luck::Held, run.time))?
        })
    }

    fn confirm(&self, start: &Start, luck: &Luck, time: f64) -> Option<Failure> {
        let record = Counterexample::record(self.plant, start, luck, time);
        let (start, luck) = record.replay(self.plant.model).ok()?;
        let mut sim = start.simulator(self.plant, &luck);
        let fault =
            sim.run_until(1.01 * record.time + f64::MIN_POSITIVE, 100_000_000, |_, _| {})?;
        // A sliding motion that the simulator cannot find is its own failing, and not the logic's.
        (!matches!(fault, Fault::Stuck(_) | Fault::Exhausted(_))).then(|| Failure {
            message: fault.describe(self.plant, (sim.mode, sim.state()), sim.time),
            record,
        })
    }
}
