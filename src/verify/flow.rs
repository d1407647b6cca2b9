//! Carries a set of states through one step of an ODE, whatever its inputs do.
//!
//! A Picard iteration bounds the whole step. The centre then follows its Taylor series with a
//! remainder, and the rest of the set the mean value theorem (Lohner, 1987), as a zonotope (Girard,
//! HSCC 2005). Where the rates are not smooth, each side moves at the worst rate that it meets
//! (Müller, *Math. Z.* 26, 1927), which also covers sliding.

use crate::ir::{Enclosure, Interval, Series, TAYLOR_ORDER, Tape};
use crate::sorting::Sort;

const PICARD_ROUNDS: usize = 4;
/// The most generators for each axis. Beyond that, the smaller half becomes a box.
const MOST_GENERATORS: usize = 24;
/// The largest norm of the step times the Jacobian, and the last term of its exponential that counts.
const LARGEST_NORM: f64 = 0.6;
const LAST_TERM: f64 = 1e-8;
/// Covers the rounding in a short sum of products of floats, relative to the sum of their sizes.
const ROUNDING: f64 = 1e-14;

/// The states that lie both in a box and in a zonotope.
#[derive(Clone)]
pub struct Set {
    /// The axes, and then the inputs.
    pub sides: Vec<Interval>,
    centre: Vec<f64>,
    /// One after another.
    generators: Vec<f64>,
}

/// What holds throughout a step, for the set and for its centre.
pub struct Bounds {
    pub around: Vec<Interval>,
    pub rates: Vec<Interval>,
}

fn radius_about(side: Interval, centre: f64) -> f64 {
    (side - Interval::point(centre)).magnitude()
}

fn rounded_up(sum: f64) -> f64 {
    if sum == 0.0 { 0.0 } else { sum * (1.0 + 100.0 * ROUNDING) + f64::MIN_POSITIVE }
}

impl Set {
    pub fn new(sides: Vec<Interval>, axes: usize) -> Set {
        let centre: Vec<f64> = sides[..axes].iter().map(|side| side.middle()).collect();
        let radii: Vec<f64> =
            sides.iter().zip(&centre).map(|(&side, &it)| radius_about(side, it)).collect();
        let mut set = Set { sides, centre, generators: Vec::new() };
        set.widen(&radii);
        set
    }

    fn widen(&mut self, radii: &[f64]) {
        for (axis, &radius) in radii.iter().enumerate().filter(|it| *it.1 != 0.0) {
            self.generators
                .extend((0..radii.len()).map(|it| if it == axis { radius } else { 0.0 }));
        }
    }

    /// The radii of the box round these generators.
    fn radii(&self, generators: &[f64]) -> Vec<f64> {
        let axes = self.centre.len();
        let radius = |axis: usize| generators.chunks_exact(axes).map(|it| it[axis].abs()).sum();
        (0..axes).map(|axis| rounded_up(radius(axis))).collect()
    }

    fn thin_out(&mut self, spans: &[f64]) {
        let axes = self.centre.len();
        if self.generators.len() > MOST_GENERATORS * axes * axes {
            let size = |generator: &[f64]| {
                generator.iter().zip(spans).map(|(g, s)| g.abs() / s).sum::<f64>()
            };
            let mut sorted: Vec<&[f64]> = self.generators.chunks(axes).collect();
            sorted.order_by(|a, b| size(b).total_cmp(&size(a)));
            let (large, small) = sorted.split_at(sorted.len() / 2);
            let (kept, radii) = (large.concat(), self.radii(&small.concat()));
            self.generators = kept;
            self.widen(&radii);
        }
    }

    /// Keeps only what lies in `sides`. The zonotope is given up once it is much the wider.
    pub fn shrink(&mut self, sides: Vec<Interval>) {
        let radii = self.radii(&self.generators);
        let is_loose = |((side, &centre), &radius): ((&Interval, &f64), &f64)| {
            side.width() < 1.4 * radius && radius > 1e-12 * centre.abs()
        };
        match sides.iter().zip(&self.centre).zip(&radii).any(is_loose) {
            true => *self = Set::new(sides, self.centre.len()),
            false => self.sides = sides,
        }
    }
}

/// `sides` after any time in `times` at these rates.
pub fn moved(sides: &[Interval], rates: &[Interval], times: Interval) -> Vec<Interval> {
    let way = |rate: Interval| match rate {
        // Most calls are of this kind, and a product with a zero end is slow.
        _ if times.low == 0.0 && rate.is_finite() => {
            let end = |rate: f64| if rate > 0.0 { (rate * times.high).next_up() } else { 0.0 };
            Interval::new(-end(-rate.low), end(rate.high))
        }
        _ => times * rate,
    };
    let mut sides = sides.to_vec();
    sides.iter_mut().zip(rates).for_each(|(side, &rate)| *side = *side + way(rate));
    sides
}

pub struct Flow<'a> {
    tape: &'a Tape,
    spans: &'a [f64],
    found: Enclosure,
    series: Series,
    /// In operations on intervals.
    pub work: usize,
}

impl<'a> Flow<'a> {
    pub fn new(tape: &'a Tape, spans: &'a [f64]) -> Flow<'a> {
        Flow { tape, spans, found: Enclosure::default(), series: Series::default(), work: 0 }
    }

    /// `None` if a rate may be undefined.
    pub fn rates(&mut self, sides: &[Interval]) -> Option<Vec<Interval>> {
        self.work += self.tape.step_count() + 10;
        self.tape.enclose(sides, &mut self.found);
        let rates: Vec<Interval> =
            (0..self.spans.len()).map(|it| self.tape.value(it, &self.found)).collect();
        (self.tape.is_defined(&mut self.found) && rates.iter().all(|it| it.is_finite()))
            .then_some(rates)
    }

    /// `None` if a step of this length cannot be bounded.
    pub fn bounds(&mut self, set: &Set, length: f64) -> Option<Bounds> {
        let (mut from, times) = (set.sides.clone(), Interval::new(0.0, length));
        from.iter_mut()
            .zip(&set.centre)
            .for_each(|(side, &it)| *side = side.hull(Interval::point(it)));
        let mut reached = moved(&from, &self.rates(&from)?, times);
        for _ in 0..PICARD_ROUNDS {
            let mut around = reached;
            for ((side, start), span) in around.iter_mut().zip(&from).zip(self.spans) {
                let growth = side.width() - start.width();
                let margin = 0.15 * growth + 1e-14 * (span + side.magnitude());
                *side = *side + Interval::new(-margin, margin);
            }
            let rates = self.rates(&around)?;
            reached = moved(&from, &rates, times);
            let is_inside = |axis: usize| {
                around[axis].low < reached[axis].low && reached[axis].high < around[axis].high
            };
            if (0..rates.len()).all(is_inside) {
                return Some(Bounds { around, rates });
            }
        }
        None
    }

    /// The set after the step of the last [`Flow::bounds`]. `None` if that would add more than
    /// `tolerance` spans to it that a shorter step would not.
    pub fn advance(
        &mut self,
        set: &Set,
        length: f64,
        bounds: &Bounds,
        tolerance: f64,
    ) -> Option<Set> {
        let axes = self.spans.len();
        let has_inputs = (axes..set.sides.len()).any(|input| self.tape.reads(input));
        let is_smooth = self.tape.fix_branches(&self.found, &mut self.series)
            && self
                .tape
                .differentiate(if has_inputs { set.sides.len() } else { axes }, &mut self.found);
        let smooth = is_smooth.then(|| self.smoothly(set, length, bounds, tolerance)).flatten();
        if let Some(mut next) = smooth {
            let outer = match has_inputs {
                true => self.side_by_side(set, length, bounds),
                false => moved(&set.sides, &bounds.rates, Interval::point(length)),
            };
            next.shrink(next.sides.iter().zip(outer).map(|(own, outer)| own.meet(outer)).collect());
            return Some(next);
        }
        let now = self.rates(&set.sides)?;
        let waste = |axis: usize| {
            length * (bounds.rates[axis].width() - now[axis].width()) / self.spans[axis]
        };
        (tolerance == f64::INFINITY
            || !is_smooth && (0..axes).all(|axis| waste(axis) <= 0.3 * tolerance))
        .then(|| Set::new(self.side_by_side(set, length, bounds), axes))
    }

    /// Per axis, the ends of `walls` that a step cannot pass, since the rate just beyond points back
    /// (Nagumo, 1942). A state that only decays towards a limit needs this.
    pub fn fences(
        &mut self,
        set: &Set,
        bounds: &Bounds,
        walls: &[Interval],
    ) -> Vec<(usize, Interval)> {
        let mut fences = Vec::new();
        for (axis, wall) in walls.iter().enumerate() {
            let (start, around, Interval { low, high }) =
                (set.sides[axis], bounds.around[axis], *wall);
            let thickness = 1e-12 * (self.spans[axis] + around.magnitude());
            let mut rate_in = |slab: Interval| {
                let sides = [&bounds.around[..axis], &[slab], &bounds.around[axis + 1..]].concat();
                self.rates(&sides).map_or(Interval::ENTIRE, |rates| rates[axis])
            };
            if around.low < low
                && low <= start.low
                && rate_in(Interval::new(low - thickness, low)).low >= 0.0
            {
                fences.push((axis, Interval::new(low, f64::INFINITY)));
            }
            if start.high <= high
                && high < around.high
                && rate_in(Interval::new(high, high + thickness)).high <= 0.0
            {
                fences.push((axis, Interval::new(f64::NEG_INFINITY, high)));
            }
        }
        fences
    }

    fn side_by_side(&mut self, set: &Set, length: f64, bounds: &Bounds) -> Vec<Interval> {
        let mut sides = set.sides.clone();
        for (axis, &rate) in bounds.rates.iter().enumerate() {
            let mut moved_end = |end: f64| {
                let (mut slab, end) = (bounds.around.clone(), Interval::point(end));
                let swept = end + Interval::new(0.0, length) * rate;
                slab[axis] = Interval::new(swept.low.next_down(), swept.high.next_up());
                let own = if rate.is_point() { None } else { self.rates(&slab) };
                end + Interval::point(length) * own.map_or(rate, |own| own[axis].meet(rate))
            };
            sides[axis] =
                Interval::new(moved_end(sides[axis].low).low, moved_end(sides[axis].high).high);
        }
        sides
    }

    fn smoothly(&mut self, set: &Set, length: f64, bounds: &Bounds, tolerance: f64) -> Option<Set> {
        let (axes, step) = (self.spans.len(), Interval::point(length));
        let middle = |input: usize| set.sides[input].middle();
        let slopes: Vec<&[Interval]> =
            (0..axes).map(|it| self.tape.slopes(it, &self.found)).collect();
        let scaled: Vec<Interval> =
            slopes.iter().flat_map(|row| row[..axes].iter().map(|&it| step * it)).collect();
        let push = |row: &&[Interval]| {
            let inputs = (axes..row.len()).filter(|&it| row[it] != Interval::ZERO);
            let terms = inputs.map(|it| row[it] * (set.sides[it] - Interval::point(middle(it))));
            step * terms.fold(Interval::ZERO, |sum, term| sum + term)
        };
        let pushes: Vec<Interval> = slopes.iter().map(push).collect();
        let (transition, drift) = self.exponential(&scaled, &pushes)?;

        let at_centre =
            |it: usize| Interval::point(set.centre.get(it).copied().unwrap_or_else(|| middle(it)));
        let start: Vec<Interval> = (0..set.sides.len()).map(at_centre).collect();
        let path = [&bounds.around[..axes], &start[axes..]].concat();
        self.tape.expand(&path, TAYLOR_ORDER, &self.found, &mut self.series);
        let mut ends: Vec<Interval> =
            self.series.solutions[..axes].iter().map(|it| it[TAYLOR_ORDER]).collect();
        self.tape.expand(&start, TAYLOR_ORDER - 1, &self.found, &mut self.series);
        self.work += self.tape.step_count() * (20 + 2 * axes) + set.generators.len() * axes / 4;
        for ((end, terms), span) in ends.iter_mut().zip(&self.series.solutions).zip(self.spans) {
            *end = terms[..TAYLOR_ORDER].iter().rev().fold(*end, |sum, &term| sum * step + term);
            let allowed = 0.05 * tolerance * span + 1e-14 * end.magnitude();
            (end.is_finite() && end.width() <= allowed).then_some(())?;
        }

        let (reach, means) =
            (set.radii(&set.generators), Vec::from_iter(transition.iter().map(|it| it.middle())));
        let error = |row: usize| {
            let of = |column: usize| {
                let (at, extent) =
                    (row * axes + column, radius_about(set.sides[column], set.centre[column]));
                radius_about(transition[at], means[at]) * extent.min(reach[column])
                    + ROUNDING * means[at].abs() * reach[column]
            };
            let own = radius_about(ends[row], ends[row].middle()) + drift[row].magnitude();
            rounded_up(own + (0..axes).map(of).sum::<f64>())
        };
        let mapped = |generator: &[f64], row: &[f64]| {
            row.iter().zip(generator).map(|(m, g)| m * g).sum::<f64>()
        };
        let rows = || means.chunks(axes.max(1));
        let generators = set
            .generators
            .chunks(axes.max(1))
            .flat_map(|it| rows().map(move |row| mapped(it, row)));
        let mut next = Set {
            sides: set.sides.clone(),
            centre: ends.iter().map(|end| end.middle()).collect(),
            generators: generators.collect(),
        };
        next.widen(&Vec::from_iter((0..axes).map(error)));
        next.thin_out(self.spans);
        for (axis, radius) in next.radii(&next.generators).into_iter().enumerate() {
            next.sides[axis] = Interval::point(next.centre[axis]) + Interval::new(-radius, radius);
        }
        next.sides[..axes].iter().all(|side| side.is_finite()).then_some(next)
    }

    /// For any Jacobian that varies within `scaled`, which is it times the step: the transition matrix
    /// by its Peano-Baker series, and where `pushes` lead.
    fn exponential(
        &mut self,
        scaled: &[Interval],
        pushes: &[Interval],
    ) -> Option<(Vec<Interval>, Vec<Interval>)> {
        let (axes, spans) = (self.spans.len(), self.spans);
        let row_size = |matrix: &[Interval], row: usize| {
            let sizes =
                (0..axes).map(|column| matrix[row * axes + column].magnitude() * spans[column]);
            rounded_up(sizes.sum::<f64>() / spans[row])
        };
        let norm = (0..axes).map(|row| row_size(scaled, row)).fold(0.0, f64::max);
        (scaled.iter().chain(pushes).all(|it| it.is_finite()) && norm <= LARGEST_NORM)
            .then_some(())?;
        let dot = |matrix: &[Interval], row: usize, other: &dyn Fn(usize) -> Interval| {
            let pairs = (0..axes).map(|inner| (matrix[row * axes + inner], other(inner)));
            let live = pairs.filter(|(a, b)| *a != Interval::ZERO && *b != Interval::ZERO);
            live.fold(Interval::ZERO, |sum, (a, b)| sum + a * b)
        };
        let identity =
            |at: usize| if at / axes == at % axes { Interval::ONE } else { Interval::ZERO };
        let mut transition: Vec<Interval> = (0..axes * axes).map(identity).collect();
        let (mut term, mut drift) = (scaled.to_vec(), pushes.to_vec());
        let largest_push =
            pushes.iter().zip(spans).map(|(it, span)| it.magnitude() / span).fold(0.0, f64::max);
        for order in 2.. {
            let share = Interval::ONE / Interval::point(f64::from(order));
            if (0..axes).all(|row| row_size(&term, row) <= LAST_TERM) {
                break;
            }
            transition.iter_mut().zip(&term).for_each(|(sum, &term)| *sum = *sum + term);
            for (row, drift) in drift.iter_mut().enumerate().filter(|_| largest_push > 0.0) {
                *drift = *drift + share * dot(&term, row, &|inner| pushes[inner]);
            }
            let next = |at: usize| {
                share * dot(&term, at / axes, &|inner| scaled[inner * axes + at % axes])
            };
            term = (0..axes * axes).map(next).collect();
            self.work += axes * axes * (axes + 2);
        }
        // Each further term is less than half of the one before.
        for row in 0..axes {
            let rest = rounded_up(2.0 * row_size(&term, row) * spans[row]);
            let either_way = |size: f64| Interval::new(-rounded_up(size), rounded_up(size));
            drift[row] = drift[row] + either_way(rest * largest_push);
            for (sum, span) in transition[row * axes..][..axes].iter_mut().zip(spans) {
                *sum = *sum + either_way(rest / span);
            }
        }
        Some((transition, drift))
    }
}
