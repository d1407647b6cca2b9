//! The recorded stays of one mode, with the regret for ending each at any moment.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::moments::Moments;
use crate::synth::policy::{Clause, Comparison};

/// The sets of moments that are kept before all are forgotten: a few megabytes.
const KEPT_SETS: usize = 1000;

#[derive(Default)]
pub struct Lesson {
    /// The switches that could end a stay.
    pub exits: Vec<usize>,
    /// The number of features.
    pub width: usize,
    /// Moment after moment: the features, and the regret for each exit, NaN where it is not allowed.
    pub points: Vec<f64>,
    pub regrets: Vec<f32>,
    pub episodes: Vec<Episode>,
    /// Where each test holds and each switch is allowed. Most changes to a policy keep most of its tests.
    sets: Mutex<FxHashMap<Vec<u64>, Arc<Moments>>>,
}

/// When some clauses end an episode, which of them does, and the regret.
pub type Ending = (Option<(usize, usize)>, f32);

/// One stay.
#[derive(Clone)]
pub struct Episode {
    pub moments: Range<usize>,
    /// The regret if no guard fires.
    pub never: f32,
    /// The teacher's choice, as (moment, switch).
    pub ideal: Option<(usize, usize)>,
}

impl Lesson {
    pub fn new(exits: Vec<usize>, width: usize) -> Lesson {
        Lesson { exits, width, ..Lesson::default() }
    }

    pub fn len(&self) -> usize {
        self.episodes.last().map_or(0, |episode| episode.moments.end)
    }

    #[inline]
    pub fn point(&self, moment: usize) -> &[f64] {
        &self.points[moment * self.width..][..self.width]
    }

    /// The regret for taking `switch` at a moment, if it is allowed then.
    #[inline]
    pub fn regret(&self, moment: usize, switch: usize) -> Option<f32> {
        Some(self.regrets_for(switch)(moment)).filter(|regret| !regret.is_nan())
    }

    /// The same by moment, and NaN where it is not allowed.
    #[inline]
    pub fn regrets_for(&self, switch: usize) -> impl Fn(usize) -> f32 {
        let exit = self.exits.iter().position(|&exit| exit == switch);
        move |moment| exit.map_or(f32::NAN, |exit| self.regrets[moment * self.exits.len() + exit])
    }

    pub fn append(&mut self, other: Lesson) {
        let offset = self.len();
        self.sets = Mutex::default();
        self.points.extend(other.points);
        self.regrets.extend(other.regrets);
        self.episodes.extend(other.episodes.into_iter().map(
            |Episode { moments, never, ideal }| Episode {
                moments: offset + moments.start..offset + moments.end,
                never,
                ideal: ideal.map(|(moment, switch)| (offset + moment, switch)),
            },
        ));
    }

    fn set(&self, key: Vec<u64>, find: impl FnOnce() -> Moments) -> Arc<Moments> {
        let sets = || self.sets.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = sets().get(&key) {
            return known.clone();
        }
        let (found, mut sets) = (Arc::new(find()), sets());
        if sets.len() == KEPT_SETS {
            sets.clear();
        }
        sets.insert(key, found.clone());
        found
    }

    fn holding(&self, test: &Comparison) -> Arc<Moments> {
        let Comparison { form, side, level } = test;
        let shape = [form.lead, form.terms.len(), level.axis, level.is_interpolated.into()];
        let mut key = Vec::from_iter(shape.map(|it| it as u64).into_iter().chain([side.to_bits()]));
        key.extend(form.terms.iter().flat_map(|term| [term.0 as u64, term.1.to_bits()]));
        key.extend(level.rows.iter().flat_map(|row| [row.0.to_bits(), row.1.to_bits()]));
        self.set(key, || Moments::such_that(self.len(), |at| test.margin(self.point(at)) >= 0.0))
    }

    /// The moments at which `switch` is allowed and all of `tests` hold.
    pub fn firing<'t>(
        &self,
        switch: usize,
        tests: impl Iterator<Item = &'t Comparison>,
    ) -> Moments {
        let allowed = || Moments::such_that(self.len(), |at| self.regret(at, switch).is_some());
        let mut firing = Moments::clone(&self.set(vec![switch as u64], allowed));
        tests.for_each(|test| firing.intersect(&self.holding(test)));
        firing
    }

    /// That of each episode.
    pub fn endings(&self, clauses: &[Clause]) -> impl Iterator<Item = Ending> {
        let firing =
            Vec::from_iter(clauses.iter().map(|it| self.firing(it.switch, it.tests.iter())));
        self.episodes.iter().map(move |episode| {
            let (mut open, mut ending) = (episode.moments.clone(), None);
            for (index, firing) in firing.iter().enumerate() {
                if let Some(moment) = firing.within(open.clone()).next() {
                    (open.end, ending) = (moment, Some((moment, index)));
                }
            }
            let regret = ending.and_then(|(moment, by)| self.regret(moment, clauses[by].switch));
            (ending, regret.unwrap_or(episode.never))
        })
    }

    pub fn total_regret(&self, clauses: &[Clause]) -> f64 {
        self.endings(clauses).map(|ending| f64::from(ending.1)).sum()
    }
}
