//! One lap of a walk as a nonlinear program, by single shooting: choose the start and the stays so
//! that the start is a fixed point of the Poincaré map, and the cost is least.

use super::closing::Aim;
use super::kinks::{Fence, kinks_of};
use super::periodic::{Guess, Orbit};
use super::shot::{Direction, Shooter, Shot};
use super::units::Units;
use crate::portable::Portable;
use crate::sim::scales::Scales;
use crate::synth::optimize::{Evaluation, Nlp, add_scaled};
use crate::synth::problem::Problem;
use crate::synth::settings::orbit::*;

/// The variables are the moving states, the clocks' phase if there are clocks, and the stays that
/// free switches end; each in units taken from the guess. The constraints are each leg's
/// margins, then one to close each state, and one on the period.
pub struct Shooting<'a, 'p> {
    shooter: &'a mut Shooter<'p>,
    pub current: Guess,
    pub units: Units,
    aim: Aim,
    /// The orbit that the units and the variables' zeros are taken from.
    base: &'a Orbit,
    /// The period that the clocks call for, or else the least one allowed.
    period: f64,
    is_clocked: bool,
    first_stay: usize,
    free_legs: Vec<usize>,
    /// The point that was run last, if that succeeded, and its legs.
    point: Option<Vec<f64>>,
    shots: Vec<Shot>,
    /// Its slots at the end, its meters' gains, and its period.
    totals: Vec<f64>,
}

impl<'a, 'p> Shooting<'a, 'p> {
    pub fn new(
        shooter: &'a mut Shooter<'p>,
        guess: &Guess,
        base: &'a Orbit,
        floor: f64,
        target: Option<f64>,
        aim: Aim,
    ) -> Self {
        let Problem { model, scales, .. } = shooter.problem;
        let is_free = |&leg: &usize| !model.switches[guess.walk[leg]].is_given;
        Shooting {
            shooter,
            current: guess.clone(),
            units: Units::of(base, scales),
            aim,
            base,
            period: target.unwrap_or(floor),
            is_clocked: target.is_some(),
            first_stay: scales.moving.len()
                + usize::from(target.is_some() && !guess.walk.is_empty()),
            free_legs: (0..guess.walk.len()).filter(is_free).collect(),
            point: None,
            shots: base.legs.iter().map(|leg| Shot::new(leg.mode, leg.switch)).collect(),
            totals: Vec::new(),
        }
    }

    pub fn start(&self) -> Vec<f64> {
        let stays =
            self.free_legs.iter().map(|&leg| self.current.stays[leg] / self.units.stays[leg]);
        std::iter::repeat_n(0.0, self.first_stay).chain(stays).collect()
    }

    /// The rounding error of an evaluation, in the variables' units.
    pub fn noise(&self) -> f64 {
        let slots = self.shooter.problem.scales.moving.iter().zip(&self.units.states);
        let start = &self.base.legs[0].start;
        slots
            .map(|(&slot, unit)| f64::EPSILON * start[slot].abs() / unit)
            .fold(1e-14, f64::max)
            .min(1e-6)
    }

    pub fn place(&mut self, point: &[f64]) {
        let (scales, base) = (&self.shooter.problem.scales, &self.base.legs[0].start);
        for ((&slot, unit), offset) in scales.moving.iter().zip(&self.units.states).zip(point) {
            self.current.state[slot] = base[slot] + unit * offset;
        }
        for phase in &point[scales.moving.len()..self.first_stay] {
            scales.clocks.iter().for_each(|clock| self.current.state[clock.0] = base[clock.0]);
            scales.advance_clocks(&mut self.current.state, self.units.time * phase);
        }
        for (&leg, stay) in self.free_legs.iter().zip(&point[self.first_stay..]) {
            self.current.stays[leg] = stay * self.units.stays[leg];
        }
    }

    /// Runs the lap, unless it has just been run.
    fn shoot(&mut self, point: &[f64]) -> Option<()> {
        let mut last = self.point.take();
        if last.as_deref() != Some(point) {
            self.place(point);
            let (slots, totals) = (self.base.swings.len(), &mut self.totals);
            self.current.state[..slots - 1].clone_into(totals);
            totals.push(self.current.first_dwell(&self.shooter.problem.scales));
            totals.resize(slots + self.shooter.sim.meters.len() + 1, 0.0);
            for (leg, shot) in self.shots.iter_mut().enumerate() {
                let stay = self.current.stays[leg].max(SHORTEST_STAY * self.units.stays[leg]);
                shot.fire(self.shooter, &totals[..slots], stay, &self.base.swings)?;
                totals[..slots].fill(0.0);
                add_scaled(1.0, &shot.outcome, totals);
            }
            point.clone_into(last.get_or_insert_default());
        }
        self.point = last;
        Some(())
    }

    /// Writes the derivatives of a leg's outcome and margins to `column`.
    fn leg_slopes(&mut self, leg: usize, by: Direction, unit: f64, column: &mut Vec<f64>) {
        let (shot, is_polish) = (&self.shots[leg], self.aim == Aim::Polish);
        // With one state a second run is as cheap as a variation, whose kernel would take longer to
        // compile than the whole search.
        let is_exact = is_polish || !self.shooter.problem.scales.is_scalar();
        if !is_exact || shot.exact_slopes(self.shooter, by, column).is_none() {
            let noise = self.noise();
            let step = if is_polish {
                noise.portable_cbrt().min(300.0 * noise.sqrt())
            } else {
                3.0 * noise.sqrt()
            };
            *column = shot.difference_slopes(
                self.shooter,
                (by, step * unit),
                is_polish,
                &self.base.swings,
            );
        }
    }

    /// Joins the legs' derivatives by the chain rule. Adds each margin's gradient to `margins`, and
    /// returns that of each of the totals; all in rows of `size`.
    fn chain_legs(&mut self, size: usize, margins: &mut [f64]) -> Vec<f64> {
        let Scales { moving, clocks, .. } = &self.shooter.problem.scales;
        let (slots, time) = (self.base.swings.len(), self.totals.len() - 1);
        let row = |index: usize| index * size..(index + 1) * size;
        // The totals' gradients before the leg, and after it.
        let [mut before, mut after] = [(); 2].map(|()| vec![0.0; self.totals.len() * size]);
        let mut directions = Vec::new();
        for (variable, (&slot, &unit)) in moving.iter().zip(&self.units.states).enumerate() {
            after[slot * size + variable] = unit;
            directions.push((Direction::Slot(slot), unit));
        }
        if !clocks.is_empty() && !self.current.walk.is_empty() {
            directions.push((Direction::Phase, self.units.time));
        }
        let (mut first, mut column, mut source) = (0, Vec::new(), vec![0.0; size]);
        for leg in 0..self.shots.len() {
            before.copy_from_slice(&after);
            after[..slots * size].fill(0.0);
            let own = self.free_legs.binary_search(&leg).ok();
            let stay = own.map(|_| (Direction::Stay, self.units.stays[leg]));
            for &(by, unit) in directions.iter().chain(&stay) {
                self.leg_slopes(leg, by, unit, &mut column);
                // The gradient of what the leg was differentiated by.
                match by {
                    Direction::Slot(slot) => source.copy_from_slice(&before[row(slot)]),
                    Direction::Phase => {
                        source.copy_from_slice(&before[row(time)]);
                        source[moving.len()..self.first_stay].fill(unit);
                    }
                    Direction::Stay => {
                        source.fill(0.0);
                        own.into_iter().for_each(|own| source[self.first_stay + own] = unit);
                    }
                }
                // Later stays have no effect yet.
                let source = &source[..size.min(self.first_stay + leg + 1)];
                for total in moving.iter().copied().chain(slots..=time) {
                    add_scaled(column[total], source, &mut after[row(total)]);
                }
                for (index, &slope) in column[time + 1..].iter().enumerate() {
                    add_scaled(slope, source, &mut margins[row(first + index)]);
                }
            }
            first += self.shots[leg].margins.len();
        }
        after
    }

    /// By how much each moving state misses its start, and the weight of that miss. It is taken per
    /// unit of time, or a vanishing lap would close trivially.
    fn gaps(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        let pace = self.base.period() / self.totals[self.totals.len() - 1];
        let slots = self.shooter.problem.scales.moving.iter().zip(&self.units.states);
        let start = &self.shots[0].leg.start;
        slots.map(move |(&slot, unit)| (slot, self.totals[slot] - start[slot], pace / unit))
    }
}

impl Nlp for Shooting<'_, '_> {
    fn must_stop(&self) -> bool {
        self.shooter.problem.watch.is_past(crate::synth::settings::TIME_SHARES.0)
    }

    fn evaluate(&mut self, point: &[f64], result: &mut Evaluation) -> bool {
        if self.shoot(point).is_none() {
            return false;
        }
        for shot in &self.shots {
            result.constraints.extend(&shot.margins);
            result.is_equality.extend(&shot.is_equality);
        }
        self.gaps().for_each(|(_, gap, weight)| result.push(weight * gap, true));
        let [gains @ .., period] = &self.totals[self.base.swings.len()..] else { return false };
        result.push((period - self.period) / self.units.time, self.is_clocked);
        result.cost = match self.aim {
            Aim::Close => 0.0,
            _ => self.shooter.problem.objective.cost(gains) / self.units.cost,
        };
        true
    }

    fn differentiate(&mut self, point: &[f64], slopes: &mut [f64]) {
        if point.is_empty() || self.shoot(point).is_none() {
            return;
        }
        let (problem, size) = (self.shooter.problem, point.len());
        let (moving, slots, time) =
            (&problem.scales.moving, self.base.swings.len(), self.totals.len() - 1);
        let row = |index: usize| index * size..(index + 1) * size;
        let after = self.chain_legs(size, &mut slopes[size..]);
        let first = 1 + self.shots.iter().map(|shot| shot.margins.len()).sum::<usize>();
        for (variable, (slot, gap, weight)) in self.gaps().enumerate() {
            let slopes = &mut slopes[row(first + variable)];
            add_scaled(weight, &after[row(slot)], slopes);
            add_scaled(-weight * gap / self.totals[time], &after[row(time)], slopes);
            slopes[variable] -= weight * self.units.states[variable];
        }
        add_scaled(
            1.0 / self.units.time,
            &after[row(time)],
            &mut slopes[row(first + moving.len())],
        );
        let gains = &self.totals[slots..time];
        for meter in (0..gains.len()).filter(|_| self.aim != Aim::Close) {
            let slope = problem.objective.slope(gains, meter) / self.units.cost;
            add_scaled(slope, &after[row(slots + meter)], &mut slopes[row(0)]);
        }
        self.shooter.algebra += slopes.len() as u64 / 20 + 10;
    }

    fn lower_bound(&self, variable: usize) -> f64 {
        if variable < self.first_stay { f64::NEG_INFINITY } else { 0.0 }
    }

    fn max_step(&self, variable: usize) -> f64 {
        let scales = &self.shooter.problem.scales;
        match self.units.states.get(variable) {
            Some(_) if self.current.walk.is_empty() => 1e3,
            Some(unit) => (scales.spans[scales.moving[variable]] / unit).max(3.0),
            None => 1.5,
        }
    }

    fn fence(&mut self, point: &[f64]) -> bool {
        if self.shoot(point).is_none() {
            return false;
        }
        for &leg in &self.free_legs {
            let shot = &mut self.shots[leg];
            let kinks = kinks_of(self.shooter.problem, self.current.walk[leg]);
            let near = Fence::near(&kinks, &shot.recording, &shot.leg.end, self.units.stays[leg]);
            if near.is_some_and(|near| shot.fence.is_none_or(|old| old.kink != near.kink)) {
                (shot.fence, self.point) = (near, None);
            }
        }
        self.point.is_none()
    }
}
