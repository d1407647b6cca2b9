//! Short rules that imitate a teacher: a value function, or a cycle with its local cost-to-go.
//!
//! The teacher prices every moment at which a stay could end, so each mode's guards solve an optimal
//! stopping problem on recorded stays, with no equation to integrate. Stays that the rules themselves
//! lead to are added as they grow (cost-sensitive imitation: Ross and Bagnell, *Reinforcement and
//! Imitation Learning via Interactive No-Regret Learning*, 2014).

mod grow;
mod lesson;
mod moments;
mod opening;
mod walk;

pub use walk::Walk;

use fastrand::Rng;

use super::policy::Policy;
use super::problem::Problem;
use super::settings::*;
use super::task::Task;
use crate::parallel::Tasks;
use crate::sim::Start;
use grow::Pupil;

/// Knows what the future costs, in laps' worth, for one setting of the constant states.
pub trait Teacher: Sync {
    fn problem(&self) -> &Problem<'_>;
    /// Starts on its cycles; there is at least one.
    fn starts(&self) -> Vec<Start>;
    /// The time between the moments at which a stay in `mode` could end.
    fn interval(&self, mode: usize) -> f64;
    /// What a stretch of a run has cost, from its meters' gains.
    fn running_cost(&self, gains: &[f64]) -> f64;
    /// What is still to come if `switch` is taken at these slots.
    fn exit_value(&self, switch: usize, state: &[f64]) -> f64;
    /// About the least that is still to come in `mode`.
    fn prospect(&self, mode: usize, state: &[f64]) -> f64;
    /// What a moment at these slots costs besides, because a limit could be broken from there.
    fn risk(&self, _mode: usize, _state: &[f64]) -> f64 {
        0.0
    }
    /// The least regret for never leaving `mode` where the teacher would.
    fn idleness(&self, mode: usize) -> f64;
}

/// Where a walk begins, and whether it is knocked about.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Cycle,
    JoltedCycle,
    StartUp,
    Anywhere,
}

/// Rules of growing length, none of which chatters. If `is_brief`, they learn from the cycles alone.
/// Each `draw` has other random walks.
pub fn imitate(task: &Task, teachers: &[&dyn Teacher], is_brief: bool, draw: usize) -> Vec<Policy> {
    use Origin::*;
    let has_choice = |&mode: &usize| !task.choices(mode).is_empty();
    let modes = task.graph.reachable_modes().filter(has_choice).count().clamp(2, 6);
    let (mut pupil, mut rng) = (Pupil::new(task), task.rng(&[2, draw][..=draw.min(1)]));
    // All these walks together weigh as much as `laps` of the cycle.
    let mut show = |pupil: &mut Pupil,
                    teachers: &[&dyn Teacher],
                    origin,
                    (walks, stays): (usize, usize),
                    laps: f64| {
        let walks = walks.max(teachers.len());
        let weight = laps * (task.lap / task.usual_stay(None)).max(1.0) / (walks * stays) as f64;
        // Once there are rules, the stays that matter are those that they lead to.
        let own = Some(&pupil.policy).filter(|policy| policy.size() > 0 && origin != Cycle);
        let walk = |(index, mut rng): (usize, Rng)| {
            let teacher = teachers.get(index % teachers.len().max(1))?;
            let on_cycle = rng.choice(teacher.starts())?;
            let start = match origin {
                Anywhere => task.scattered(&on_cycle.state, index % 2 == 0, &mut rng),
                StartUp => start_like(teacher.problem(), &on_cycle, &mut rng),
                Cycle | JoltedCycle => on_cycle,
            };
            let kick = if origin == Cycle { 0.0 } else { KICKS[index % KICKS.len()] };
            let mut walk = Walk::new(task, *teacher, rng);
            walk.run(&start, stays, kick, weight, own);
            Some(walk.lessons)
        };
        let rngs: Vec<Rng> = (0..walks).map(|_| rng.fork()).collect();
        let lessons = rngs.into_iter().enumerate().in_parallel(walk).flatten().collect();
        pupil.study(lessons);
    };
    let legs = teachers.iter().map(|teacher| teacher.starts().len()).fold(1, usize::max);

    show(&mut pupil, teachers, Cycle, (1, legs), if is_brief { 1.0 } else { 0.3 });
    if is_brief {
        show(&mut pupil, teachers, StartUp, (2 * teachers.len(), 2), SCATTERED_WEIGHT);
        return Vec::from_iter(
            pupil.learn(
                GROWTH_PRICES[1],
                (task.problem.options.settings.imitation_work as usize) / 4,
            ),
        );
    }
    show(&mut pupil, teachers, JoltedCycle, (modes * STAYS_SHOWN / 20, 20), 0.7);
    show(&mut pupil, teachers, StartUp, (modes * SCATTERED_STAYS / 8, 4), SCATTERED_WEIGHT);
    show(&mut pupil, teachers, Anywhere, (modes * SCATTERED_STAYS / 2, 2), SCATTERED_WEIGHT);
    let (mut policies, work) =
        (Vec::new(), (task.problem.options.settings.imitation_work as usize) / GROWTH_PRICES.len());
    for (round, price) in GROWTH_PRICES.into_iter().enumerate() {
        if round > 0 {
            show(&mut pupil, teachers, JoltedCycle, (modes * STAYS_SHOWN / 60, 20), 0.25);
            for origin in [StartUp, Anywhere] {
                show(&mut pupil, teachers, origin, (2 * modes, 8), SCATTERED_WEIGHT / 3.0);
            }
        }
        policies.extend(pupil.learn(price, work));
        if task.problem.watch.is_past(TIME_SHARES.0) {
            break;
        }
    }
    policies
}

/// A start from `init`, with the constant states of `like`.
fn start_like(problem: &Problem, like: &Start, rng: &mut Rng) -> Start {
    let mut start = Start::random(problem.model, rng);
    problem.scales.constant.iter().for_each(|&slot| start.state[slot] = like.state[slot]);
    start
}
