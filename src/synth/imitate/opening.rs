//! The moments at which one clause could still end each stay, and the levels that do so best.

use std::ops::Range;

use super::lesson::{Ending, Episode, Lesson};
use crate::synth::policy::{Clause, Comparison, Form, Frame, Table};

/// The levels tried in one pass. They lie densest around the cycle.
const LEVELS: usize = 256;

pub struct Opening<'o> {
    lesson: &'o Lesson,
    frame: &'o Frame<'o>,
    switch: usize,
    /// Per stay: its moments until another clause ends it, and the regret for that.
    stays: Vec<(Range<usize>, f32)>,
}

/// The moments of an [`Opening`] at which all but one of a clause's tests hold.
pub struct Narrowed<'o> {
    lesson: &'o Lesson,
    frame: &'o Frame<'o>,
    /// Each moment, and the change in regret if the clause first holds then.
    moments: Vec<(u32, f32)>,
    /// Where each stay's moments end.
    ends: Vec<usize>,
}

impl<'o> Opening<'o> {
    /// For a clause on `switch` that would stand at `position` among `others`.
    pub fn new(
        lesson: &'o Lesson,
        frame: &'o Frame<'o>,
        others: &[Clause],
        position: usize,
        switch: usize,
    ) -> Self {
        let stay = |(episode, (ending, otherwise)): (&Episode, Ending)| {
            let end =
                ending.map_or(episode.moments.end, |(at, by)| at + usize::from(position <= by));
            (episode.moments.start..end, otherwise)
        };
        let stays = lesson.episodes.iter().zip(lesson.endings(others)).map(stay).collect();
        Opening { lesson, frame, switch, stays }
    }

    /// The moments at which all of `tests` hold.
    pub fn narrowed<'t>(&self, tests: impl Iterator<Item = &'t Comparison>) -> Narrowed<'o> {
        let Opening { lesson, frame, switch, .. } = *self;
        let (firing, regret) = (lesson.firing(switch, tests), lesson.regrets_for(switch));
        let (mut moments, mut ends) = (Vec::with_capacity(lesson.len()), Vec::new());
        for (stay, otherwise) in &self.stays {
            moments
                .extend(firing.within(stay.clone()).map(|at| (at as u32, regret(at) - otherwise)));
            ends.push(moments.len());
        }
        ends.dedup();
        Narrowed { lesson, frame, moments, ends }
    }

    /// The change in regret that `clause` makes.
    pub fn change(&self, clause: &Clause) -> f64 {
        let firing = self.lesson.firing(self.switch, clause.tests.iter());
        let regret = self.lesson.regrets_for(self.switch);
        let change = |(stay, otherwise): &(Range<usize>, f32)| {
            Some(f64::from(regret(firing.within(stay.clone()).next()?) - otherwise))
        };
        self.stays.iter().filter_map(change).sum()
    }
}

impl Narrowed<'_> {
    /// The form and a table's axis at each moment.
    pub fn column(&self, form: &Form, axis: usize) -> Vec<(f64, f64)> {
        let points = self.moments.iter().map(|moment| self.lesson.point(moment.0 as usize));
        points.map(|point| (form.value(point), point[axis])).collect()
    }

    /// Sets each row in turn to its best level, and returns the change in regret.
    pub fn fit(&self, test: &mut Comparison) -> f64 {
        if test.level.is_constant() {
            let value = |at: usize| test.form.value(self.lesson.point(self.moments[at].0 as usize));
            let (change, level) = self.best_level(test, |at| Some(value(at)));
            test.level.rows[0].1 = level;
            return change;
        }
        let column = self.column(&test.form, test.level.axis);
        (0..test.level.rows.len()).fold(0.0, |_, row| self.fit_row(test, &column, row))
    }

    pub fn fit_row(&self, test: &mut Comparison, column: &[(f64, f64)], row: usize) -> f64 {
        let (change, level) = self.best_level(test, |at| {
            let (value, place) = column[at];
            match needed_level(&test.level, row, value, place) {
                Ok(level) => Some(level),
                Err(other) => (test.side * (value - other) >= 0.0).then_some(test.side * f64::MAX),
            }
        });
        test.level.rows[row].1 = level;
        change
    }

    /// Tries all levels in a single pass, given the furthest at which each moment passes the test. As the
    /// level rises, a stay's end moves from each record high to the next. Returns the change in regret too.
    #[inline]
    fn best_level(&self, test: &Comparison, passed: impl Fn(usize) -> Option<f64>) -> (f64, f64) {
        let (side, scale) = (test.side, test.form.scale(self.frame));
        let centre = test.form.value(&self.frame.centres);
        let half = 0.5 * LEVELS as f64;
        let levels_reached = |value: f64| {
            let offset = side * (value - centre) / scale;
            // Rounded up without a call.
            LEVELS.saturating_sub((half - half * offset / (1.0 + offset.abs())) as usize)
        };
        let mut steps = [0.0f64; LEVELS + 1];
        for (&start, &end) in std::iter::once(&0).chain(&self.ends).zip(&self.ends) {
            let (mut reached, mut record) = (0, f64::NEG_INFINITY);
            for (at, moment) in (start..).zip(&self.moments[start..end]) {
                let Some(level) = passed(at) else { continue };
                if side * level > record {
                    record = side * level;
                    let further =
                        if record == f64::MAX { LEVELS } else { levels_reached(level).min(LEVELS) };
                    steps[reached] += f64::from(moment.1);
                    steps[further] -= f64::from(moment.1);
                    reached = further;
                    if reached == LEVELS {
                        break;
                    }
                }
            }
        }
        let limits = self.frame.limits[test.form.lead];
        let limit = if side > 0.0 { limits.1 } else { limits.0 };
        let is_limited = test.form.terms.is_empty() && limit.is_finite();
        let count = if is_limited { levels_reached(limit).clamp(2, LEVELS) } else { LEVELS };
        let (mut change, mut best) = (0.0, (f64::INFINITY, 0, 0));
        for (level, step) in steps[..count].iter().enumerate() {
            change += step;
            if change < best.0 - 1e-12 {
                best = (change, level, level);
            } else if change < best.0 + 1e-12 && best.2 + 1 == level {
                best.2 = level;
            }
        }
        // The middle of the best run of levels is the furthest from every example.
        let share = ((best.1 + best.2) as f64 / 2.0).max(0.5) / half - 1.0;
        (best.0, centre + side * scale * share / (1.0 - share.abs()))
    }
}

/// The level of `row` at which the table equals `value` at `place`, or the table's level there if
/// the row has no say in it.
#[inline]
fn needed_level(table: &Table, row: usize, value: f64, place: f64) -> Result<f64, f64> {
    match table.locate(place) {
        (at, 0.0) if at == row => Ok(value),
        (at, share) if at == row => Ok((value - share * table.rows[at + 1].1) / (1.0 - share)),
        (at, share) if at + 1 == row && share > 0.0 => {
            Ok((value - (1.0 - share) * table.rows[at].1) / share)
        }
        (at, 0.0) => Err(table.rows[at].1),
        _ => Err(table.at(place)),
    }
}
