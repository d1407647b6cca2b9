//! Drops a candidate as soon as its runs show that it cannot beat a rival (racing: Maron and Moore, 1994).
//! Most changes make a good candidate worse, and one or two runs are enough to tell.
//!
//! A candidate that is dropped gets no score at all, so every score rests on all of the scenarios.

use super::{Evaluator, Role, Run, Score, Scored, Standard, Template};
use crate::parallel::Tasks;
use crate::sim::ABREAST;
use crate::sorting::Sort;

impl<T: Template> Evaluator<'_, T> {
    /// The score of `candidate`, unless its loss would be over `slack` above that of the `rival`.
    pub fn race(&self, candidate: &T::Candidate, rival: &Score, slack: f64) -> Option<Score> {
        if rival.runs.len() != self.scenarios.len() {
            return Some(self.score(candidate))
                .filter(|it| it.loss <= rival.loss + slack + rival.doubt);
        }
        let (runner, penalty) = (self.runner(candidate), self.template.penalty(candidate));
        let mut runs = Vec::from_iter(rival.runs.iter().map(|run| self.hoped(run, rival)));
        let mut score = Score::default();
        // The rough stepper takes all nominal scenarios at once, and they are the first heat.
        let mut known =
            self.rough.as_ref().map(|_| self.nominal_runs(&self.nominal_outcomes(candidate)));
        for heat in self.heats(rival) {
            let own = known
                .take()
                .unwrap_or_else(|| runner.runs(heat.iter().map(|&it| &self.scenarios[it])));
            heat.into_iter().zip(own).for_each(|(place, run)| runs[place] = run);
            score = Score::new(runs[..].into(), self.standard, penalty, self.settings());
            if score.loss > rival.loss + slack + rival.doubt {
                return None;
            }
        }
        Some(score)
    }

    /// Each of the `candidates`, if it beats the `rival` by `gain`.
    pub fn gainers(
        &self,
        candidates: Vec<Option<T::Candidate>>,
        rival: &Scored<T::Candidate>,
        gain: f64,
    ) -> Vec<Option<Scored<T::Candidate>>> {
        let try_out = |candidate: Option<T::Candidate>| {
            let candidate = candidate.filter(|it| *it != rival.candidate)?;
            let score = self.race(&candidate, &rival.score, -gain)?;
            score.beats(&rival.score, gain).then_some(Scored { candidate, score })
        };
        candidates.into_iter().in_parallel(try_out).collect()
    }

    /// The places and scores of the best `count` of the `candidates`, best first. Other runs hardly ever lower
    /// the loss of the nominal ones, so a candidate that trails on those alone is spared the rest.
    pub fn leaders(&self, candidates: &[T::Candidate], count: usize) -> Vec<(usize, Score)> {
        let bound = |(place, candidate)| {
            let outcomes = self.nominal_outcomes(candidate);
            (self.sum_up(candidate, self.nominal_runs(&outcomes)).loss, place, outcomes)
        };
        let mut bounds = Vec::from_iter(candidates.iter().enumerate().in_parallel(bound));
        bounds.order_by(|a, b| a.0.total_cmp(&b.0));
        let mut leaders = Vec::<(usize, Score)>::new();
        for some in bounds.chunks(count.max(2)) {
            if leaders.get(count - 1).is_some_and(|last| last.1.loss <= some[0].0) {
                break;
            }
            leaders.extend(
                some.iter().in_parallel(|(_, place, it)| {
                    (*place, self.completed(&candidates[*place], it))
                }),
            );
            leaders.order_by(|a, b| a.1.order(&b.1).then(a.0.cmp(&b.0)));
            leaders.truncate(count);
        }
        leaders
    }

    /// The best that can be hoped for in a scenario that is yet to be run, given the `rival`'s run in it.
    fn hoped(&self, run: &Run, rival: &Score) -> Run {
        let (safe, kept) =
            (Run { has_failed: false, is_dead_end: false, ..*run }, 1.0 - self.settings().hope);
        match run.role {
            Role::Nominal | Role::Safety => {
                Run { violation: 0.0, regret: run.regret.min(rival.least_regret), ..safe }
            }
            Role::Jolt | Role::Upset => Run {
                violation: kept * run.violation,
                regret: run.regret.min(kept * run.regret),
                ..safe
            },
        }
    }

    /// The places of the scenarios, in the groups in which they are run. Those that tell most come first.
    fn heats(&self, rival: &Score) -> Vec<Vec<usize>> {
        let is_exact = self.standard == Standard::Exact;
        let culprit = rival.culprit();
        let stage = |&place: &usize| match self.scenarios[place].role {
            // One exact run tells much, but under chance only their mean does.
            Role::Nominal if !is_exact => 0,
            _ if Some(place) == culprit => 1,
            Role::Jolt => 2,
            Role::Upset if self.scenarios[place].target.is_some() => 3,
            Role::Nominal => 4,
            Role::Safety | Role::Upset => 5,
        };
        // Of the counterexamples, the latest are the likeliest to bite again.
        let mut places = Vec::from_iter(0..self.scenarios.len());
        places.order_by_key(|place| {
            (stage(place), if stage(place) > 3 { usize::MAX - place } else { *place })
        });
        let split = |alike: &'_ [usize]| {
            let size = match stage(&alike[0]) {
                0 | 3 => alike.len(),
                5 => ABREAST,
                _ => 1,
            };
            Vec::from_iter(alike.chunks(size).map(<[usize]>::to_vec))
        };
        places.chunk_by(|a, b| stage(a) == stage(b)).flat_map(split).collect()
    }
}
