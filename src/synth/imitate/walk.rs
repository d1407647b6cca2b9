//! Runs the plant a stay at a time, and records what the teacher makes of each moment.

use fastrand::Rng;

use super::Teacher;
use super::lesson::{Episode, Lesson};
use crate::portable::Portable;
use crate::sim::{Event, Fault, Simulator, Start};
use crate::synth::policy::{Clause, Policy};
use crate::synth::returns::Stay;
use crate::synth::settings::*;
use crate::synth::task::Task;

/// After this share of a stay's moments, each interval is this much longer than the last.
const STRETCH: (f64, f64) = (0.7, 1.1);
/// A moment that takes more steps than this to reach ends its walk.
const MAX_STEPS: usize = 400;

pub struct Walk<'w> {
    task: &'w Task<'w>,
    teacher: &'w dyn Teacher,
    rng: Rng,
    /// Per mode.
    pub(super) lessons: Vec<Lesson>,
}

struct Moment {
    time: f64,
    state: Vec<f64>,
    /// Per exit: all that taking it now would come to, or NaN if it is not allowed.
    totals: Vec<f64>,
}

pub(super) fn empty_lessons(task: &Task) -> Vec<Lesson> {
    let width = task.frame.scales.len();
    let lesson = |mode| Lesson::new(task.choices(mode), width);
    (0..task.problem.model.modes.len()).map(lesson).collect()
}

impl<'w> Walk<'w> {
    pub fn new(task: &'w Task<'w>, teacher: &'w dyn Teacher, rng: Rng) -> Self {
        Walk { task, teacher, rng, lessons: empty_lessons(task) }
    }

    /// Records up to `count` stays at this weight. The `pupil` ends them, or else the teacher.
    /// Before each switch the state is knocked by `kick` times what a jolt could have done.
    pub fn run(
        &mut self,
        start: &Start,
        count: usize,
        kick: f64,
        weight: f64,
        pupil: Option<&Policy>,
    ) -> Vec<Stay> {
        let (task, plant) = (self.task, self.teacher.problem().plant);
        let controller = task.bare_policy().controller(plant);
        let mut sim = Simulator::new(plant, Some(&controller), start.mode, &start.state);
        let speed =
            |&slot: &usize| (slot, task.usual_speed(slot).filter(|_| !plant.model.can_stick(slot)));
        let speeds: Vec<_> =
            task.problem.scales.moving.iter().filter(|_| kick > 0.0).map(speed).collect();
        let (mut stays, usual_stay) = (Vec::new(), task.usual_stay(None));
        while stays.len() < count {
            let (mode, start) = (sim.mode, sim.state().to_vec());
            // Where every choice may end badly, none is worth a number.
            if self.teacher.risk(mode, &start) > 0.0 {
                break;
            }
            sim.resume(mode, &start, start[start.len() - 1]);
            let Some((moment, switch)) = self.record(&mut sim, weight, pupil) else { break };
            let (length, mut state) = (moment.time, moment.state);
            for &(slot, speed) in &speeds {
                let moved = state[slot] - start[slot];
                let reach = speed.map_or(moved, |speed| speed * (length * usual_stay).sqrt());
                state[slot] += kick * JOLT_SIZE * reach * (2.0 * self.rng.f64() - 1.0);
            }
            for (feature, limits) in task.frame.features.list.iter().zip(&task.frame.limits) {
                feature
                    .slot
                    .into_iter()
                    .for_each(|slot| state[slot] = state[slot].max(limits.0).min(limits.1));
            }
            sim.resume(mode, &state, state[state.len() - 1]);
            stays.push(Stay { mode, start, length, switch });
            if switch.is_some_and(|switch| sim.take(switch).is_err()) {
                break;
            }
        }
        stays
    }

    /// Follows one stay well past its best end. Returns where the walk goes on from, and by which
    /// switch.
    fn record(
        &mut self,
        sim: &mut Simulator,
        weight: f64,
        pupil: Option<&Policy>,
    ) -> Option<(Moment, Option<usize>)> {
        let (teacher, mode, features) = (self.teacher, sim.mode, self.task.frame.features);
        let (lesson, usual_stay) = (&mut self.lessons[mode], self.task.usual_stay(Some(mode)));
        let (mut interval, mut until, mut is_at_limit) = (teacher.interval(mode), 0.0, false);
        // Far from the cycle much is lost anyway, and regrets count as a share of that.
        let stake = (STAKE * teacher.prospect(mode, sim.state())).max(1.0);
        let (mut moments, mut best) = (Vec::<Moment>::new(), (f64::INFINITY, 0, 0));
        let mut risked = 0.0;
        let (waiting, given) = loop {
            let running = teacher.running_cost(&sim.meters) + risked;
            risked += teacher.risk(mode, sim.state());
            let total = |&switch: &usize| match teacher.problem().is_allowed(switch, sim.state()) {
                true => running + teacher.exit_value(switch, sim.state()),
                false => f64::NAN,
            };
            let totals: Vec<f64> = lesson.exits.iter().map(total).collect();
            for (&total, &switch) in totals.iter().zip(&lesson.exits) {
                best = if total < best.0 { (total, moments.len(), switch) } else { best };
            }
            moments.push(Moment { time: sim.time, state: sim.state().to_vec(), totals });
            let waiting = running + teacher.prospect(mode, sim.state());
            if is_at_limit {
                break (best.0 + stake * BREACH_REGRET, None);
            }
            if waiting > best.0 + stake * GREAT_REGRET || moments.len() == MAX_MOMENTS {
                break (waiting, None);
            }
            interval *=
                if moments.len() as f64 > STRETCH.0 * MAX_MOMENTS as f64 { STRETCH.1 } else { 1.0 };
            until += interval * if until == 0.0 { 0.05 + self.rng.f64() } else { 1.0 };
            let mut events = (0..MAX_STEPS).map(|_| sim.advance(until));
            let event =
                events.find(|event| !matches!(event, Ok(Event::Flowed | Event::Wrapped(_))))?;
            match event {
                Ok(Event::Switched(switch)) => {
                    break (running + teacher.exit_value(switch, &sim.before_switch), Some(switch));
                }
                Ok(_) => {}
                Err(Fault::Unsafe(_)) if best.0.is_finite() || sim.time > 0.0 => is_at_limit = true,
                Err(_) => return None,
            }
        };

        let is_waiting_best = best.0.is_infinite()
            || match given {
                Some(_) => waiting <= best.0,
                None => best.1 + 1 == MAX_MOMENTS || waiting + teacher.idleness(mode) <= best.0,
            };
        if is_waiting_best && is_at_limit {
            return None;
        }
        let due = moments[if is_waiting_best { moments.len() - 1 } else { best.1 }].time;
        let least = if is_waiting_best { waiting.min(best.0) } else { best.0 };
        let weighted = |regret: f64| {
            (weight
                * GREAT_REGRET
                * ((regret / stake).clamp(0.0, 1e3) / GREAT_REGRET).portable_ln_1p())
                as f32
        };
        let first = lesson.len();
        for (index, moment) in moments.iter().enumerate() {
            lesson.points.extend(features.at(&moment.state));
            // A guard that first holds at this moment was crossed somewhere since the last.
            let pairs = moment.totals.iter().zip(&moments[index.saturating_sub(1)].totals);
            let totals = pairs
                .map(|(&now, &before)| if before.is_nan() { now } else { 0.5 * (now + before) });
            // The teacher would just switch back, but a guard that fires early fires again.
            let repeats = 1.0 + EARLY_REPEATS * ((due - moment.time) / usual_stay).clamp(0.0, 1.0);
            lesson
                .regrets
                .extend(totals.map(|total| weighted(repeats * (total - least.min(f64::MAX)))));
        }
        let floor = if given.is_some() { 0.0 } else { teacher.idleness(mode) };
        let episode = Episode {
            moments: first..first + moments.len(),
            never: if is_waiting_best {
                0.0
            } else {
                NEVER_WEIGHT * weighted((waiting - least).max(floor))
            },
            ideal: (!is_waiting_best).then_some((first + best.1, best.2)),
        };
        let own = pupil.and_then(|pupil| {
            episode.moments.clone().find_map(|moment| {
                let fires = |clause: &&Clause| {
                    lesson.regret(moment, clause.switch).is_some()
                        && clause.holds(lesson.point(moment))
                };
                Some((moment, pupil.clauses.iter().find(fires)?.switch))
            })
        });
        // A pupil that would wait is left to, so that a state where it is stuck weighs heavily.
        let ending = own.or(episode.ideal.filter(|_| pupil.is_none() || is_at_limit));
        lesson.episodes.push(episode);
        Some(match (ending, given) {
            (Some((moment, switch)), _) => (moments.swap_remove(moment - first), Some(switch)),
            (None, Some(_)) => (
                Moment { time: sim.time, state: sim.before_switch.clone(), totals: Vec::new() },
                given,
            ),
            (None, None) => (
                moments.swap_remove(if pupil.is_some() {
                    moments.len() - 1
                } else {
                    moments.len() * 2 / 3
                }),
                None,
            ),
        })
    }
}
