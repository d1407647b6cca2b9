//! What proposers and refinement share: the cycles to aim at, the sizes that follow from them, and
//! the states that a logic must cope with.

use fastrand::Rng;

use super::orbit::{SwitchGraph, is_free_switching};
use super::policy::{Clause, Features, Frame, Kind, Loops, Policy, round_to};
use super::problem::Problem;
use super::settings::{BACK_OFF, BREAKPOINTS, CHANCE_REACH};
use super::survey::Survey;
use super::trace::Trace;
use crate::ir::{Enclosure, Interval, Tape};
use crate::model::VariableKind;
use crate::sim::Margin;
use crate::sim::Start;
use crate::sorting::Sort;

pub struct Task<'t> {
    pub problem: &'t Problem<'t>,
    pub graph: SwitchGraph<'t>,
    /// The best cycle for each setting of the constant states, and the problem that they solve.
    pub aims: Vec<Trace>,
    pub aims_problem: &'t Problem<'t>,
    pub frame: Frame<'t>,
    pub loops: Loops,
    /// The clock's period, or else a cycle's.
    pub lap: f64,
    /// Per slot: what the starts and the cycles cover, and that or else the declared range.
    pub hulls: Vec<(f64, f64)>,
    pub ranges: Vec<(f64, f64)>,
    /// Whether nothing discourages switching faster.
    pub is_switching_free: bool,
    /// Picks the random numbers of one attempt.
    pub depth: usize,
}

pub fn hull(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let finite = values.filter(|value| value.is_finite());
    finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

pub fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    values.order_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

impl<'t> Task<'t> {
    pub fn new(survey: &Survey<'t>, features: &'t Features, depth: usize) -> Task<'t> {
        let (problem, (aims_problem, orbits)) = (survey.catalog.problem, survey.aims());
        let (model, scales) = (problem.model, &problem.scales);
        let aims: Vec<Trace> =
            orbits.iter().map(|orbit| Trace::new(aims_problem, features, orbit)).collect();
        let periods = aims.iter().filter(|aim| !aim.is_rest()).map(|aim| aim.orbit.period());
        let lap =
            aims_problem.scales.common_period().or(median(periods)).unwrap_or(4.0 * scales.time);
        let safe = || aims.iter().filter(|aim| aim.orbit.is_feasible());
        let covered = |slot: usize| {
            let (low, high) = model.init_hull(slot);
            let states = safe().flat_map(|aim| &aim.stays).flat_map(|stay| &stay.states);
            hull(states.map(|state| state[slot]).chain([low, high]))
        };
        let hulls: Vec<_> = (0..model.variables.len()).map(covered).collect();
        let range = |(slot, &hull): (usize, &(f64, f64))| match model.variables[slot].kind {
            VariableKind::State { range: Some(range) } if model.can_change(slot) => range,
            VariableKind::Clock { period, .. } => (0.0, period),
            VariableKind::Disturbance { low, high, .. } | VariableKind::Param { low, high } => {
                (low, high)
            }
            VariableKind::SensorError { size } => (-size, size),
            _ => hull,
        };
        let ranges: Vec<_> = hulls.iter().enumerate().map(range).collect();
        let frame = frame(problem, features, &aims, &ranges, lap);
        Task {
            is_switching_free: aims.iter().any(|aim| is_free_switching(problem, &aim.orbit.walk())),
            loops: Loops::new(problem.plant, &frame),
            graph: SwitchGraph::new(model),
            problem,
            aims,
            aims_problem,
            frame,
            lap,
            hulls,
            ranges,
            depth,
        }
    }

    pub fn rng(&self, keys: &[usize]) -> Rng {
        self.problem.rng(&[&[usize::MAX - self.depth], keys].concat())
    }

    /// The mean stay in `mode` on the cycles, or with none in any mode.
    pub fn usual_stay(&self, mode: Option<usize>) -> f64 {
        let legs = self.aims.iter().filter(|aim| !aim.is_rest()).flat_map(|aim| &aim.orbit.legs);
        let stays = legs.filter(|leg| mode.is_none_or(|mode| leg.mode == mode)).map(|leg| leg.stay);
        let (count, total) = stays.fold((0.0, 0.0), |sum, stay| (sum.0 + 1.0, sum.1 + stay));
        match mode {
            _ if total > 1e-6 * count * self.lap => total / count,
            Some(_) => self.usual_stay(None),
            None => 0.25 * self.lap,
        }
    }

    /// The typical size of a slot's rate on the cycles.
    pub fn usual_speed(&self, slot: usize) -> Option<f64> {
        median(self.aims.iter().map(|aim| aim.speed(slot)))
    }

    /// The free switches out of `mode` that a guard may time. With a fixed sequence, those are its
    /// own and the ways into it.
    pub fn choices(&self, mode: usize) -> Vec<usize> {
        let is_own = |switch| self.legs().any(|leg| leg.switch == Some(switch));
        let is_open =
            self.problem.options.sequence.is_none() || self.legs().all(|l| l.mode != mode);
        let exits = self.problem.free_exits(mode);
        exits
            .filter(|&switch| !self.problem.is_self_timed(switch) && (is_open || is_own(switch)))
            .collect()
    }

    fn legs(&self) -> impl Iterator<Item = &super::orbit::Leg> {
        self.aims.iter().flat_map(|aim| &aim.orbit.legs)
    }

    /// Takes the switches of the cycles that their `within` times, such as a diode's turning off.
    pub fn bare_policy(&self) -> Policy {
        let is_used =
            |switch| self.aims.is_empty() || self.legs().any(|leg| leg.switch == Some(switch));
        let switches = 0..self.problem.model.switches.len();
        let timed =
            switches.filter(|&switch| self.problem.is_self_timed(switch) && is_used(switch));
        Policy { clauses: timed.map(Clause::always).collect() }
    }

    /// Leads from each mode that `policy` would never leave to one that the cycles or it use.
    pub fn add_routes(&self, policy: &mut Policy) {
        let (model, visited) = (self.problem.model, self.legs().map(|leg| leg.mode));
        let guarded = policy.clauses.iter().filter(|clause| !clause.tests.is_empty());
        let goals: Vec<usize> =
            visited.chain(guarded.map(|c| model.switches[c.switch].from)).collect();
        policy.add_routes(model, &self.graph, &goals);
    }

    /// A state off the plan, in any mode and at any phase: near the cycles and starts, or if
    /// `is_far` anywhere in the ranges. The constant states are those of `like`.
    pub fn scattered(&self, like: &[f64], is_far: bool, rng: &mut Rng) -> Start {
        let (scales, mut state) = (&self.aims_problem.scales, like[..self.hulls.len()].to_vec());
        for &slot in &scales.moving {
            let ((low, high), range) = (self.hulls[slot], self.ranges[slot]);
            let near = (range.0.max(1.5 * low - 0.5 * high), range.1.min(1.5 * high - 0.5 * low));
            let (low, high) = if is_far || near.0 >= near.1 { range } else { near };
            state[slot] = low + rng.f64() * (high - low);
        }
        scales.clocks.iter().for_each(|&(slot, period, _)| state[slot] = rng.f64() * period);
        let modes: Vec<usize> = self.graph.reachable_modes().collect();
        Start { mode: rng.choice(modes).unwrap_or(0), state }
    }
}

fn frame<'f>(
    problem: &Problem,
    features: &'f Features,
    aims: &[Trace],
    ranges: &[(f64, f64)],
    lap: f64,
) -> Frame<'f> {
    let (model, scales) = (problem.model, &problem.scales);
    let declared = |slot: usize| match model.variables.get(slot)?.kind {
        VariableKind::State { range } => range.filter(|_| model.can_change(slot)),
        _ => None,
    };
    // A state with no range can be anywhere, but guards need only make sense within reach,
    // which chance makes longer.
    let widened = |(slot, &(low, high)): (usize, &(f64, f64))| {
        let is_free = scales.moving.contains(&slot) && declared(slot).is_none();
        let reach = if model.is_random() { CHANCE_REACH } else { 2.0 };
        let room = if is_free { reach * (high - low).max(scales.spans[slot]) } else { 0.0 };
        Interval::new(low - room, high + room)
    };
    let mut inputs: Vec<Interval> =
        ranges.iter().enumerate().map(widened).chain([Interval::new(0.0, 1e3 * lap)]).collect();
    let tape = Tape::new(&model.graph, &features.nodes, &Vec::from_iter(0..inputs.len()));
    let [mut enclosure, mut on_entry] = [(); 2].map(|()| Enclosure::default());
    let dwell = std::mem::replace(&mut inputs[ranges.len()], Interval::new(0.0, 0.0));
    tape.enclose(&inputs, &mut on_entry);
    inputs[ranges.len()] = dwell;
    tape.enclose(&inputs, &mut enclosure);

    let start = [Start::middle(model).state, vec![0.0]].concat();
    let (middle, mut errors) = (features.at(&start), vec![0.0; features.list.len()]);
    for (slot, variable) in model.variables.iter().enumerate() {
        if let VariableKind::SensorError { size } = variable.kind {
            let mut misread = start.clone();
            misread[slot] = size;
            let shifts = features.at(&misread).into_iter().zip(&middle).map(|(a, b)| (a - b).abs());
            errors.iter_mut().zip(shifts).for_each(|(error, shift)| *error += shift.max(0.0));
        }
    }
    let mut frame = Frame {
        features,
        scales: Vec::new(),
        centres: Vec::new(),
        bounds: Vec::new(),
        on_entry: Vec::new(),
        limits: Vec::new(),
        errors,
        testable: Vec::new(),
        axes: Vec::new(),
    };
    for (index, feature) in features.list.iter().enumerate() {
        let extent = |aim: &Trace| hull(aim.stays.iter().flat_map(|s| &s.points).map(|p| p[index]));
        let enclosed = feature.slot.map_or(tape.value(index, &enclosure), |slot| inputs[slot]);
        let enclosed = Some(enclosed).filter(|enclosed| enclosed.is_finite());
        let span =
            feature.slot.map(|slot| scales.spans[slot]).or(enclosed.map(|e| 0.1 * e.width()));
        let span = span.filter(|&span| span > 0.0).unwrap_or(1.0);
        let swings = aims.iter().map(|aim| {
            let parts =
                if matches!(feature.kind, Kind::Clock { .. }) { aim.stays.len() } else { 1 };
            (extent(aim).1 - extent(aim).0) / parts as f64
        });
        let scale = median(swings.filter(|&swing| swing > 1e-7 * span)).unwrap_or(span);
        let centre = median(aims.iter().map(extent).map(|(low, high)| 0.5 * (low + high)));
        let centre = centre.or(median([middle[index]].into_iter())).unwrap_or(0.0);
        let reach = Interval::new(centre - 1e3 * scale, centre + 1e3 * scale);
        let Interval { low, high } = enclosed.unwrap_or(reach);
        let room = BACK_OFF / 3.0 * scale
            + match problem.options.margin {
                Some(Margin::Absolute(room)) => room,
                Some(Margin::Share(share)) => share * (high - low),
                None => 0.0,
            };
        let limits = feature.slot.and_then(declared).map(|(low, high)| {
            let resolution = BACK_OFF / 3.0 * scale;
            let overshoot = |limit| {
                aims.iter().map(|aim| aim.overshoot(index, limit, problem)).fold(0.0, f64::max)
            };
            let (low, high) = (low + overshoot(low), high - overshoot(high));
            (
                round_to(low + room, resolution, f64::ceil),
                round_to(high - room, resolution, f64::floor),
            )
        });
        frame.scales.push(scale);
        frame.centres.push(centre);
        frame.bounds.push((low, high));
        let entry = tape.value(index, &on_entry);
        let is_timer = model.graph.inputs_of([features.nodes[index]]).contains(&ranges.len());
        frame.on_entry.push(if is_timer && entry.is_finite() {
            (entry.low, entry.high)
        } else {
            (low, high)
        });
        frame.limits.push(limits.unwrap_or((f64::NEG_INFINITY, f64::INFINITY)));
        let matters = feature.slot.is_none_or(|slot| {
            let is_state = matches!(
                model.variables.get(slot).map(|v| v.kind),
                Some(VariableKind::State { .. })
            );
            !is_state || scales.moving.contains(&slot) || scales.constant.contains(&slot)
        });
        let is_idle_clock = matches!(feature.kind, Kind::Clock { .. })
            && scales.clocks.iter().all(|clock| Some(clock.0) != feature.slot);
        if feature.kind != Kind::Product && low < high && matters && !is_idle_clock {
            frame.testable.push(index);
            if let (Some(slot), Kind::Clock { .. } | Kind::Constant { .. }) =
                (feature.slot, feature.kind)
            {
                let even =
                    (1..BREAKPOINTS).map(|k| low + (high - low) * k as f64 / BREAKPOINTS as f64);
                frame.axes.push((index, problem.jumps(slot).into_iter().chain(even).collect()));
            }
        }
    }
    if frame.testable.is_empty() {
        frame
            .testable
            .extend((0..features.list.len()).filter(|&f| frame.bounds[f].0 < frame.bounds[f].1));
    }
    frame
}
