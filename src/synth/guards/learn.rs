//! Clauses that hold at given switching points and at no other point of the cycles.

use nalgebra::{DMatrix, DVector};

use super::design::{Clause, Frame, Plane, Window};
use super::features::Kind;
use super::rules::SHAKE;
use super::tilt::{Tilt, simplified};
use super::trace::Traces;
use crate::synth::problem::Problem;

/// A negative example may be this deep inside a clause, in units of a lap's swing.
const GRACE: f64 = 2e-3;
/// A fitted threshold may change a stay by this share. The cost is flat at its optimum,
/// so the loss is of the order of the square.
const FIT_ERROR: f64 = 0.04;
const MAX_SIDES: usize = 3;

pub struct Learner<'a> {
    pub problem: &'a Problem<'a>,
    pub frame: &'a Frame<'a>,
    pub traces: &'a Traces,
}

/// Choices that do not change the cycle.
#[derive(Clone, Copy)]
pub struct Style {
    /// How far a clock window reaches into the time that the cycle spends in other modes.
    pub linger: f64,
    /// How many sample times early a sampled controller's guards hold.
    pub advance: f64,
    /// Whether a mode that a lap visits several times has all its states shared out among the
    /// visits, by which is nearest, rather than only a box around each.
    pub partitions: bool,
}

impl Learner<'_> {
    /// The clauses for one leg of `orbits`, which share a walk, and how many negatives they fail
    /// to exclude. Several orbits get one threshold as a function of their constant states.
    pub fn clauses(
        &self,
        orbits: &[usize],
        leg: usize,
        tilt: &Tilt,
        style: Style,
    ) -> (Vec<Clause>, usize) {
        let middle = orbits[orbits.len() / 2];
        let (orbit, trace) = (&self.traces.orbits[middle], &self.traces.legs[middle][leg]);
        let Some(switch) = orbit.legs[leg].switch else { return (Vec::new(), 0) };
        let positives: Vec<&[f64]> =
            orbits.iter().map(|&orbit| self.traces.legs[orbit][leg].exit()).collect();
        let mut clause = Clause { purpose: Some(trace.exit().to_vec()), ..Clause::always(switch) };
        let mut grace = GRACE;
        let speed_on = |orbit: usize| -> f64 {
            let velocity = &self.traces.legs[orbit][leg].exit_velocity;
            tilt.iter().map(|&(f, weight)| weight * velocity[f] / self.frame.scales[f]).sum()
        };
        let speed = speed_on(middle);
        if !tilt.is_empty() {
            let weights = tilt.iter().map(|&(f, weight)| (f, weight * speed.signum())).collect();
            let mut plane =
                Plane { is_pinned: true, ..Plane::new(weights, trace.exit(), 0.0, 1.0) };
            // A miss matters by how much it changes the stay.
            let leverage = |&orbit: &usize| {
                let legs = &self.traces.orbits[orbit].legs;
                let stay = legs[leg]
                    .stay
                    .max(0.1 * self.traces.orbits[orbit].period() / legs.len() as f64);
                (1.0 / (speed_on(orbit).abs() * stay)).clamp(0.5, 6.0)
            };
            let leverages: Vec<f64> = orbits.iter().map(leverage).collect();
            let (error, values) = self.fit(&mut plane, &positives, &leverages);
            if error > FIT_ERROR && orbits.len() > 1 {
                return self.split(orbits, &positives, &values, |part| {
                    self.clauses(part, leg, tilt, style)
                });
            }
            // Where `within` times the switch, the guard must already hold.
            let early = if orbit.legs[leg].is_held { 0.5 * GRACE + error } else { 0.0 };
            let early = early
                + style.advance * speed.abs() * self.problem.options.run.sample_time.unwrap_or(0.0);
            let early = early + if orbit.touches_a_limit() { 2.0 * SHAKE } else { 0.0 };
            plane.offset -= early;
            grace += 1.5 * error + early;
            clause.planes.push(plane);
        }
        self.confine(&mut clause, middle, leg, style, grace);
        let conflicts = self.add_sides(&mut clause, &positives, grace, |_| true);
        (vec![clause], conflicts)
    }

    /// Further clauses for one leg, each through one of `planes`.
    pub fn through(&self, orbit: usize, leg: usize, planes: &[Plane], style: Style) -> Vec<Clause> {
        let Some(switch) = self.traces.orbits[orbit].legs[leg].switch else { return Vec::new() };
        let learn = |plane: &Plane| {
            let mut clause = Clause { planes: vec![plane.clone()], ..Clause::always(switch) };
            self.confine(&mut clause, orbit, leg, style, GRACE);
            (self.add_sides(&mut clause, &[&plane.pivot], GRACE, |_| true) == 0).then_some(clause)
        };
        planes.iter().filter_map(learn).collect()
    }

    /// Learns the two sides of the largest jump in `values` apart, or else two halves.
    fn split(
        &self,
        orbits: &[usize],
        positives: &[&[f64]],
        values: &[f64],
        learn: impl Fn(&[usize]) -> (Vec<Clause>, usize),
    ) -> (Vec<Clause>, usize) {
        let jump = |at: &usize| (values[*at] - values[at - 1]).abs();
        let total: f64 = (1..values.len()).map(|at| jump(&at)).sum();
        let largest = (1..values.len()).max_by(|a, b| jump(a).total_cmp(&jump(b)));
        let (left, right) = orbits
            .split_at(largest.filter(|at| jump(at) > 0.3 * total).unwrap_or(orbits.len() / 2));
        let (below, above) = (positives[left.len() - 1], positives[left.len()]);
        let (mut left, mut right) = (learn(left), learn(right));
        // The two must not overlap, or the earlier threshold would win on both sides.
        let is_border = |&&f: &&usize| self.is_constant_state(f) && below[f] < above[f];
        if let [&f] = self.frame.testable.iter().filter(is_border).collect::<Vec<_>>()[..] {
            let gap = (above[f] - below[f]) / self.frame.scales[f];
            for (clauses, side) in [(&mut left.0, -1.0), (&mut right.0, 1.0)] {
                let border = Plane::new(vec![(f, side)], below, (0.5 * side - 0.05) * gap, gap);
                clauses.iter_mut().for_each(|clause| clause.planes.push(border.clone()));
            }
        }
        ([left.0, right.0].concat(), left.1 + right.1)
    }

    /// Whether a feature is a state that never changes, or a curve in one.
    pub fn is_constant_state(&self, feature: usize) -> bool {
        self.frame.features.list[feature].slot.is_some() && self.is_fixed(feature)
    }

    /// Whether a feature may be constant along a cycle.
    fn is_fixed(&self, feature: usize) -> bool {
        self.frame.features.list[feature]
            .slot
            .is_none_or(|slot| self.problem.scales.constant.contains(&slot))
    }

    /// Adds the fewest terms in the constant states that bring `plane` near all `positives`, by
    /// least squares. Returns the largest miss, and each positive's depth before the fit.
    fn fit(&self, plane: &mut Plane, positives: &[&[f64]], leverages: &[f64]) -> (f64, Vec<f64>) {
        let values: Vec<f64> =
            positives.iter().map(|point| plane.depth(point, self.frame)).collect();
        let list = &self.frame.features.list;
        let degree_of = |f: usize| match list[f].kind {
            Kind::Curve { degree } => degree,
            Kind::Constant => 1,
            Kind::Moving | Kind::Clock { .. } => usize::MAX,
        };

        let varies = |f: usize| positives.iter().any(|point| point[f] != positives[0][f]);
        let (base, mut least) = (plane.clone(), f64::INFINITY);
        for degree in 0..=3 {
            let basis: Vec<usize> = (0..list.len())
                .filter(|&f| degree_of(f) <= degree && self.is_fixed(f) && varies(f))
                .collect();
            let column = |point: &[f64], j: usize| {
                basis.get(j).map_or(1.0, |&f| (point[f] - base.pivot[f]) / self.frame.scales[f])
            };
            let matrix = DMatrix::from_fn(positives.len(), basis.len() + 1, |i, j| {
                leverages[i] * column(positives[i], j)
            });
            let is_solvable = matrix.iter().chain(&values).all(|v| v.is_finite())
                && (degree == 0 || positives.len() > basis.len() + 1);
            let target = DVector::from_fn(values.len(), |i, _| leverages[i] * values[i]);
            let Some(Ok(fit)) =
                is_solvable.then(|| matrix.clone().svd(true, true).solve(&target, 1e-9))
            else {
                break;
            };
            let error = (&matrix * &fit - target).amax();
            if error < 0.5 * least {
                (*plane, least) = (base.clone(), error);
                plane.weights.extend(basis.iter().zip(&fit).map(|(&f, slope)| (f, -slope)));
                plane.offset = fit[basis.len()];
            }
            if least <= 0.25 * FIT_ERROR {
                break;
            }
        }
        (least, values)
    }

    fn conflicts(&self, clause: &Clause, grace: f64) -> Vec<&[f64]> {
        let negatives = self.traces.negatives[clause.switch].iter();
        negatives
            .filter(|point| clause.depth(point, self.frame) > grace)
            .map(Vec::as_slice)
            .collect()
    }

    /// Keeps a clause to its own leg, where other legs share the mode.
    fn confine(&self, clause: &mut Clause, orbit: usize, leg: usize, style: Style, grace: f64) {
        if !self.problem.scales.clocks.is_empty() {
            return self.add_window(clause, orbit, leg, style, grace);
        }
        let (legs, traces, frame) =
            (&self.traces.orbits[orbit].legs, &self.traces.legs[orbit], self.frame);
        let here = traces[leg].exit();
        for other in (0..legs.len())
            .filter(|&other| style.partitions && other != leg && legs[other].mode == legs[leg].mode)
        {
            let there = traces[other].exit();
            let normal = simplified(
                frame
                    .testable
                    .iter()
                    .map(|&f| (f, (here[f] - there[f]) / frame.scales[f]))
                    .collect(),
            );
            let mut border = Plane::new(normal, here, 0.0, 0.5);
            border.offset = 0.5 * border.depth(there, frame);
            clause.planes.extend((!border.weights.is_empty()).then_some(border));
        }
    }

    /// Confines a clause to the phases around its switch, if it needs that. The windows of one
    /// mode tile the clock's period, so that no phase is left without a guard.
    fn add_window(&self, clause: &mut Clause, orbit: usize, leg: usize, style: Style, grace: f64) {
        let Some((clock, period)) = self.frame.clock() else { return };
        let reads_clock =
            clause.planes.iter().any(|plane| plane.weights.iter().any(|term| term.0 == clock));
        if !reads_clock && self.conflicts(clause, grace).is_empty() {
            return;
        }
        let (legs, trace) = (&self.traces.orbits[orbit].legs, &self.traces.legs[orbit][leg]);
        let rate = trace.exit_velocity[clock];
        let time_away = |step: usize| -> f64 {
            let others = (1..legs.len()).map(|k| &legs[(leg + k * step) % legs.len()]);
            others.take_while(|other| other.mode != legs[leg].mode).map(|other| other.stay).sum()
        };
        let after = (rate * style.linger * time_away(1)).clamp(0.01 * period, 0.9 * period);
        let before = (rate * (legs[leg].stay + (1.0 - style.linger) * time_away(legs.len() - 1)))
            .min(period - after);
        let mut window = Window { clock, period, anchor: trace.exit()[clock], before, after };
        clause.window = Some(window);
        let phases: Vec<f64> =
            self.conflicts(clause, grace).iter().map(|point| window.phase(point)).collect();
        for phase in phases.into_iter().filter(|phase| phase.abs() > 0.01 * period) {
            let edge = if phase < 0.0 { &mut window.before } else { &mut window.after };
            *edge = edge.min(0.7 * phase.abs());
        }
        clause.window = Some(window);
    }

    /// Adds thresholds on the features that `is_open` accepts until the clause excludes every
    /// negative, each halfway to the nearest one that it excludes. Returns how many remain.
    pub fn add_sides(
        &self,
        clause: &mut Clause,
        positives: &[&[f64]],
        grace: f64,
        is_open: impl Fn(usize) -> bool,
    ) -> usize {
        let frame = self.frame;
        for _ in 0..MAX_SIDES {
            let conflicts = self.conflicts(clause, grace);
            let Some(&first) = conflicts.first() else { return 0 };
            let is_windowed = |f: usize| clause.window.is_some_and(|window| window.clock == f);
            let features: Vec<usize> =
                frame.testable.iter().copied().filter(|&f| is_open(f) && !is_windowed(f)).collect();
            let mut directions: Vec<Tilt> =
                features.iter().flat_map(|&f| [vec![(f, 1.0)], vec![(f, -1.0)]]).collect();
            directions.push(simplified(
                features
                    .iter()
                    .map(|&f| (f, (positives[0][f] - first[f]) / frame.scales[f]))
                    .collect(),
            ));
            let side = |direction: Tilt| {
                let is_fixed = direction.iter().all(|term| self.is_constant_state(term.0));
                let mut plane = Plane::new(direction, positives[0], 0.0, 1.0);
                let edge = positives
                    .iter()
                    .map(|point| plane.depth(point, frame))
                    .fold(f64::MAX, f64::min);
                let gaps = conflicts.iter().map(|point| edge - plane.depth(point, frame));
                let gaps: Vec<f64> =
                    gaps.filter(|&gap| gap > if is_fixed { 0.0 } else { 0.05 }).collect();
                let gap = gaps.iter().copied().reduce(f64::min)?;
                (plane.offset, plane.reach) = (edge - 0.5 * gap, gap);
                // Excluding more comes first; then a constant, a single feature, a wide gap.
                Some(((gaps.len(), is_fixed, plane.weights.len() == 1, gap), plane))
            };
            let best = directions
                .into_iter()
                .filter_map(side)
                .max_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(std::cmp::Ordering::Equal));
            let Some((_, plane)) = best else { break };
            clause.planes.push(plane);
        }
        self.conflicts(clause, grace).len()
    }
}
