//! A plant as moves between the nodes of a grid.

use super::moves::Mover;
use crate::grid::{Jump, Lattice, MAX_AXES, Process, graded_axis};
use crate::ir::{Atom, Node};
use crate::model::VariableKind;
use crate::portable::Portable;
use crate::sim::{Input, Plant, Source, Start};
use crate::synth::evaluate::Target;
use crate::synth::joint::hostile_inputs;
use crate::synth::problem::Problem;
use crate::synth::settings::*;
use crate::synth::task::{Task, hull};

/// What passing a limit by this share of its range is taken to cost, in laps' worth.
pub fn breach_cost(depth: f64) -> f64 {
    BREACH_PRICE.0 * depth * (1.0 + (depth / BREACH_PRICE.1).powi(2)).min(100.0)
}

/// Values of uncertain inputs, by slot.
pub type Push = Vec<(usize, f64)>;

/// How a plant is laid on a grid.
pub struct Layout<'l> {
    pub problem: &'l Problem<'l>,
    /// The problem's plant, to as many digits as a grid can hold.
    pub plant: Plant<'l>,
    pub lap: f64,
    /// The clock, as (slot, period, rate).
    pub clock: Option<(usize, f64, f64)>,
    /// Starts on the best cycle known. They give the constant states too.
    pub starts: Vec<Start>,
    /// That cycle's cost, and what each meter adds to it in laps' worth, to first order.
    pub reference: Target,
    weights: Vec<f64>,
    /// Per mode: the least stay before a choice; infinite if a timer ends it.
    pub holds: Vec<f64>,
    /// The switches that can be chosen.
    pub choices: Vec<usize>,
}

impl<'l> Layout<'l> {
    /// `None` if the future depends on more than a grid can hold.
    pub fn new(task: &Task<'l>) -> Option<Layout<'l>> {
        let problem = task.problem;
        let (model, scales, dwell) =
            (problem.model, &problem.scales, problem.model.variables.len());
        let reads_dwell = |node: Node| model.graph.inputs_of([node]).contains(&dwell);
        let required =
            model.modes.iter().flat_map(|mode| &mode.requirements).chain(&model.requirements);
        let rates = model.modes.iter().flat_map(|mode| mode.rates.iter().chain(&mode.meter_rates));
        let is_timed =
            required.map(|required| required.condition).chain(rates.copied()).any(reads_dwell);
        let is_small =
            scales.clocks.len() <= 1 && scales.clocks.len() + scales.moving.len() <= MAX_AXES;
        (is_small && !is_timed && task.aims.len() <= 1 && std::ptr::eq(problem, task.aims_problem))
            .then_some(())?;

        // A grid has no `dwell`. It can skip a least stay, but not see a longest one.
        let is_least_stay = |atom: &Atom| {
            let dwell = atom.form.terms.iter().find(|term| term.0 == dwell);
            dwell.is_none_or(|term| term.1 > 0.0 && atom.form.terms.len() == 1)
        };
        let mut atoms =
            (0..model.modes.len()).flat_map(|mode| &problem.plant.mode(mode).system.events.atoms);
        atoms.all(is_least_stay).then_some(())?;
        let hold = |mode: usize| {
            let timed = model
                .switches
                .iter()
                .any(|s| s.from == mode && s.is_given && reads_dwell(s.condition));
            let events = &problem.plant.mode(mode).system.events;
            let wait = |switch: usize| {
                let atoms = events
                    .allowed_test(switch)
                    .into_iter()
                    .flat_map(|test| events.atoms_under(test));
                let timers =
                    atoms.filter_map(|atom| events.atoms[atom].form.as_threshold(dwell + 1));
                timers
                    .filter(|timer| timer.0 == dwell)
                    .map(|timer| timer.1)
                    .reduce(f64::min)
                    .unwrap_or(0.0)
            };
            match task.choices(mode).into_iter().map(wait).reduce(f64::min) {
                Some(wait) => (!timed).then_some(wait),
                None => Some(if timed { f64::INFINITY } else { 0.0 }),
            }
        };
        let holds = (0..model.modes.len()).map(hold).collect::<Option<_>>()?;
        let middle = Start::middle(model);
        let (starts, rates) = match task.aims.first() {
            Some(aim) => {
                let starts = aim
                    .orbit
                    .legs
                    .iter()
                    .map(|leg| Start { mode: leg.mode, state: leg.start.clone() });
                (starts.collect(), aim.meter_rates.clone())
            }
            None => {
                let values = model.graph.evaluate(&middle.state);
                let rate = |meter: usize| {
                    model.modes.iter().map(|m| values[m.meter_rates[meter].index()]).sum::<f64>()
                };
                (
                    vec![middle],
                    (0..model.meters.len())
                        .map(|meter| rate(meter) / model.modes.len() as f64)
                        .collect(),
                )
            }
        };
        let reference = Target::new(problem.objective.cost(&rates), problem.objective.size(&rates));
        let weight = |meter| problem.objective.slope(&rates, meter) / (reference.size * task.lap);
        let weights: Vec<f64> = (0..rates.len()).map(weight).collect();
        let choices: Vec<usize> =
            (0..model.modes.len()).flat_map(|mode| task.choices(mode)).collect();
        (weights.iter().all(|weight| weight.is_finite()) && !choices.is_empty()).then_some(())?;
        let clock = scales.clocks.first().copied();
        Some(Layout {
            problem,
            plant: Plant::rough(model, problem.plant.setup),
            lap: task.lap,
            clock,
            starts,
            reference,
            weights,
            holds,
            choices,
        })
    }

    /// Whether a switch changes nothing but the mode, at a fixed price.
    fn is_plain(&self, switch: usize) -> bool {
        let (model, switch) = (self.problem.model, &self.problem.model.switches[switch]);
        let is_fixed =
            switch.charges.iter().all(|charge| model.graph.as_constant(charge.1).is_some());
        let is_open = model
            .graph
            .inputs_of([switch.condition])
            .iter()
            .all(|&slot| slot == model.variables.len());
        is_fixed && is_open && switch.resets.is_empty() && self.holds[switch.to] == 0.0
    }

    /// With at most `most` moves in all.
    pub fn lattice(&self, task: &Task, most: f64) -> Option<Lattice> {
        let moving = &self.problem.scales.moving;
        let (phases, steps, budget) = match self.clock {
            Some((slot, period, _)) => {
                let count = PHASES[usize::from(moving.len() > 1)];
                let mut phases: Vec<f64> =
                    (0..=count).map(|phase| phase as f64 / count as f64).collect();
                // A step that straddled a jump of a tariff could not switch right at it.
                for jump in self.problem.jumps(slot).into_iter().map(|jump| jump / period) {
                    let nearest = (jump * count as f64).round() as usize;
                    if (1..count).contains(&nearest) {
                        phases[nearest] = jump;
                    }
                }
                (phases, count, task.problem.options.settings.clocked_moves)
            }
            None => {
                let stays = (task.lap / task.usual_stay(None)).round() as usize;
                let steps = STEPS_PER_STAY * stays.clamp(3, 12);
                (
                    vec![0.0, 1.0 / steps as f64],
                    steps,
                    task.problem.options.settings.unclocked_moves,
                )
            }
        };

        let tables = self.holds.iter().filter(|hold| hold.is_finite()).count()
            + self.choices.iter().filter(|&&switch| !self.is_plain(switch)).count();
        let nodes = (budget / steps as f64).min(most / (phases.len() - 1) as f64) / tables as f64;
        let nodes = nodes.portable_powf(1.0 / moving.len() as f64).clamp(2.0, MAX_NODES as f64);
        let axis = |&slot: &usize| {
            let ((mut low, mut high), span) = (task.ranges[slot], self.problem.scales.spans[slot]);
            if matches!(
                self.problem.model.variables[slot].kind,
                VariableKind::State { range: None }
            ) {
                let room = 0.5 * (high - low).max(span);
                (low, high) = (low - room, high + room);
            }
            let states = task.aims.iter().flat_map(|aim| &aim.stays).flat_map(|stay| &stay.states);
            let (from, to) = hull(states.map(|state| state[slot]));
            let room = (0.5 * (to - from)).max(0.01 * (high - low));
            let focus = Some(((from - room).max(low), (to + room).min(high)))
                .filter(|focus| focus.0 < focus.1);
            (low < high).then(|| {
                graded_axis(
                    (low, high),
                    focus.unwrap_or((low, high)),
                    FOCUSED_NODES,
                    nodes as usize,
                )
            })
        };
        let axes = moving.iter().map(axis).collect::<Option<_>>()?;
        Some(Lattice::new(axes, phases))
    }

    pub fn cost(&self, gains: &[f64]) -> f64 {
        self.weights.iter().zip(gains).map(|(weight, gain)| weight * gain).sum()
    }

    /// With a `push`, its inputs are held at those values, and each move has how far it goes past a
    /// limit in place of its cost.
    pub fn process(&self, task: &Task, lattice: &Lattice, push: Option<&Push>) -> Process {
        let (model, mover) = (self.problem.model, Mover::new(self, task, lattice, push));
        let stays = |mode: usize| match self.holds[mode].is_finite() {
            true => mover.moves(mode, None).into_iter().map(|step| step.0).collect(),
            false => Vec::new(),
        };
        let jump = |&index: &usize| {
            let switch = &model.switches[index];
            if !self.is_plain(index) {
                return Jump::Moves {
                    from: switch.from,
                    moves: mover.moves(switch.from, Some(index)),
                };
            }
            let charge = |&(meter, node): &(usize, Node)| {
                self.weights[meter] * model.graph.as_constant(node).unwrap_or(0.0)
            };
            let cost = switch.charges.iter().map(charge).sum::<f64>()
                + if task.is_switching_free { TOLL } else { 0.0 };
            Jump::Plain { from: switch.from, to: switch.to, cost: cost as f32 }
        };
        let (jumps, stays) =
            (self.choices.iter().map(jump).collect(), (0..model.modes.len()).map(stays).collect());
        Process { lattice: lattice.clone(), stays, jumps }
    }

    /// For each way of pushing each moving state up or down, the ends of the uncertain inputs that do it.
    pub fn pushes(&self, task: &Task) -> Vec<Push> {
        let (problem, model, moving) =
            (self.problem, self.problem.model, &self.problem.scales.moving);
        let mut inputs = hostile_inputs(task);
        inputs.retain(|input| {
            problem.has_limits() && !matches!(input.source, Source::Sensor | Source::Chance)
        });
        let on_cycle = task
            .aims
            .iter()
            .flat_map(|aim| &aim.stays)
            .flat_map(|stay| stay.states.iter().step_by(4));
        let states: Vec<&Vec<f64>> = on_cycle.chain([&self.starts[0].state]).collect();
        // Per moving state: how much faster it rises in all, in spans, when the input is high.
        let effects = |input: &Input| {
            let mut effects = vec![0.0; moving.len()];
            for (state, level) in states.iter().flat_map(|state| [(state, 1.0), (state, -1.0)]) {
                let mut state = [&state[..], &[0.0]].concat();
                state[input.slot] = input.at(level);
                let values = model.graph.evaluate(&state);
                for (effect, &slot) in effects.iter_mut().zip(moving) {
                    let rates = model.modes.iter().map(|mode| values[mode.rates[slot].index()]);
                    *effect += level * rates.filter(|rate| rate.is_finite()).sum::<f64>()
                        / problem.scales.spans[slot];
                }
            }
            effects
        };
        let effects: Vec<Vec<f64>> = inputs.iter().map(effects).collect();
        let mut pushes: Vec<Push> = Vec::new();
        for signs in (0..1 << moving.len()).filter(|_| !inputs.is_empty()) {
            let end = |(input, effects): (&Input, &Vec<f64>)| {
                let along = effects
                    .iter()
                    .enumerate()
                    .map(|(bit, effect)| if signs >> bit & 1 == 1 { *effect } else { -effect });
                (input.slot, input.at(along.sum::<f64>().signum()))
            };
            let push = inputs.iter().zip(&effects).map(end).collect();
            pushes.extend((!pushes.contains(&push)).then_some(push));
        }
        pushes
    }
}
