//! Puts a policy in the form that a person would write, and lists the ways to cut it shorter.

use super::{Clause, Comparison, Frame, Kind, Policy, Table};
use crate::sorting::Sort;
use crate::synth::settings::{NARROWEST_ROW, SHAKE, THINNEST_WINDOW};

impl Comparison {
    /// Sorts the rows, drops those that say nothing or last an instant, and keeps a threshold on a
    /// state inside its range, so that the guard acts before the limit does.
    fn tidy(&mut self, frame: &Frame) {
        self.form.terms.retain(|term| term.1 != 0.0);
        let hair = 3.0 * SHAKE * self.form.scale(frame);
        let Table { axis, is_interpolated, rows } = &mut self.level;
        if self.form.terms.is_empty() {
            let (lead, side) = (self.form.lead, self.side);
            let (inner, outer) = (frame.limits[lead], frame.bounds[lead]);
            let (low, high) = if side > 0.0 { (outer.0, inner.1) } else { (inner.0, outer.1) };
            rows.iter_mut().for_each(|row| row.1 = row.1.max(low).min(high));
        }
        if rows.len() > 1 {
            let (start, end) = frame.bounds[*axis];
            let is_clock = matches!(frame.kind(*axis), Kind::Clock { .. });
            let narrowest = if is_clock { NARROWEST_ROW * (end - start) } else { 0.0 };
            let mut until = if is_clock { end } else { f64::INFINITY };
            for row in (0..rows.len()).rev() {
                let from = rows[row].0.max(start);
                if from + narrowest < until {
                    until = from;
                } else if rows.len() > 1 {
                    rows.remove(row);
                }
            }
            rows[0].0 = start;
            if !*is_interpolated {
                rows.dedup_by(|row, before| (row.1 - before.1).abs() <= hair);
            }
        }
        if let [(_, level)] = rows[..] {
            self.level = Table::constant(level);
        }
    }

    /// Whether it plainly holds wherever `narrow` does.
    fn follows_from(&self, narrow: &Comparison) -> bool {
        let tables = [&self.level, &narrow.level];
        let share_axis =
            self.level.axis == narrow.level.axis || tables.iter().any(|t| t.is_constant());
        let mut places = tables.into_iter().flat_map(|table| &table.rows).map(|row| row.0);
        (&self.form, self.side) == (&narrow.form, narrow.side)
            && share_axis
            && places
                .all(|place| self.side * (narrow.level.at(place) - self.level.at(place)) >= 0.0)
    }

    /// One table for two on the same form, that holds where both do, or else where either does.
    fn merged(&self, other: &Comparison, needs_both: bool) -> Option<Comparison> {
        let (a, b) = (&self.level, &other.level);
        let is_alike = (&self.form, self.side) == (&other.form, other.side)
            && !(a.is_constant() || a.is_interpolated || b.is_interpolated)
            && (a.axis == b.axis || b.is_constant());
        let mut merged = is_alike.then(|| self.clone())?;
        let (rows, way) = (&mut merged.level.rows, if needs_both { self.side } else { -self.side });
        rows.extend(&b.rows[1..]);
        rows.order_by(|a, b| a.0.total_cmp(&b.0));
        rows.iter_mut().for_each(|row| row.1 = way * (way * a.at(row.0)).max(way * b.at(row.0)));
        Some(merged)
    }

    /// The feature and the level, if it compares one with the other.
    pub fn as_threshold(&self) -> Option<(usize, f64)> {
        (self.form.terms.is_empty() && self.level.is_constant())
            .then(|| (self.form.lead, self.level.rows[0].1))
    }
}

impl Clause {
    pub fn drop_implied_tests(&mut self) {
        drop_covered(&mut self.tests, |test, other| test.follows_from(other));
    }

    /// Returns false if it never holds, or only in a window so thin that a controller would miss it.
    pub fn tidy(&mut self, frame: &Frame) -> bool {
        self.tests.iter_mut().for_each(|test| test.tidy(frame));
        if merge_pair(&mut self.tests, |a, b| a.merged(b, true)) {
            return self.tidy(frame);
        }
        self.tests.retain(|test| {
            test.as_threshold().is_none_or(|(feature, level)| {
                let (low, high) = frame.bounds[feature];
                if test.side > 0.0 { level > low } else { level < high }
            })
        });
        self.drop_implied_tests();
        self.tests.order_by(|a, b| a.form.lead.cmp(&b.form.lead).then(b.side.total_cmp(&a.side)));
        let is_thin = |(lower, upper): (&Comparison, &Comparison)| {
            let mut places = lower.level.rows.iter().chain(&upper.level.rows).map(|row| row.0);
            let least = THINNEST_WINDOW * lower.form.scale(frame);
            (&lower.form, lower.side, frame.kind(lower.form.lead))
                == (&upper.form, -upper.side, Kind::Moving)
                && lower.side > 0.0
                && places.all(|place| upper.level.at(place) - lower.level.at(place) <= least)
        };
        let mut pairs = self.tests.iter().flat_map(|a| self.tests.iter().map(move |b| (a, b)));
        !pairs.any(is_thin)
            && self.tests.iter().filter_map(Comparison::as_threshold).all(|(feature, _)| {
                let (mut low, mut high) = self.window(feature);
                match frame.kind(feature) {
                    Kind::Clock { period } => {
                        high.min(period) - low.max(0.0) > NARROWEST_ROW * period
                    }
                    Kind::Constant { .. } => {
                        (low, high) =
                            (low.max(frame.bounds[feature].0), high.min(frame.bounds[feature].1));
                        low <= high
                    }
                    _ => true,
                }
            })
    }

    /// The interval to which its thresholds confine a feature.
    fn window(&self, feature: usize) -> (f64, f64) {
        let edge = |side: f64| {
            let tests = self.tests.iter().filter(|test| test.side == side);
            let edge = tests.filter_map(Comparison::as_threshold).find(|edge| edge.0 == feature);
            edge.map_or(-side * f64::INFINITY, |edge| edge.1)
        };
        (edge(1.0), edge(-1.0))
    }

    /// Its tests other than the thresholds on a feature.
    fn tests_beside(&self, feature: usize) -> impl Iterator<Item = &Comparison> {
        self.tests.iter().filter(move |test| test.as_threshold().is_none_or(|t| t.0 != feature))
    }

    fn only_test_beside(&self, feature: usize) -> Option<&Comparison> {
        let mut tests = self.tests_beside(feature);
        tests.next().filter(|_| tests.next().is_none())
    }

    /// As one table on `axis`, which is out of reach outside the clause's window there.
    fn as_table(&self, axis: usize) -> Option<Comparison> {
        let test = self.only_test_beside(axis)?;
        let ((from, until), never) = (self.window(axis), test.side * f64::INFINITY);
        let mut rows = vec![(f64::MIN, never), (from, -never), (until, never)];
        rows.retain(|row| row.0 < f64::INFINITY);
        rows.iter_mut().for_each(|row| row.0 = row.0.max(f64::MIN));
        let level = Table { axis, is_interpolated: false, rows };
        Comparison { level, ..test.clone() }.merged(test, true)
    }

    /// One clause for both, if they differ only in one table, or in overlapping windows on a feature.
    fn joined(&self, other: &Clause) -> Option<Clause> {
        let switch = Some(self.switch).filter(|&switch| switch == other.switch)?;
        let lead = self.tests.iter().chain(&other.tests).find(|test| !test.level.is_constant());
        let table = lead.and_then(|lead| {
            let [a, b] = [self, other].map(|clause| clause.only_test_beside(lead.level.axis));
            ((&a?.form, a?.side) == (&b?.form, b?.side)).then_some(())?;
            let [a, b] = [self, other].map(|clause| clause.as_table(lead.level.axis));
            a?.merged(&b?, false).filter(|test| test.level.rows.iter().all(|row| row.1.is_finite()))
        });
        if let Some(test) = table {
            return Some(Clause { switch, tests: vec![test] });
        }
        self.tests.iter().filter_map(Comparison::as_threshold).find_map(|(feature, _)| {
            self.tests_beside(feature).eq(other.tests_beside(feature)).then_some(())?;
            let (a, b) = (self.window(feature), other.window(feature));
            (a.0 <= b.1 && b.0 <= a.1).then(|| {
                let mut tests: Vec<Comparison> = self.tests_beside(feature).cloned().collect();
                let edges = [(1.0, a.0.min(b.0)), (-1.0, a.1.max(b.1))].into_iter();
                let edges = edges.filter(|edge| edge.1.is_finite());
                tests
                    .extend(edges.map(|(side, level)| Comparison::threshold(feature, side, level)));
                Clause { switch, tests }
            })
        })
    }

    /// Each clause that lacks one comparison, one term or one row of this one.
    pub fn reductions(&self, frame: &Frame) -> Vec<Clause> {
        let mut shorter = Vec::new();
        for (index, test) in self.tests.iter().enumerate() {
            let mut with = |test: Option<Comparison>| {
                let mut clause = self.clone();
                clause.tests.splice(index..=index, test);
                shorter.push(clause);
            };
            with(None);
            for term in 0..test.form.terms.len() {
                let mut form = test.form.clone();
                form.terms.remove(term);
                with(Some(test.reformed(form, &frame.centres)));
            }
            for row in 1..test.level.rows.len() {
                // The merged row keeps the level of either part.
                for kept in [row - 1, row] {
                    let mut merged = test.clone();
                    merged.level.rows[row - 1].1 = test.level.rows[kept].1;
                    merged.level.rows.remove(row);
                    with(Some(merged));
                }
            }
        }
        shorter
    }
}

/// Replaces two items by one, and says whether any two could be.
fn merge_pair<T>(items: &mut Vec<T>, merge: impl Fn(&T, &T) -> Option<T>) -> bool {
    let mut pairs = (0..items.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    let merged = |a: usize, b: usize| merge(&items[a], &items[b]).or(merge(&items[b], &items[a]));
    let Some((a, b, item)) = pairs.find_map(|(a, b)| Some((a, b, merged(a, b)?))) else {
        return false;
    };
    items[a] = item;
    items.remove(b);
    true
}

/// Removes each item that another one makes needless.
fn drop_covered<T>(items: &mut Vec<T>, is_covered: impl Fn(&T, &T) -> bool) {
    for index in (0..items.len()).rev() {
        let mut others = items.iter().enumerate().filter(|other| other.0 != index);
        if others.any(|other| is_covered(&items[index], other.1)) {
            items.remove(index);
        }
    }
}

impl Policy {
    /// Merges what overlaps, drops what says nothing, and keeps each switch's clauses together.
    pub fn simplify(&mut self, frame: &Frame) {
        let order: Vec<usize> = self.clauses.iter().map(|clause| clause.switch).collect();
        self.clauses
            .order_by_key(|clause| order.iter().position(|&switch| switch == clause.switch));
        self.clauses.retain_mut(|clause| clause.tidy(frame));
        drop_covered(&mut self.clauses, |narrow, wide| {
            let follows = |test: &Comparison| narrow.tests.iter().any(|t| test.follows_from(t));
            narrow.switch == wide.switch && wide.tests.iter().all(follows)
        });
        if merge_pair(&mut self.clauses, Clause::joined) {
            self.simplify(frame);
        }
    }

    /// With `clauses` in place of the one at `index`.
    pub fn replaced(&self, index: usize, clauses: impl IntoIterator<Item = Clause>) -> Policy {
        let mut policy = self.clone();
        policy.clauses.splice(index..=index, clauses);
        policy
    }

    /// Each policy that lacks one clause of this one, or one part of a clause.
    pub fn reductions(&self, frame: &Frame) -> Vec<Policy> {
        let clauses = || self.clauses.iter().enumerate();
        let parts = clauses().flat_map(|(index, clause)| {
            clause.reductions(frame).into_iter().map(move |c| self.replaced(index, Some(c)))
        });
        let folded = frame
            .axes
            .iter()
            .flat_map(|axis| clauses().filter_map(|(index, _)| self.folded(index, axis.0)));
        folded.chain(clauses().map(|(index, _)| self.replaced(index, None))).chain(parts).collect()
    }

    /// With one table on `axis` for the clause at `first` and the like ones after it. Each level
    /// lasts until the next begins.
    fn folded(&self, first: usize, axis: usize) -> Option<Policy> {
        let (switch, mut test) = (self.clauses[first].switch, self.clauses[first].as_table(axis)?);
        let (mut policy, mut index) = (self.clone(), 0);
        policy.clauses.retain(|clause| {
            index += 1;
            let is_like = index > first + 1 && clause.switch == switch;
            let merged = clause
                .as_table(axis)
                .filter(|_| is_like)
                .and_then(|other| test.merged(&other, false));
            merged.map(|merged| test = merged).is_none()
        });
        test.level.rows.retain(|row| row.1.is_finite());
        let is_shorter = policy.clauses.len() < self.clauses.len();
        is_shorter.then(|| policy.replaced(first, [Clause { switch, tests: vec![test] }]))
    }
}
