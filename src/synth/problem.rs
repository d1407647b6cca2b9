//! What every stage of the search shares.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use fastrand::Rng;

use super::evaluate::Limits;
use super::{Progress, Stage, SynthOptions};
use crate::backend::{Backend, Kernel};
use crate::ir::{Node, Program};
use crate::model::{Model, Objective, Switch};
use crate::sim::margins::Margins;
use crate::sim::scales::Scales;
use crate::sim::{Counts, Plant};
use crate::sorting::Sort;

pub struct Problem<'p> {
    pub model: &'p Model,
    pub objective: &'p Objective,
    pub plant: &'p Plant<'p>,
    pub scales: Scales,
    /// Per mode: its conditions, in spans. The limits have the requirements alone, in ranges.
    pub margins: Vec<Margins>,
    pub limits: Limits,
    pub options: &'p SynthOptions,
    pub watch: &'p Watch<'p>,
    /// Per switch: its `within`, if it has one.
    conditions: Vec<Option<Kernel>>,
}

impl<'p> Problem<'p> {
    pub fn new(
        plant: &'p Plant<'p>,
        objective: &'p Objective,
        watch: &'p Watch<'p>,
    ) -> Problem<'p> {
        let (model, options, scales) = (plant.model, watch.options, Scales::new(plant));
        let margins =
            (0..model.modes.len()).map(|mode| Margins::new(plant, mode, &scales, options.margin));
        let margins = margins.collect();
        let condition = |switch: &Switch| {
            let kernel = || {
                Kernel::new(Program::dense(&model.graph, [switch.condition]), Backend::Interpreter)
            };
            (switch.condition != Node::TRUE).then(kernel)
        };
        let conditions = model.switches.iter().map(condition).collect();
        let limits = Limits::new(plant, &scales, options.margin);
        Problem { model, objective, plant, margins, limits, scales, options, watch, conditions }
    }

    pub fn free_exits(&self, mode: usize) -> impl Iterator<Item = usize> + use<'p> {
        let switches = self.model.switches.iter().enumerate();
        switches
            .filter(move |(_, switch)| switch.from == mode && !switch.is_given)
            .map(|entry| entry.0)
    }

    /// Whether a switch's `within` holds at these slots.
    pub fn is_allowed(&self, switch: usize, slots: &[f64]) -> bool {
        let mut truth = [1.0];
        self.conditions[switch]
            .iter()
            .for_each(|kernel| kernel.run(slots, &mut truth, &mut Vec::new()));
        truth[0] != 0.0
    }

    /// Whether a free switch's `within` holds only at instants, so that a guard cannot time it.
    pub fn is_self_timed(&self, switch: usize) -> bool {
        let allowed = &self.margins[self.model.switches[switch].from].allowed;
        allowed.iter().any(|part| part.owner == switch && part.is_equality)
    }

    /// The values of a slot at which a rate or a condition jumps, ascending.
    pub fn jumps(&self, slot: usize) -> Vec<f64> {
        let modes = 0..self.model.modes.len();
        let atoms = modes.flat_map(|mode| &self.plant.mode(mode).system.events.atoms);
        let thresholds = atoms.filter_map(|atom| atom.form.as_threshold(slot + 1));
        let mut jumps: Vec<f64> =
            thresholds.filter(|jump| jump.0 == slot).map(|jump| jump.1).collect();
        jumps.order_by(f64::total_cmp);
        jumps.dedup();
        jumps
    }

    pub fn has_limits(&self) -> bool {
        self.limits.count() > 0
    }

    /// A generator that depends only on the seed and on `keys`, never on the order of threads.
    pub fn rng(&self, keys: &[usize]) -> Rng {
        let mix = |seed: u64, &key: &usize| {
            Rng::with_seed(seed ^ (key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)).u64(..)
        };
        Rng::with_seed(keys.iter().fold(self.options.run.seed, mix))
    }

    /// The effort behind `counts`, in steps of a small plant. Budgets are in these units rather
    /// than in seconds, so that results do not depend on the machine.
    pub fn work(&self, counts: Counts) -> u64 {
        (counts.evaluations + 10 * counts.implicit_steps) * (6 + self.model.variables.len() as u64)
            / 8
    }
}

/// What lasts through all searches: the caller's time limit, interruption and progress callback.
pub struct Watch<'a> {
    pub options: &'a SynthOptions,
    started: Instant,
    was_cut_short: AtomicBool,
    stages: Mutex<Vec<Stage>>,
    spoilt_samples: AtomicU64,
}

impl<'a> Watch<'a> {
    pub fn new(options: &'a SynthOptions) -> Watch<'a> {
        Watch {
            options,
            started: Instant::now(),
            was_cut_short: AtomicBool::new(false),
            stages: Mutex::default(),
            spoilt_samples: AtomicU64::new(0),
        }
    }

    /// Whether the caller has interrupted, or this share of the time limit is spent.
    pub fn is_past(&self, share: f64) -> bool {
        let is_late = self.options.time_limit.is_some_and(|limit| {
            self.started.elapsed().as_secs_f64() > share * limit.as_secs_f64()
        });
        let must_stop = is_late || self.options.interrupt.load(Ordering::Relaxed);
        if must_stop {
            self.was_cut_short.store(true, Ordering::Relaxed);
        }
        must_stop
    }

    pub fn was_cut_short(&self) -> bool {
        self.was_cut_short.load(Ordering::Relaxed)
    }

    /// The stream of a sample of starts that nothing has been tuned on. The first is the one that
    /// [`evaluate`](crate::evaluate) draws.
    pub fn sample(&self) -> u64 {
        self.spoilt_samples.load(Ordering::Relaxed)
    }

    /// Notes that the present sample has been trained on.
    pub fn spoil_sample(&self) {
        self.spoilt_samples.fetch_add(1, Ordering::Relaxed);
    }

    /// Notes that a stage has just ended, and what it found.
    pub fn note(&self, name: &'static str, finding: String) {
        let Ok(mut stages) = self.stages.lock() else { return };
        let duration =
            self.started.elapsed().saturating_sub(stages.iter().map(|s| s.duration).sum());
        stages.push(Stage { name, finding, duration });
    }

    pub fn into_stages(self) -> Vec<Stage> {
        self.stages.into_inner().unwrap_or_default()
    }

    pub fn report(&self, stage: &'static str, done: f64) {
        if let Some(callback) = &self.options.progress {
            callback(Progress { stage, done: done.clamp(0.0, 1.0) });
        }
    }
}
