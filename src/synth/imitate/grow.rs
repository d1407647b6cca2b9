//! Grows rules greedily: each step makes the one change that saves most regret for its numbers.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::lesson::Lesson;
use super::opening::{Narrowed, Opening};
use super::walk::empty_lessons;
use crate::parallel::Tasks;
use crate::sorting::Sort;
use crate::synth::policy::{Clause, Comparison, Form, Frame, Policy, Table};
use crate::synth::settings::*;
use crate::synth::task::Task;

/// The most changes that are tried before the rest are fitted afresh, and overlaps mended in one.
const TRIES: usize = 16;
const MAX_OVERLAPS: usize = 30;
/// Fitting one test goes through a lesson about this often.
const PASSES_PER_FIT: usize = 40;
/// How many of the worst stays each seed a clause.
const SEEDS: usize = 2;
/// The slopes tried for a new term, in scales per scale.
const SLOPES: [f64; 8] = [0.15, -0.15, 0.4, -0.4, 1.0, -1.0, 2.5, -2.5];

pub struct Pupil<'p> {
    task: &'p Task<'p>,
    lessons: Vec<Lesson>,
    pub policy: Policy,
    /// Per mode: the regret of `policy`.
    regrets: Vec<f64>,
    /// The moments that have been gone through, once for each test fitted to them.
    work: AtomicUsize,
}

/// One clause in place of another, and what that is expected to save after the price of its numbers.
struct Change {
    mode: usize,
    old: Option<Clause>,
    new: Option<Clause>,
    /// Whether a clause that replaces none takes priority.
    is_first: bool,
    saving: f64,
}

impl Change {
    /// `None` if the old clause has gone.
    fn applied_to(&self, policy: &Policy) -> Option<Policy> {
        let mut policy = policy.clone();
        let place = match &self.old {
            Some(old) => policy.clauses.iter().position(|c| c == old).map(|at| at..at + 1)?,
            None if self.is_first => 0..0,
            None => policy.clauses.len()..policy.clauses.len(),
        };
        policy.clauses.splice(place, self.new.clone());
        Some(policy)
    }
}

impl<'p> Pupil<'p> {
    pub fn new(task: &'p Task<'p>) -> Pupil<'p> {
        let (lessons, policy) = (empty_lessons(task), task.bare_policy());
        Pupil { task, lessons, policy, regrets: Vec::new(), work: AtomicUsize::new(0) }
    }

    /// Adds the lessons of some walks.
    pub fn study(&mut self, walks: Vec<Vec<Lesson>>) {
        for lessons in walks {
            self.lessons.iter_mut().zip(lessons).for_each(|(all, lesson)| all.append(lesson));
        }
        self.regrets.clear();
        self.regrets = self.regrets_of(&self.policy);
    }

    fn clauses_of(&self, policy: &Policy, mode: usize) -> Vec<Clause> {
        let exits = &self.lessons[mode].exits;
        policy.clauses.iter().filter(|clause| exits.contains(&clause.switch)).cloned().collect()
    }

    fn regrets_of(&self, policy: &Policy) -> Vec<f64> {
        let regret = |(mode, lesson): (usize, &Lesson)| {
            let clauses = self.clauses_of(policy, mode);
            match self.regrets.get(mode) {
                Some(&known) if clauses == self.clauses_of(&self.policy, mode) => known,
                _ => {
                    self.spend(lesson.len() * clauses.len() / PASSES_PER_FIT);
                    lesson.total_regret(&clauses)
                }
            }
        };
        self.lessons.iter().enumerate().map(regret).collect()
    }

    /// The regret of `policy`, with the price of its numbers.
    fn loss(&self, policy: &Policy, price: f64) -> f64 {
        self.regrets_of(policy).iter().sum::<f64>() + price * policy.size() as f64
    }

    /// Returns the work before.
    fn spend(&self, work: usize) -> usize {
        self.work.fetch_add(work, Ordering::Relaxed)
    }

    fn adopt(&mut self, policy: Policy) {
        (self.regrets, self.policy) = (self.regrets_of(&policy), policy);
    }

    /// Grows each mode's guards by themselves, since a band is of no use until it has both edges.
    /// Returns them parted where they hold together, and fitted again.
    pub fn learn(&mut self, price: f64, work: usize) -> Option<Policy> {
        let until = self.spend(0) + work;
        self.grow(price, until - work / 3, false);
        let grown = self.policy.clone();
        self.adopt(self.separated(grown.clone(), price, MAX_OVERLAPS)?);
        if self.policy != grown {
            self.grow(price, until.max(self.spend(0) + 1), true);
        }
        Some(self.policy.clone())
    }

    /// Changes the policy for as long as that saves more than `price` for each number, or until
    /// the work has reached `until`. Savings are checked only as their turn comes (lazy greedy:
    /// Minoux, *Accelerated greedy algorithms for maximizing submodular set functions*, 1978).
    fn grow(&mut self, price: f64, until: usize, keeps_apart: bool) {
        let mut stale: Vec<usize> = (0..self.lessons.len()).collect();
        let mut changes: Vec<Change> = Vec::new();
        while self.spend(0) < until && !(stale.is_empty() && changes.is_empty()) {
            let fitted = stale.iter().in_parallel(|&m| self.changes(m, price)).flatten();
            changes.extend(fitted);
            for &mode in &stale {
                let tests =
                    self.clauses_of(&self.policy, mode).iter().map(Clause::size).sum::<usize>();
                self.spend(self.lessons[mode].len() * (tests + self.lessons[mode].exits.len()));
            }
            let (before, mut bar) = (self.policy.clone(), 0.2 * price);
            let is_spent = self.spend(0) >= until;
            for _ in 0..if is_spent && keeps_apart { TRIES / 3 } else { TRIES } {
                changes.order_by(|a, b| a.saving.total_cmp(&b.saving));
                let Some(change) = changes.pop_if(|change| change.saving > bar) else { break };
                let policy = change.applied_to(&self.policy).and_then(|mut policy| {
                    policy.simplify(&self.task.frame);
                    if keeps_apart { self.separated(policy, price, 4) } else { Some(policy) }
                });
                let most = MAX_SIZE.max(self.policy.size());
                let Some(policy) = policy.filter(|p| p.size() <= most) else { continue };
                let saving = self.loss(&self.policy, price) - self.loss(&policy, price);
                if saving > changes.last().map_or(bar, |next| bar.max(0.8 * next.saving)) {
                    self.adopt(policy);
                    bar = bar.max(0.3 * saving);
                } else {
                    changes.push(Change { saving, ..change });
                }
            }
            let is_changed = |&mode: &usize| {
                self.clauses_of(&before, mode) != self.clauses_of(&self.policy, mode)
            };
            stale = (0..self.lessons.len()).filter(is_changed).collect();
            changes.retain(|change| change.saving > 0.2 * price && !stale.contains(&change.mode));
            if self.task.problem.watch.is_past(TIME_SHARES.1) && self.policy.size() > 1 {
                return;
            }
        }
    }

    fn separated(&self, policy: Policy, price: f64, most: usize) -> Option<Policy> {
        self.task.loops.separated(policy, &self.task.frame, most, |policy| self.loss(policy, price))
    }

    /// The best change of each kind to each of a mode's clauses, and new clauses.
    fn changes(&self, mode: usize, price: f64) -> Vec<Change> {
        let (lesson, frame) = (&self.lessons[mode], &self.task.frame);
        let clauses = self.clauses_of(&self.policy, mode);
        let mut forms: Vec<Form> =
            frame.testable.iter().map(|&feature| Form::plain(feature)).collect();
        for test in self.policy.tests() {
            forms.extend((!forms.contains(&test.form)).then(|| test.form.clone()));
        }
        let of_clause = |(index, old): (usize, &Clause)| {
            let mut changes = Vec::new();
            let others = [&clauses[..index], &clauses[index + 1..]].concat();
            let opening = Opening::new(lesson, frame, &others, index, old.switch);
            let before = opening.change(old) + price * old.size() as f64;
            let change =
                |new, saving| Change { mode, old: Some(old.clone()), new, is_first: false, saving };
            for mut clause in variants(&opening, old, &forms, frame) {
                let saving = before - refit(&opening, &mut clause) - price * clause.size() as f64;
                changes.push(change(Some(clause), saving));
            }
            changes.push(change(None, before));
            changes
        };

        let missed = lesson.endings(&clauses).zip(&lesson.episodes);
        let mut missed: Vec<(f32, (usize, usize))> =
            missed.filter_map(|(ending, episode)| Some((ending.1, episode.ideal?))).collect();
        missed.order_by(|a, b| b.0.total_cmp(&a.0));
        let of_exit = |switch: usize| {
            let seeds: Vec<usize> =
                missed.iter().filter(|m| m.1.1 == switch).map(|m| m.1.0).collect();
            let Some(&worst) = seeds.first() else { return Vec::new() };
            // A new switch takes priority if the others would act before it.
            let is_first = clauses.iter().any(|clause| clause.holds(lesson.point(worst)));
            let own = clauses.iter().position(|clause| clause.switch == switch);
            let position = own.unwrap_or(if is_first { 0 } else { clauses.len() });
            let opening = Opening::new(lesson, frame, &clauses, position, switch);
            let seeds = seeds.iter().step_by((seeds.len() / 8).max(1)).take(SEEDS);
            let boxes =
                seeds.map(|&seed| widened_box(&opening, switch, lesson.point(seed), frame, price));
            let always = Clause::always(switch);
            let change = |clause: Clause| {
                let saving = -opening.change(&clause) - price * clause.size() as f64;
                let is_first = is_first && own.is_none();
                Change { mode, old: None, new: Some(clause), is_first, saving }
            };
            variants(&opening, &always, &forms, frame)
                .into_iter()
                .chain(boxes)
                .map(change)
                .collect()
        };
        let changes = |index: usize| match clauses.get(index) {
            Some(old) => of_clause((index, old)),
            None => of_exit(lesson.exits[index - clauses.len()]),
        };
        (0..clauses.len() + lesson.exits.len()).in_parallel(changes).flatten().collect()
    }
}

fn all_but(tests: &[Comparison], index: usize) -> impl Iterator<Item = &Comparison> {
    tests[..index].iter().chain(&tests[index + 1..])
}

/// Fits each test's levels in turn, and returns the clause's change in regret.
fn refit(opening: &Opening, clause: &mut Clause) -> f64 {
    for index in 0..clause.tests.len() {
        opening.narrowed(all_but(&clause.tests, index)).fit(&mut clause.tests[index]);
    }
    opening.change(clause)
}

/// A small box around `point`, widened as far as pays, with only the sides that earn their price.
fn widened_box(
    opening: &Opening,
    switch: usize,
    point: &[f64],
    frame: &Frame,
    price: f64,
) -> Clause {
    let sides = frame.testable.iter().flat_map(|&feature| {
        [1.0, -1.0].map(|side| {
            Comparison::threshold(
                feature,
                side,
                point[feature] - 0.3 * side * frame.scales[feature],
            )
        })
    });
    let mut clause = Clause { switch, tests: sides.collect() };
    let mut change = refit(opening, &mut clause);
    for index in (0..clause.tests.len()).rev() {
        let wider = Clause { switch, tests: all_but(&clause.tests, index).cloned().collect() };
        let without = opening.change(&wider);
        if without < change + price {
            (clause, change) = (wider, without);
        }
    }
    refit(opening, &mut clause);
    clause
}

fn least(tests: impl Iterator<Item = (f64, Comparison)>) -> Option<Comparison> {
    tests.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The clause as it is, cut shorter, and with the best further test, row, slope or other form.
fn variants(opening: &Opening, clause: &Clause, forms: &[Form], frame: &Frame) -> Vec<Clause> {
    let fitted = |opening: &Narrowed, mut test: Comparison| (opening.fit(&mut test), test);
    let mut variants = vec![clause.clone()];
    let mut shorter = clause.reductions(frame);
    shorter.sort_by_cached_key(|clause| (1e9 * opening.change(clause)) as i64);
    variants.extend(shorter.into_iter().take(2));

    let inside = opening.narrowed(clause.tests.iter());
    let added = forms.iter().flat_map(|form| {
        [1.0, -1.0].map(|side| Comparison { form: form.clone(), side, level: Table::constant(0.0) })
    });
    let mut added: Vec<_> = added.map(|test| fitted(&inside, test)).collect();
    added.order_by(|a, b| a.0.total_cmp(&b.0));
    let longer = added.into_iter().take(2).map(|test| [&clause.tests[..], &[test.1]].concat());
    variants.extend(longer.map(|tests| Clause { switch: clause.switch, tests }));

    for (index, test) in clause.tests.iter().enumerate() {
        let opening = opening.narrowed(all_but(&clause.tests, index));
        let reformed = |form: Form| fitted(&opening, test.reformed(form, &frame.centres));
        let is_axis = |form: &Form| !test.level.is_constant() && form.lead == test.level.axis;
        let others = forms.iter().filter(|form| **form != test.form && !is_axis(form)).cloned();
        let (tilted, turned) = tilts(&test.form, frame);
        let best = [
            least(others.map(reformed)),
            least(tilted.into_iter().map(reformed)),
            least(turned.into_iter().map(reformed)),
            least(splits(&opening, test, frame).into_iter()),
            shifted(&opening, test, frame),
        ];
        variants.extend(best.into_iter().flatten().map(|test| {
            let mut clause = clause.clone();
            clause.tests[index] = test;
            clause
        }));
    }
    variants
}

/// The form with one more term, and with one of its slopes changed.
fn tilts(form: &Form, frame: &Frame) -> (Vec<Form>, Vec<Form>) {
    let is_new = |&feature: &usize| form.weights(1.0).iter().all(|term| term.0 != feature);
    let is_moving = frame.moving().any(|feature| feature == form.lead);
    let terms = frame.moving().filter(is_new).filter(|_| is_moving).flat_map(|feature| {
        SLOPES.map(|slope| (feature, slope * frame.scales[form.lead] / frame.scales[feature]))
    });
    let turned = (0..form.terms.len()).flat_map(|term| {
        [0.6, 0.85, 1.2, 1.6].map(|factor| {
            let mut form = form.clone();
            form.terms[term].1 *= factor;
            form
        })
    });
    let tilted =
        terms.map(|term| Form { lead: form.lead, terms: [&form.terms[..], &[term]].concat() });
    (tilted.collect(), turned.collect())
}

/// The test with one more row in its table, at each breakpoint worth trying.
fn splits(opening: &Narrowed, test: &Comparison, frame: &Frame) -> Vec<(f64, Comparison)> {
    let mut found = Vec::new();
    for (axis, places) in frame.axes.iter().filter(|axis| axis.0 != test.form.lead) {
        let column = opening.column(&test.form, *axis);
        for (level, row) in places.iter().filter_map(|&place| test.level.split(*axis, place, frame))
        {
            let mut test = Comparison { level, ..test.clone() };
            let next =
                (test.level.is_interpolated && row + 1 < test.level.rows.len()).then_some(row + 1);
            let rows = [row, row - 1].into_iter().chain(next);
            found.push((rows.fold(0.0, |_, row| opening.fit_row(&mut test, &column, row)), test));
        }
    }
    found
}

/// The test with each breakpoint moved a little, where that helps.
fn shifted(opening: &Narrowed, test: &Comparison, frame: &Frame) -> Option<Comparison> {
    let (axis, rows) = (test.level.axis, test.level.rows.len());
    let (column, (low, high)) = (opening.column(&test.form, axis), frame.bounds[axis]);
    (1..rows).try_fold(Some(test.clone()).filter(|_| rows > 1)?, |test, row| {
        let moved =
            [0.0, 0.01, -0.01, 0.025, -0.025, 0.06, -0.06].into_iter().filter_map(|share| {
                let mut test = test.clone();
                test.level.rows[row].0 += share * (high - low);
                test.level
                    .rows
                    .is_sorted_by(|a, b| a.0 < b.0)
                    .then(|| (opening.fit_row(&mut test, &column, row), test))
            });
        least(moved)
    })
}
