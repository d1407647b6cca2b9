//! The paper's function F: the cost of a window of a switching schedule, plus a penalty for how
//! far the window is from repeating.

use crate::sim::{Event, Simulator, Start};
use crate::sorting::Sort;
use crate::synth::orbit::Guess;
use crate::synth::problem::Problem;

/// Stands for the paper's infinity. It is finite so that the simplex can tell a near miss from a
/// far one.
pub const INFINITE: f64 = 1e30;
/// A state slower than this many spans per unit of the time scale is as good as at rest.
const AT_REST: f64 = 0.01;
const MAX_STEPS: u64 = 5000;

/// A point is a stay for each of `modes` but the last, then the window's two ends, all in units of
/// the plant's time scale. A stay that is not positive drops its mode.
pub struct Schedule<'a> {
    problem: &'a Problem<'a>,
    start: &'a Start,
    modes: &'a [usize],
    sim: Simulator<'a>,
}

pub struct Window {
    pub cost: f64,
    pub size: f64,
    /// The squared distance between the window's ends, as a share of the way travelled between
    /// them: otherwise a vanishing window repeats trivially.
    pub gap: f64,
    /// The window, read as a cycle.
    pub cycle: Guess,
}

impl<'a> Schedule<'a> {
    pub fn new(problem: &'a Problem<'a>, start: &'a Start, modes: &'a [usize]) -> Schedule<'a> {
        Schedule {
            problem,
            start,
            modes,
            sim: Simulator::new(problem.plant, None, start.mode, &start.state),
        }
    }

    /// The window, or by how much the point misses having one.
    pub fn run(&mut self, point: &[f64]) -> Result<Window, f64> {
        let (problem, unit) = (self.problem, self.problem.scales.time);
        let (stays, &[opens, closes]) = point.split_at(point.len() - 2) else { return Err(1.0) };
        if !(0.0..closes).contains(&opens) {
            return Err(1.0 + (opens - closes).max(-opens));
        }
        // What happens when: a mode to enter, or an end of the window.
        let mut agenda = vec![(opens, None), (closes, None)];
        let mut time = stays[0].max(0.0);
        for (index, &mode) in self.modes.iter().enumerate().skip(1) {
            let stay = stays.get(index).copied().unwrap_or(f64::INFINITY);
            if stay > 0.0 && time < closes {
                agenda.push((time, Some(mode)));
                time += stay;
            }
        }
        agenda.order_by(|a, b| a.0.total_cmp(&b.0));

        self.sim.restart(self.start.mode, &self.start.state);
        let last_step = self.sim.counts.steps + MAX_STEPS;
        let mut opening: Option<(usize, Vec<f64>, Vec<f64>)> = None;
        let mut switches: Vec<(usize, f64, Vec<f64>)> = Vec::new();
        let mut gap = 0.0;
        let mut travel = vec![0.0; self.start.state.len()];
        for (time, mode) in agenda {
            let mut note = |sim: &Simulator, switch| {
                switches.extend(opening.as_ref().map(|_| (switch, sim.time, sim.state().to_vec())))
            };
            self.sim.set_firing(true);
            loop {
                match self.sim.advance(time * unit) {
                    Ok(Event::Reached) => break,
                    Ok(Event::Switched(switch)) => note(&self.sim, switch),
                    Ok(Event::Wrapped(_)) => {}
                    Ok(Event::Flowed) if self.sim.counts.steps < last_step => {
                        for (slot, travel) in
                            travel.iter_mut().enumerate().filter(|_| opening.is_some())
                        {
                            *travel += (self.sim.state()[slot] - self.sim.series.start(slot)).abs();
                        }
                    }
                    _ => return Err(1.0 - self.sim.time / (closes * unit)),
                }
            }
            match mode {
                Some(mode) if mode != self.sim.mode => {
                    let (switch, miss) = self.enter(mode)?;
                    gap += miss * miss;
                    note(&self.sim, switch);
                }
                None if opening.is_none() => {
                    opening =
                        Some((self.sim.mode, self.sim.state().to_vec(), self.sim.meters.clone()))
                }
                _ => {}
            }
        }

        let (mode, state, meters) =
            opening.filter(|opening| opening.0 == self.sim.mode).ok_or(0.5)?;
        let gains: Vec<f64> =
            self.sim.meters.iter().zip(meters).map(|(end, start)| end - start).collect();
        let length = closes - opens;
        let way = |slot: usize| travel[slot] + AT_REST * length * problem.scales.spans[slot];
        let moved = |&slot: &usize| ((self.sim.state()[slot] - state[slot]) / way(slot)).powi(2);
        let drift: f64 = problem.scales.moving.iter().map(moved).sum();
        let slip = problem.scales.common_period().map_or(0.0, |period| {
            let laps = length * unit / period;
            laps - laps.round().max(1.0)
        });
        let cycle = match switches.last() {
            None => Guess {
                mode,
                walk: Vec::new(),
                stays: vec![problem.scales.common_period().unwrap_or(unit)],
                state,
            },
            Some((_, last_time, last_state)) => {
                let times = || switches.iter().map(|switch| switch.1);
                let entries = std::iter::once(last_time - length * unit).chain(times());
                let stays = times().zip(entries).map(|(end, start)| end - start).collect();
                Guess {
                    mode,
                    walk: switches.iter().map(|switch| switch.0).collect(),
                    stays,
                    state: last_state.clone(),
                }
            }
        };
        let (cost, size) = (problem.objective.cost(&gains), problem.objective.size(&gains));
        cost.is_finite()
            .then_some(Window { cost, size, gap: gap + drift + slip * slip, cycle })
            .ok_or(0.5)
    }

    /// Takes the declared switch to `mode`, if its over-approximation allows. Returns it, and by
    /// how much an `==` in that is missed, since no schedule could hit one exactly.
    fn enter(&mut self, mode: usize) -> Result<(usize, f64), f64> {
        let (from, switches) = (self.sim.mode, &self.problem.model.switches);
        let switch = switches
            .iter()
            .position(|s| (s.from, s.to, s.is_given) == (from, mode, false))
            .ok_or(1.0)?;
        let gauge = &self.problem.margins[from];
        let mut miss = 0.0;
        for part in gauge.allowed.iter().filter(|part| part.owner == switch) {
            self.sim.look().map_err(|_| 1.0)?;
            match gauge.margin(&self.sim, part, 0.0) {
                margin if part.is_equality => miss += margin.abs(),
                margin if margin < 0.0 => return Err(-margin),
                _ => {}
            }
        }
        self.sim.take(switch).map_err(|_| 1.0)?;
        Ok((switch, miss))
    }
}
