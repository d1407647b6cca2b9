//! Searches for the inputs and the start that bring a closed loop closest to failing.

use std::borrow::Cow;
use std::collections::BTreeMap;

use fastrand::Rng;

use super::WorstCase;
use super::drift::Follower;
use super::inputs::{Input, Source};
use super::pace::Pace;
use super::probe::Probe;
use crate::model::Objective;
use crate::parallel::Tasks;
use crate::sim::long_run::clocks::Round;
use crate::sim::margins::Margins;
use crate::sim::scales::Scales;
use crate::sim::{Controller, Effort, Event, Fault, Luck, Plant, Simulator};
use crate::sorting::Sort;

/// Runs that are tried side by side.
const BATCH: usize = 16;
/// The parts of a clock's period that each keep a run of their own.
const PHASES: usize = 8;
/// The most steps in one run.
const MAX_STEPS: u64 = 4000;
/// The shares of the steps by which held inputs have had their turn, and fresh scripts.
const STAGES: (f64, f64) = (0.25, 0.6);
/// The same in batches, so that a plant that takes few steps is not searched for ever.
const MAX_BATCHES: [usize; 3] = [4, 400, 600];
/// In spans. A guard on a limit keeps less room than this by design, and would draw all attention.
const SMALL_ROOM: f64 = 0.01;

pub struct Adversary<'a> {
    pub(super) plant: &'a Plant<'a>,
    controller: Option<&'a Controller>,
    objective: &'a Objective,
    relevant: Vec<bool>,
    pub inputs: Vec<Input>,
    pub(super) pace: Pace,
    margins: Vec<Margins>,
    pub(super) scales: Scales,
    /// The first clock that matters, as (slot, period).
    clock: Option<(usize, f64)>,
}

/// The moment at which a run came closest to one limit, or went furthest past it.
#[derive(Clone, Debug)]
pub struct Trouble {
    pub probe: Probe,
    /// In spans. Negative past the limit, and -1 for any other failure.
    pub margin: f64,
    pub time: f64,
    /// When the run first failed, if it did.
    pub failed_at: Option<f64>,
    /// The margin in the units of the requirement.
    room: f64,
    niche: Niche,
}

/// A mode, a part of one of its requirements, and a phase. Any other failure has the part `None`.
type Niche = (usize, Option<usize>, usize);

pub struct Findings {
    pub runs: usize,
    pub steps: u64,
    /// The worst of each niche: failures first, and then by margin.
    pub troubles: Vec<Trouble>,
}

impl Trouble {
    fn rank(&self) -> (bool, f64) {
        (self.failed_at.is_none(), self.margin)
    }
}

impl Findings {
    pub fn failures(&self) -> impl Iterator<Item = &Trouble> {
        self.troubles.iter().filter(|trouble| trouble.failed_at.is_some())
    }
}

impl<'a> Adversary<'a> {
    /// Errors on rates, if the model has them, reach this `share` of each rate's mean size.
    pub fn new(
        plant: &'a Plant<'a>,
        controller: Option<&'a Controller>,
        objective: &'a Objective,
        share: f64,
    ) -> Adversary<'a> {
        let pace = Pace::of(plant, controller, &Scales::new(plant));
        Adversary::at_pace(plant, controller, objective, share, pace)
    }

    pub fn at_pace(
        plant: &'a Plant<'a>,
        controller: Option<&'a Controller>,
        objective: &'a Objective,
        share: f64,
        pace: Pace,
    ) -> Adversary<'a> {
        let (model, scales) = (plant.model, Scales::new(plant));
        // Guards that are yet to come may read any feature.
        let relevant = controller.map_or_else(
            || plant.relevant(0..plant.setup.features.len()),
            |it| it.relevant.clone(),
        );
        let mut inputs = Input::all(model, share, &pace.speeds);
        inputs.retain(|input| relevant[input.slot]);
        let margins =
            (0..model.modes.len()).map(|mode| Margins::new(plant, mode, &scales, None)).collect();
        let clock = scales.clocks.first().map(|clock| (clock.0, clock.1));
        Adversary { plant, controller, objective, relevant, inputs, pace, margins, scales, clock }
    }

    pub fn has_limits(&self) -> bool {
        self.margins.iter().any(|margins| !margins.requirements.is_empty())
    }

    pub fn unseen_round(&self) -> Option<Round> {
        self.pace.unseen_round(self.plant, &self.relevant, MAX_STEPS)
    }

    pub fn lap(&self) -> f64 {
        self.pace.lap
    }

    /// Takes about this many steps, or fewer once it has found a failure. It tries `leads` first.
    pub fn search(
        &self,
        leads: &[Probe],
        steps: u64,
        rng: &mut Rng,
        must_stop: impl Fn() -> bool,
    ) -> Findings {
        let has = |source| self.inputs.iter().any(|input| input.source == source);
        // With no limit, a run can only diverge, as held inputs show, or chatter as a sensor errs.
        let stages = match () {
            _ if self.has_limits() && !self.inputs.is_empty() => 3,
            _ if has(Source::Sensor) => 2,
            _ => usize::from(has(Source::Param) || has(Source::Disturbance) || has(Source::Rate)),
        };
        // Per niche: its worst run, and how many changes to that have been in vain.
        let mut elites: BTreeMap<Niche, (Trouble, f64)> = BTreeMap::new();
        let (mut runs, mut spent) = (0, 0);
        for (stage, share) in [STAGES.0, STAGES.1, 1.0].into_iter().enumerate().take(stages) {
            let first = spent;
            for batch in 0..MAX_BATCHES[stage] {
                let has_failed = elites.values().any(|elite| elite.0.failed_at.is_some());
                let is_spent =
                    spent as f64 > share * steps as f64 || has_failed && spent - first > steps / 16;
                if batch > 0 && (is_spent || must_stop()) {
                    break;
                }
                let next = |index: usize| match (stage, most_promising(&mut elites)) {
                    (0, _) => self.held(index, rng),
                    (2, Some((trouble, tries))) => {
                        *tries += 1.0;
                        self.varied(&trouble.probe, trouble.time, rng)
                    }
                    // It takes two states to swing.
                    _ if index == 0 && self.scales.moving.len() > 1 => self.pumping(rng),
                    _ => self.scripted(rng),
                };
                let probes: Vec<Probe> = leads
                    .iter()
                    .filter(|_| runs == 0)
                    .cloned()
                    .chain((0..BATCH).map(next))
                    .collect();
                let tried: Vec<_> = probes.iter().in_parallel(|probe| self.run(probe)).collect();
                for (troubles, steps) in tried {
                    (runs, spent) = (runs + 1, spent + steps);
                    for trouble in troubles {
                        let (old, tries) =
                            elites.entry(trouble.niche).or_insert_with(|| (trouble.clone(), 0.0));
                        if trouble.rank() < old.rank() {
                            *tries *=
                                if old.margin - trouble.margin > 0.05 * old.margin.abs() + 1e-6 {
                                    0.5
                                } else {
                                    1.0
                                };
                            *old = trouble;
                        }
                    }
                }
            }
        }
        let mut troubles: Vec<Trouble> = elites.into_values().map(|elite| elite.0).collect();
        troubles.order_by(|a, b| a.rank().0.cmp(&b.rank().0).then(a.margin.total_cmp(&b.margin)));
        Findings { runs, steps: spent, troubles }
    }

    /// The closest call in each niche that the run visits, and its steps.
    pub fn run(&self, probe: &Probe) -> (Vec<Trouble>, u64) {
        let mut sim =
            Simulator::new(self.plant, self.controller, probe.start.mode, &probe.start.state);
        sim.meet(&probe.luck);
        // Per niche, as (margin, room, time).
        let mut lowest: BTreeMap<Niche, (f64, f64, f64)> = BTreeMap::new();
        let mut watch = |sim: &Simulator, event: Event| {
            let phase = self.clock.map_or(0.0, |(slot, period)| sim.state()[slot] / period % 1.0);
            let margins = &self.margins[sim.mode];
            for (index, part) in
                margins.requirements.iter().enumerate().filter(|_| event == Event::Flowed)
            {
                let niche = (sim.mode, Some(index), (phase * PHASES as f64) as usize);
                let low = lowest.entry(niche).or_insert((f64::MAX, f64::MAX, 0.0));
                if margins.stays_above(sim, part, low.0) {
                    continue;
                }
                let (margin, offset) = margins.lowest_at(sim, part, 1.0, sim.length, low.0);
                if margin < low.0 {
                    *low = (
                        margin,
                        margin / margins.cause(sim, part, offset).1.abs(),
                        sim.time - sim.length + offset,
                    );
                }
            }
        };
        let mut probe = Cow::Borrowed(probe);
        let fault = match probe.luck {
            Luck::Held => {
                let effort = Effort::of_steps(MAX_STEPS);
                let (objective, relevant, spans) =
                    (self.objective, &self.relevant, &self.scales.spans);
                let follower = Follower { objective, relevant, effort, spans };
                let (fault, landing) = follower.failure(&mut sim, &mut watch).unzip();
                if let Some(landing) = landing.flatten() {
                    probe.to_mut().start = landing.start;
                }
                fault
            }
            _ => sim.run_until(probe.until, MAX_STEPS, &mut watch),
        };
        let (mode, failed_at) = (sim.mode, fault.as_ref().map(|_| sim.time));
        if let Some(Fault::Unsafe(_)) = fault {
            // How far it goes on tells a near miss from a disaster.
            sim.enforces = false;
            sim.run_until(sim.time + 0.5 * self.pace.lap, MAX_STEPS / 8, &mut watch);
        }
        if let Some(time) = failed_at {
            lowest.retain(|_, low| low.0 < 0.0);
            if lowest.is_empty() {
                lowest.insert((mode, None, 0), (-1.0, f64::NAN, time));
            }
        }
        let trouble = |(niche, (margin, room, time))| Trouble {
            probe: probe.clone().into_owned(),
            margin,
            time,
            failed_at,
            room,
            niche,
        };
        (lowest.into_iter().map(trouble).collect(), sim.counts.steps + 10)
    }

    pub fn summary(&self, findings: &Findings) -> WorstCase {
        let (model, worst) = (self.plant.model, findings.troubles.first());
        let requirement = worst.and_then(|Trouble { niche: (mode, part, _), .. }| {
            let owner = self.margins[*mode].requirements[(*part)?].owner;
            model.requirements.iter().chain(&model.modes[*mode].requirements).nth(owner)
        });
        let (chances, others): (Vec<&Input>, Vec<_>) =
            self.inputs.iter().partition(|input| input.source == Source::Chance);
        let mut inputs: Vec<String> = others.iter().map(|input| input.name(model)).collect();
        match chances[..] {
            [] => {}
            [only] => inputs.push(only.name(model)),
            _ => inputs.push("the timing of the `rate` switches".into()),
        }
        WorstCase {
            inputs,
            runs: findings.runs,
            requirement: requirement.map(|required| required.site.text.clone()),
            // Touching a limit may come out as a rounding error past it.
            room: worst
                .map(|it| if it.failed_at.is_some() { it.room } else { it.room.max(0.0) })
                .filter(|room| room.is_finite()),
            run: worst.map(|it| (it.probe.start.clone(), it.probe.luck.clone(), it.time)),
        }
    }
}

/// The elite with the least room, for the effort that has gone into it.
fn most_promising(elites: &mut BTreeMap<Niche, (Trouble, f64)>) -> Option<&mut (Trouble, f64)> {
    let doubt =
        |elite: &(Trouble, f64)| (elite.0.margin.max(0.0) + SMALL_ROOM) * (4.0 + elite.1).powi(2);
    elites.values_mut().min_by(|a, b| doubt(a).total_cmp(&doubt(b)))
}
