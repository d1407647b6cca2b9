//! Ways to part guards that hold together.

use super::chatter::{Loops, Overlap};
use super::{Clause, Comparison, Frame, Policy};
use crate::parallel::Tasks;
use crate::synth::settings::ADDED_HYSTERESIS;

impl Loops {
    /// `policy` with up to `most` overlaps mended, each in the way of least `price`. `None` if
    /// that leaves one.
    pub fn separated(
        &self,
        mut policy: Policy,
        frame: &Frame,
        most: usize,
        price: impl Fn(&Policy) -> f64 + Sync,
    ) -> Option<Policy> {
        let priced = |mut mended: Policy| {
            mended.simplify(frame);
            (price(&mended), mended)
        };
        for round in 0.. {
            let Some(overlap) = self.overlap(&policy, frame) else { break };
            let options = (round < most).then(|| separations(&policy, &overlap, frame))?;
            let options: Vec<_> = options.into_iter().in_parallel(priced).collect();
            policy = options.into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        }
        Some(policy)
    }
}

/// Policies in which one of the overlap's clauses has given way.
fn separations(policy: &Policy, overlap: &Overlap, frame: &Frame) -> Vec<Policy> {
    let mut options = Vec::new();
    for &index in &overlap.clauses {
        let clause = &policy.clauses[index];
        let with = |position: usize, test: Comparison| {
            let mut clause = clause.clone();
            clause.tests.splice(position..clause.tests.len().min(position + 1), [test]);
            (clause.tidy(frame) && !overlap.meets(&clause, frame)).then_some(clause)
        };
        let others = overlap.clauses.iter().filter(|&&other| other != index);
        let rivals: Vec<&Comparison> =
            others.flat_map(|&other| &policy.clauses[other].tests).collect();
        let yielding = |rival: &&Comparison| {
            let mut opposite = Comparison { side: -rival.side, ..(*rival).clone() };
            opposite.tighten(
                ADDED_HYSTERESIS * rival.form.scale(frame) + 2.0 * rival.form.error(frame),
            );
            with(clause.tests.len(), opposite)
        };
        // Together these are all of the clause that lies outside its rivals.
        let outside: Vec<Clause> = rivals.iter().filter_map(yielding).collect();
        let mut narrower = outside.clone();
        for (position, test) in clause.tests.iter().enumerate() {
            // Edges that run parallel can be kept apart everywhere.
            let alike =
                rivals.iter().filter(|r| r.form != test.form && r.form.lead == test.form.lead);
            let parallel = alike.map(|rival| test.reformed(rival.form.clone(), &frame.centres));
            let moved = retreats(test, overlap, frame).into_iter().chain(parallel);
            narrower.extend(moved.filter_map(|test| with(position, test)));
        }
        for &feature in &frame.testable {
            let (low, high) = overlap.extent(&[(feature, 1.0)]);
            let room = ADDED_HYSTERESIS * frame.scales[feature] + frame.errors[feature];
            let sides = [(-1.0, low - room), (1.0, high + room)].into_iter();
            let sides = sides.filter(|side| {
                (frame.bounds[feature].0..frame.bounds[feature].1).contains(&side.1)
            });
            let tests = sides.map(|(side, level)| Comparison::threshold(feature, side, level));
            narrower.extend(tests.filter_map(|test| with(clause.tests.len(), test)));
        }
        options.extend(narrower.into_iter().map(|clause| policy.replaced(index, [clause])));
        for (second, first) in (0..outside.len()).flat_map(|b| (0..b).map(move |a| (b, a))) {
            options.push(policy.replaced(index, [first, second].map(|at| outside[at].clone())));
        }
        options.extend([policy.replaced(index, outside), policy.replaced(index, [])]);
    }
    options
}

type Row = (f64, f64);

/// The test with its level moved past the overlap, or with a neighbouring row taking that over.
fn retreats(test: &Comparison, overlap: &Overlap, frame: &Frame) -> Vec<Comparison> {
    let furthest = overlap.extent(&test.form.weights(test.side)).1;
    let (from, until) = overlap.extent(&[(test.level.axis, 1.0)]);
    let (rows, row) = (&test.level.rows, test.level.locate(0.5 * (from + until)).0);
    let edited = |edit: &dyn Fn(&mut [Row])| {
        let mut test = test.clone();
        edit(&mut test.level.rows);
        test
    };
    let level = furthest + ADDED_HYSTERESIS * test.form.scale(frame) + test.form.error(frame);
    let last = (row + usize::from(test.level.is_interpolated)).min(rows.len() - 1);
    let mut retreats = vec![edited(&|rows| {
        rows[row..=last]
            .iter_mut()
            .for_each(|row| row.1 = test.side * level.max(test.side * row.1));
    })];
    let is_clear = |row: usize| {
        !test.level.is_interpolated && rows.get(row).is_some_and(|r| test.side * r.1 > furthest)
    };
    if row > 0 && is_clear(row - 1) {
        retreats.push(edited(&|rows| rows[row].0 = until.next_up()));
    }
    if is_clear(row + 1) {
        retreats.push(edited(&|rows| rows[row + 1].0 = from));
    }
    retreats
}
