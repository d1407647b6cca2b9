//! The implicit step, for stiff modes and for points where a series does not exist, and the
//! choice between it and the Taylor step.
//!
//! Stiffness is found by trial: when a stay has taken many Taylor steps that barely move, an
//! implicit step several times as long is tried, and kept if it is accurate.

use super::dash::HUGE;
use super::expansion::Expansion;
use super::poly;
use super::radau::{self, Newton, STAGES, TABLEAU};
use super::series::ROUNDING;
use crate::portable::Portable;
use crate::sim::fault::Fault;
use crate::sim::simulator::Simulator;

/// The Taylor steps in one stay before the first trial, and between trials in a mode known stiff.
const FIRST_PATIENCE: usize = 32;
const STIFF_PATIENCE: usize = 6;
/// An implicit step must be this many Taylor steps long to be worth its cost.
const GAIN_TO_START: f64 = 6.0;
const GAIN_TO_GO_ON: f64 = 2.0;
/// The error estimate is that of a polynomial of lower degree, so it may be this much looser.
const LOOSENESS: f64 = 100.0;
const MAX_NEWTON_ITERATIONS: usize = 12;
/// A rate is huge if it would change its state this many times over within a step.
const FAST: f64 = 1e12;
/// A slot need not be known much better than the errors of the others let its rate be.
const DRIFT_SHARE: f64 = 0.01;

#[derive(Default)]
pub struct Stiffness {
    /// The next step's length, while steps are implicit.
    next_length: Option<f64>,
    /// The last Taylor step's length; zero if there was no series.
    explicit_length: f64,
    explicit_steps: usize,
    patience: Vec<usize>,
    is_stiff: Vec<bool>,
    work: Work,
}

#[derive(Default)]
struct Work {
    newton: Newton,
    jacobian: Vec<f64>,
    /// Per channel: its value and rate at the start, and how much each is blurred by state error.
    start: Vec<f64>,
    noise: Vec<f64>,
    /// Per slot: how much that blur in its rate moves it within the step that is being tried.
    drift: Vec<f64>,
    /// Per slot: its change at each stage.
    changes: Vec<[f64; STAGES]>,
    /// Per channel: its rate at each stage, or for a signal its value.
    samples: Vec<[f64; STAGES]>,
    residuals: Vec<[f64; STAGES]>,
    corrections: Vec<[f64; STAGES]>,
    /// Per slot: the correction that rounding alone can cause.
    floors: Vec<f64>,
    /// The last state tried at which a rate was not a number.
    undefined: Option<Vec<f64>>,
}

impl Stiffness {
    pub fn new(modes: usize, slots: usize) -> Stiffness {
        Stiffness {
            patience: vec![FIRST_PATIENCE + slots; modes],
            is_stiff: vec![false; modes],
            ..Stiffness::default()
        }
    }

    #[inline]
    pub fn is_implicit(&self) -> bool {
        self.next_length.is_some()
    }

    /// Counts a Taylor step, unless an implicit one is to be taken or tried now.
    #[inline]
    pub fn allows_plain_step(&mut self, mode: usize) -> bool {
        let allows = self.next_length.is_none() && self.explicit_steps + 1 < self.patience[mode];
        self.explicit_steps += usize::from(allows);
        allows
    }

    pub fn forget_step(&mut self) {
        (self.next_length, self.explicit_steps) = (None, 0);
    }
}

/// By how much to scale a step whose error was `error` times the tolerance.
fn rescale(error: f64) -> f64 {
    (0.8 * error.portable_powf(-1.0 / STAGES as f64)).clamp(0.1, 8.0)
}

impl Simulator<'_> {
    /// Fills `series` with a step of either kind and returns its length.
    #[inline]
    pub(in crate::sim) fn choose_step(&mut self, room: f64) -> Result<f64, Fault> {
        if let Some(length) = self.stiffness.next_length.take() {
            let shortest = GAIN_TO_GO_ON * self.stiffness.explicit_length;
            if shortest > 0.0
                && let Some(length) = self.implicit_step(length, shortest, room)?
            {
                return Ok(length);
            }
            self.stiffness.next_length = (shortest == 0.0).then_some(length);
        }
        let Some(length) = self.explicit_length(room)? else { return self.singular_step(room) };
        let stiffness = &mut self.stiffness;
        stiffness.next_length = None;
        stiffness.explicit_steps += 1;
        let is_due = stiffness.explicit_steps >= stiffness.patience[self.mode];
        if is_due && !(room > 2.0 * GAIN_TO_START * length && self.crawls(length)) {
            let stiffness = &mut self.stiffness;
            stiffness.explicit_steps -= stiffness.patience[self.mode] / 2;
        } else if is_due {
            (self.stiffness.explicit_steps, self.stiffness.explicit_length) = (0, length);
            let trial = GAIN_TO_START * length;
            let result = self.implicit_step(trial, trial, room)?;
            let Stiffness { patience, is_stiff, .. } = &mut self.stiffness;
            is_stiff[self.mode] |= result.is_some();
            patience[self.mode] = match result {
                Some(_) => STIFF_PATIENCE + self.slots / 4,
                None if is_stiff[self.mode] => patience[self.mode] + 2,
                None => 2 * patience[self.mode],
            };
            if let Some(length) = result {
                return Ok(length);
            }
            self.expand();
        }
        Ok(length)
    }

    /// Whether a Taylor step barely moves the state, as when stability rather than accuracy limits it.
    fn crawls(&self, length: f64) -> bool {
        let size = |slot: usize| self.inputs[slot].abs().max(self.span(slot)) + self.scale_floor();
        let slots = &self.dynamics.step().truncated_slots;
        !slots.is_empty()
            && slots
                .iter()
                .all(|&slot| poly::reach(self.series.row(slot), length) <= 0.02 * size(slot))
    }

    #[inline(never)]
    fn singular_step(&mut self, room: f64) -> Result<f64, Fault> {
        let guess = self.stiffness.next_length.unwrap_or(if self.length > 0.0 {
            self.length
        } else {
            room
        });
        self.stiffness.explicit_length = 0.0;
        let is_worth_trying = self.dashes.is_multiple_of(64);
        // Amid a dash these mostly fail, and take long to.
        for (guess, is_leap) in
            [(guess, false), (room, true)].into_iter().filter(|_| is_worth_trying)
        {
            // Beside a pole, Newton's corrections are so small that any step seems right.
            if !(is_leap && self.is_at_pole())
                && self.may_leap(guess.min(room))
                && let Some(length) = self.implicit_step(guess, 0.0, room)?
            {
                return Ok(length);
            }
        }
        self.dash(room).ok_or_else(|| {
            let undefined = self.stiffness.work.undefined.as_ref();
            let runaway = self.runaway();
            // An overflow is the state's fault, not that of the expression that met it.
            let is_modest = |state: &&Vec<f64>| state.iter().all(|value| value.abs() < HUGE);
            undefined
                .filter(is_modest)
                .and_then(|state| self.undefined_at(state))
                .unwrap_or(runaway)
        })
    }

    /// A very long implicit step damps every fast motion, also one that grows or swings, and turns the
    /// rounding in a huge rate into a huge change. So it must start where those have come to rest.
    fn may_leap(&mut self, length: f64) -> bool {
        let mut work = std::mem::take(&mut self.stiffness.work);
        self.linearize(&mut work);
        let entries = || self.dynamics.jacobian().pattern.iter().zip(&work.jacobian);
        let may = (0..self.dynamics.system.rates.len()).all(|channel| {
            let (value, rate) = (work.start[2 * channel], work.start[2 * channel + 1].abs());
            let own = entries().find(|it| *it.0 == (channel, channel)).map_or(0.0, |it| *it.1);
            let is_fast =
                (rate + work.noise[2 * channel + 1]) * length > FAST * (1.0 + value.abs());
            !is_fast || own < 0.0 && rate <= -own * 100.0 * self.allowance(channel, 0.0)
        });
        self.stiffness.work = work;
        may
    }

    /// An accurate step of at most `length`, unless it would be shorter than `shortest`.
    #[inline(never)]
    fn implicit_step(
        &mut self,
        length: f64,
        shortest: f64,
        room: f64,
    ) -> Result<Option<f64>, Fault> {
        let mut work = std::mem::take(&mut self.stiffness.work);
        self.linearize(&mut work);
        // Below this, shrinking further cannot help: accept a rough step across a branch point.
        let resolution = ROUNDING * self.time.max(1e-6 * length.min(room));
        let mut accepted = None;
        let (mut trial, mut wanted) = (length.min(room), length);
        for _ in 0..100 {
            let error = if self.collocate(&mut work, trial) {
                self.interpolate(&work, trial)
            } else {
                f64::MAX
            };
            let is_tiny = trial <= resolution;
            let safe = if error < f64::MAX { self.hazard_limit(trial) } else { trial };
            if error <= 1.0 || (is_tiny && error * self.implicit_tolerance() < 1e-3) {
                let next = if safe < trial {
                    2.0 * safe
                } else {
                    trial * rescale(error).max(if is_tiny { 2.0 } else { 0.5 })
                };
                self.stiffness.next_length =
                    Some(if trial == room { next.max(wanted) } else { next });
                accepted = Some(safe);
                break;
            }
            trial *= rescale(error).min(0.7);
            wanted = trial;
            if trial < shortest || is_tiny {
                break;
            }
        }
        self.stiffness.work = work;
        if accepted.is_some() {
            self.counts.implicit_steps += 1;
            self.check_roots()?;
        }
        Ok(accepted)
    }

    fn implicit_tolerance(&self) -> f64 {
        (LOOSENESS * self.plant.setup.tolerance).clamp(1e-11, 1e-3)
    }

    /// The error allowed in a slot that changes by `change` over the step.
    fn allowance(&self, slot: usize, change: f64) -> f64 {
        let scale = self.error_scale(slot).max(change.abs()).max(1e-3 * self.inputs[slot].abs());
        self.implicit_tolerance() * (scale + self.scale_floor()) + 1e-300
    }

    fn linearize(&mut self, work: &mut Work) {
        let jacobian = self.dynamics.jacobian();
        work.jacobian.resize(jacobian.pattern.len(), 0.0);
        jacobian.kernel.run(&self.inputs, &mut work.jacobian, &mut self.scratch);
        self.counts.evaluations += 1;
        work.jacobian.iter_mut().filter(|entry| !entry.is_finite()).for_each(|entry| *entry = 0.0);
        work.undefined = None;

        self.probe.clone_from(&self.inputs);
        self.evaluate_probe();
        work.start.clone_from(&self.values);
        for slot in self.dynamics.step().truncated_slots.iter().copied() {
            // Unequal factors, so that the shifts do not cancel in a difference of states.
            self.probe[slot] += self.allowance(slot, 0.0) * (0.3 + (slot as f64 * 0.618).fract());
        }
        for slot in (0..self.slots).filter(|&slot| self.dynamics.step().degrees[slot] == 1) {
            let lag = work.start[2 * slot + 1].abs() * self.coincidence();
            self.probe[slot] += ROUNDING * self.inputs[slot].abs() + lag;
        }
        self.evaluate_probe();
        work.noise.clear();
        work.noise.extend(self.values.iter().zip(&work.start).map(|(a, b)| (a - b).abs()));
    }

    /// Solves the collocation equations by simplified Newton iteration.
    fn collocate(&mut self, work: &mut Work, length: f64) -> bool {
        let (system, degrees) = (&self.dynamics.system, &self.dynamics.step().degrees);
        let pattern = &self.dynamics.jacobian().pattern;
        work.newton.factor(self.slots, pattern, &work.jacobian, length);
        work.drift.clear();
        work.drift.extend((0..self.slots).map(|slot| length * work.noise[2 * slot + 1]));
        for (&(row, _), entry) in pattern.iter().zip(&work.jacobian).filter(|it| it.0.0 == it.0.1) {
            work.drift[row] /= 1.0 + length * entry.abs();
        }
        let widest = (0..self.slots - 1).map(|slot| self.span(slot)).fold(0.0, f64::max);
        let most = self.implicit_tolerance() * widest / DRIFT_SHARE;
        work.drift.iter_mut().for_each(|drift| *drift = drift.min(most));
        work.samples.resize(system.channels(), [0.0; STAGES]);
        work.changes.clear();
        work.changes.extend((0..self.slots).map(|slot| {
            let known_rate = if degrees[slot] <= 1 { work.start[2 * slot + 1] } else { 0.0 };
            TABLEAU.nodes.map(|node| node * length * known_rate)
        }));
        let mut previous = f64::MAX;
        for _ in 0..MAX_NEWTON_ITERATIONS {
            if !self.sample_stages(work) {
                return false;
            }
            work.residuals.clear();
            work.residuals.extend(work.changes.iter().zip(&work.samples).map(
                |(changes, rates)| {
                    let slopes = radau::apply(&TABLEAU.to_slopes, changes);
                    std::array::from_fn(|stage| length * rates[stage] - slopes[stage])
                },
            ));
            work.newton.solve(&work.residuals, &mut work.corrections);
            let mut size = 0.0f64;
            for slot in (0..self.slots).filter(|&slot| degrees[slot] > 1) {
                let (changes, corrections) = (&mut work.changes[slot], &work.corrections[slot]);
                changes.iter_mut().zip(corrections).for_each(|(change, by)| *change += by);
                let total: f64 = corrections.iter().map(|by| by.abs()).sum();
                let allowance =
                    self.allowance(slot, changes[STAGES - 1]) + DRIFT_SHARE * work.drift[slot];
                let share = total / (STAGES as f64 * allowance);
                size = if share.is_nan() { f64::INFINITY } else { size.max(share) };
            }
            if size <= 0.05 || (size > 0.5 * previous && self.is_rounding(work, length)) {
                return true;
            }
            if size >= 2.0 * previous || size.is_infinite() {
                return false;
            }
            previous = size;
        }
        false
    }

    /// Whether the last correction is only the rounding of large terms that cancel in the rates.
    fn is_rounding(&self, work: &mut Work, length: f64) -> bool {
        let floors = &mut work.floors;
        floors.clear();
        floors.resize(self.slots, 0.0);
        for (&(row, column), entry) in self.dynamics.jacobian().pattern.iter().zip(&work.jacobian) {
            floors[row] += f64::EPSILON * length * (entry * self.inputs[column]).abs();
        }
        work.corrections.iter().zip(floors).enumerate().all(|(slot, (corrections, floor))| {
            let limit = floor.min(1e4 * self.allowance(slot, 0.0)) + self.allowance(slot, 0.0);
            corrections.iter().all(|by| by.abs() <= limit)
        })
    }

    fn sample_stages(&mut self, work: &mut Work) -> bool {
        let integrals = self.dynamics.system.rates.len();
        for stage in 0..STAGES {
            for (slot, changes) in work.changes.iter().enumerate() {
                self.probe[slot] = self.inputs[slot] + changes[stage];
            }
            self.evaluate_probe();
            for (channel, samples) in work.samples.iter_mut().enumerate() {
                samples[stage] = self.values[2 * channel + usize::from(channel < integrals)];
            }
            if work.samples[..integrals].iter().any(|samples| !samples[stage].is_finite()) {
                work.undefined = Some(self.probe.clone());
                return false;
            }
        }
        true
    }

    /// Writes each channel's polynomial and returns the largest error as a share of its allowance.
    fn interpolate(&mut self, work: &Work, length: f64) -> f64 {
        let integrals = self.dynamics.system.rates.len();
        let tolerance = self.implicit_tolerance();
        self.series.degrees = &self.dynamics.step().implicit_degrees;
        (self.series.measured, self.expansion) = (f64::NAN, Expansion::Stale);
        let mut worst = 0.0f64;
        for (channel, samples) in work.samples.iter().enumerate() {
            let (start, rate) = (work.start[2 * channel], work.start[2 * channel + 1]);
            self.series.row_mut(channel)[..2].copy_from_slice(&[start, rate]);
            if self.series.degrees[channel] <= 1 {
                continue;
            }
            let largest = |values: &[f64]| values.iter().fold(0.0f64, |most, v| most.max(v.abs()));
            let (changes, allowance) = if channel < self.slots {
                let changes = work.changes[channel];
                let unresolved =
                    4.0 * largest(&work.corrections[channel]) + DRIFT_SHARE * work.drift[channel];
                (changes, self.allowance(channel, changes[STAGES - 1]) + unresolved)
            } else if channel < integrals {
                // Radau's quadrature has twice the order of the polynomial that is judged here.
                let changes = radau::apply(&TABLEAU.to_values, &samples.map(|rate| rate * length));
                (
                    changes,
                    length * (10.0 * tolerance * largest(samples) + work.noise[2 * channel + 1]),
                )
            } else {
                let changes = samples.map(|value| value - start);
                let noise = work.noise[2 * channel] + 4.0 * ROUNDING * start.abs();
                (changes, tolerance * largest(&changes) + 4.0 * noise)
            };
            let coefficients = radau::apply(&TABLEAU.to_coefficients, &changes);
            let mut power = 1.0;
            for (k, coefficient) in coefficients.into_iter().enumerate() {
                power /= length;
                self.series.row_mut(channel)[k + 1] =
                    if coefficient == 0.0 { 0.0 } else { coefficient * power };
            }
            // The highest Chebyshev coefficient: what a polynomial one degree lower would miss.
            let error = coefficients[STAGES - 1].abs() / f64::from(1 << (2 * STAGES - 1));
            worst = worst.max(error / (allowance + 1e-300));
            if channel < integrals && !self.series.row(channel).iter().all(|c| c.is_finite()) {
                return f64::MAX;
            }
        }
        worst.min(f64::MAX)
    }
}
