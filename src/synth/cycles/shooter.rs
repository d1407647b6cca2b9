//! Runs a plant in open loop, a stay at a time, and measures how well its conditions are met.

use super::orbit::Leg;
use crate::sim::{Event, Simulator, poly};
use crate::synth::optimize::Evaluation;
use crate::synth::problem::Problem;

/// A stay that needs more steps than this is not part of any cycle worth having.
const MAX_STEPS_PER_STAY: u64 = 2500;
/// A `within` with less margin than this is what times its switch.
const HELD: f64 = 1e-6;

pub struct Shooter<'p> {
    pub problem: &'p Problem<'p>,
    pub sim: Simulator<'p>,
    /// The margin that requirements must keep, beyond the user's.
    pub back_off: f64,
    /// If set, filled with what the run passes through.
    pub record: Option<Record>,
    lowest: Vec<f64>,
    sides: Vec<f64>,
}

#[derive(Default)]
pub struct Record {
    pub legs: Vec<Leg>,
    /// Per slot.
    pub extremes: Vec<(f64, f64)>,
    pub tightest: Option<(usize, usize, f64)>,
}

impl<'p> Shooter<'p> {
    pub fn new(problem: &'p Problem<'p>) -> Shooter<'p> {
        let mut sim = Simulator::new(problem.plant, None, 0, &problem.scales.spans);
        sim.enforces = false;
        Shooter { problem, sim, back_off: 0.0, record: None, lowest: Vec::new(), sides: Vec::new() }
    }

    /// Stays in the current mode for `stay`, or until `switch` fires if that is a given one, then
    /// takes the switch. Adds the stay's constraints to `result`; returns its length.
    pub fn leg(
        &mut self,
        stay: f64,
        switch: Option<usize>,
        result: &mut Evaluation,
    ) -> Option<f64> {
        let (mode, began) = (self.sim.mode, self.sim.time);
        let gauge = &self.problem.gauges[mode];
        let is_given = switch.is_some_and(|switch| self.problem.model.switches[switch].is_given);
        let start = self.record.is_some().then(|| self.sim.state().to_vec());
        let avoided = if is_given { &[][..] } else { &gauge.given[..] };
        let allowed = || gauge.allowed.iter().filter(move |part| Some(part.owner) == switch);
        let is_watched =
            !gauge.requirements.is_empty() || !avoided.is_empty() || allowed().next().is_some();

        self.lowest.clear();
        self.sides.clear();
        if is_watched {
            self.sim.look().ok()?;
            // An `==` is avoided by keeping to the side on which the stay begins.
            let side = |part| if gauge.margin(&self.sim, part, 0.0) > 0.0 { 1.0 } else { -1.0 };
            self.sides.extend(
                avoided.iter().map(|part| if part.is_equality { side(part) } else { -1.0 }),
            );
            self.lowest
                .extend(gauge.requirements.iter().map(|part| gauge.margin(&self.sim, part, 0.0)));
            self.lowest.extend(
                avoided
                    .iter()
                    .zip(&self.sides)
                    .map(|(part, side)| side * gauge.margin(&self.sim, part, 0.0)),
            );
        }
        let first_end = result.constraints.len();
        let mut push_ends = |sim: &Simulator, offset: f64, back_off: f64| {
            result.constraints.truncate(first_end);
            result.is_equality.truncate(first_end);
            gauge
                .requirements
                .iter()
                .for_each(|part| result.push(gauge.margin(sim, part, offset) - back_off, false));
            allowed()
                .for_each(|part| result.push(gauge.margin(sim, part, offset), part.is_equality));
        };
        if is_watched {
            push_ends(&self.sim, 0.0, self.back_off);
        }

        self.sim.set_firing(is_given);
        let until = began + if is_given { 1e6 * self.problem.scales.time } else { stay };
        let last_step = self.sim.counts.steps + MAX_STEPS_PER_STAY;
        loop {
            match self.sim.advance(until).ok()? {
                Event::Flowed if self.sim.counts.steps > last_step => return None,
                Event::Flowed => {
                    self.note_piece();
                    let parts = gauge.requirements.iter().map(|part| (part, 1.0));
                    let parts = parts.chain(avoided.iter().zip(self.sides.iter().copied()));
                    for ((part, side), lowest) in parts.zip(&mut self.lowest) {
                        *lowest = gauge.lowest(&self.sim, part, side, *lowest);
                    }
                    if is_watched && (is_given || self.sim.time >= until) {
                        push_ends(&self.sim, self.sim.length, self.back_off);
                    }
                }
                Event::Wrapped(_) => {}
                Event::Switched(fired) if Some(fired) == switch => break,
                Event::Reached if !is_given => break,
                Event::Switched(_) | Event::Reached => return None,
            }
        }
        let end = start.is_some().then(|| {
            if is_given { self.sim.before_switch.clone() } else { self.sim.state().to_vec() }
        });
        if let (Some(switch), false) = (switch, is_given) {
            self.sim.take(switch).ok()?;
        }
        let stay = self.sim.time - began;
        if let (Some(record), Some(start), Some(end)) = (&mut self.record, start, end) {
            let is_held = result.constraints[first_end..]
                .iter()
                .skip(gauge.requirements.len())
                .any(|m| m.abs() < HELD);
            record.legs.push(Leg { mode, start, end, stay, switch, is_held });
            for (part, &lowest) in gauge.requirements.iter().zip(&self.lowest) {
                if record.tightest.is_none_or(|tightest| lowest < tightest.2) {
                    record.tightest = Some((mode, part.owner, lowest));
                }
            }
        }
        self.lowest.iter().for_each(|lowest| result.push(lowest - self.back_off, false));
        Some(stay)
    }

    /// The least margin of each requirement over the last leg, which was in `mode`.
    pub fn requirement_margins(&self, mode: usize) -> &[f64] {
        &self.lowest[..self.problem.gauges[mode].requirements.len()]
    }

    fn note_piece(&mut self) {
        let Some(record) = &mut self.record else { return };
        record.extremes.resize(self.sim.state().len(), (f64::MAX, f64::MIN));
        for (slot, (low, high)) in record.extremes.iter_mut().enumerate() {
            for share in [0.0, 0.5, 1.0] {
                let value = poly::value(self.sim.series.row(slot), share * self.sim.length);
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
    }

    /// The slots at each of `times`, which ascend, when `mode` runs alone from `state`.
    pub fn states_at(
        &mut self,
        mode: usize,
        state: &[f64],
        times: impl IntoIterator<Item = f64>,
    ) -> Vec<Vec<f64>> {
        self.sim.restart(mode, state);
        self.sim.set_firing(false);
        let last_step = self.sim.counts.steps + 2 * MAX_STEPS_PER_STAY;
        let reach = |time: f64| {
            while self.sim.counts.steps < last_step
                && matches!(self.sim.advance(time), Ok(Event::Flowed | Event::Wrapped(_)))
            {
            }
            self.sim.state().to_vec()
        };
        times.into_iter().map(reach).collect()
    }
}
