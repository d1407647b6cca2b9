//! The moments at which one clause could still end each stay, and the levels that do so best.

use super::lesson::Lesson;
use crate::synth::policy::{Clause, Comparison, Form, Frame, Table};

/// The levels tried in one pass. They lie densest around the cycle.
const LEVELS: usize = 256;

pub struct Opening<'o> {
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
        let mut opening = Opening { lesson, frame, moments: Vec::new(), ends: Vec::new() };
        for episode in &lesson.episodes {
            let (ending, otherwise) = lesson.ending(episode, others);
            let end =
                ending.map_or(episode.moments.end, |(at, by)| at + usize::from(position <= by));
            let change = |moment| Some((moment as u32, lesson.regret(moment, switch)? - otherwise));
            opening.moments.extend((episode.moments.start..end).filter_map(change));
            opening.ends.push(opening.moments.len());
        }
        opening.ends.dedup();
        opening
    }

    fn stays(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        std::iter::once(&0).chain(&self.ends).zip(&self.ends).map(|(&start, &end)| start..end)
    }

    /// The moments at which all of `tests` hold.
    pub fn narrowed<'t>(&self, tests: impl Iterator<Item = &'t Comparison> + Clone) -> Opening<'o> {
        let mut narrow = Opening { moments: Vec::new(), ends: Vec::new(), ..*self };
        for stay in self.stays() {
            let holds = |moment: &&(u32, f32)| {
                tests.clone().all(|test| test.margin(self.lesson.point(moment.0 as usize)) >= 0.0)
            };
            narrow.moments.extend(self.moments[stay].iter().filter(holds));
            narrow.ends.push(narrow.moments.len());
        }
        narrow.ends.dedup();
        narrow
    }

    /// The change in regret that `clause` makes.
    pub fn change(&self, clause: &Clause) -> f64 {
        let holds = |moment: &&(u32, f32)| clause.holds(self.lesson.point(moment.0 as usize));
        self.stays()
            .filter_map(|stay| self.moments[stay].iter().find(holds))
            .map(|m| f64::from(m.1))
            .sum()
    }

    /// The form and a table's axis at each moment.
    pub fn column(&self, form: &Form, axis: usize) -> Vec<(f64, f64)> {
        let points = self.moments.iter().map(|moment| self.lesson.point(moment.0 as usize));
        points.map(|point| (form.value(point), point[axis])).collect()
    }

    /// Sets each row in turn to its best level, and returns the change in regret.
    pub fn fit(&self, test: &mut Comparison) -> f64 {
        let column = self.column(&test.form, test.level.axis);
        (0..test.level.rows.len()).fold(0.0, |_, row| self.fit_row(test, &column, row))
    }

    /// Tries all levels of one row in a single pass. As the level rises, a stay's end moves from each
    /// record high of the form to the next.
    pub fn fit_row(&self, test: &mut Comparison, column: &[(f64, f64)], row: usize) -> f64 {
        let (side, scale) = (test.side, test.form.scale(self.frame));
        let centre = test.form.value(&self.frame.centres);
        let half = 0.5 * LEVELS as f64;
        let levels_reached = |value: f64| {
            let offset = side * (value - centre) / scale;
            // Rounded up without a call.
            LEVELS.saturating_sub((half - half * offset / (1.0 + offset.abs())) as usize)
        };
        let mut steps = [0.0f64; LEVELS + 1];
        for stay in self.stays() {
            let (mut reached, mut record) = (0, f64::NEG_INFINITY);
            for (&(value, place), moment) in column[stay.clone()].iter().zip(&self.moments[stay]) {
                let level = match needed_level(&test.level, row, value, place) {
                    Ok(level) => level,
                    Err(other) if side * (value - other) >= 0.0 => side * f64::MAX,
                    Err(_) => continue,
                };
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
        test.level.rows[row].1 = centre + side * scale * share / (1.0 - share.abs());
        best.0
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
