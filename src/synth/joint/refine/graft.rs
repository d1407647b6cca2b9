//! Writes a cycle into a policy that may be far from it, as a person would write a timetable: start
//! by the clock, and stop at a level. Each stop wipes out the error in one state, so runs join the
//! cycle within a lap or two. The policy's own guards remain for whatever else happens.

use crate::synth::orbit::Leg;
use crate::synth::policy::{Clause, Comparison, Form, Frame, Kind, Policy};
use crate::synth::settings::TIMED_START_ROOM;
use crate::synth::task::Task;
use crate::synth::trace::{StayTrace, Trace};

/// A stay that moves its feature by less than this, in scales, only passes through its mode.
const LEAST_MOTION: f64 = 1e-3;

type Stay<'s> = (&'s Leg, &'s StayTrace);

/// The feature that a stay's mode has most say in, and what the stay does to it.
#[derive(Clone, Copy)]
struct Motion {
    feature: usize,
    change: f64,
    /// In scales per unit of time.
    speed: f64,
    /// If it sets off the other way, no level can end it: its slope at first, against the clock.
    detour: Option<f64>,
}

fn motion((leg, stay): Stay, cycle: &[Stay], clock: usize, frame: &Frame) -> Option<Motion> {
    let change = |stay: &StayTrace, f: usize| stay.exit()[f] - stay.points[0][f];
    let say = |f: usize| {
        let travel = |other: &Stay| change(other.1, f).abs();
        let own: f64 = cycle.iter().filter(|other| other.0.mode == leg.mode).map(travel).sum();
        own / cycle.iter().map(travel).sum::<f64>().max(f64::MIN_POSITIVE)
    };
    let feature = frame.moving().max_by(|&a, &b| say(a).total_cmp(&say(b)))?;
    let size = change(stay, feature).abs() / frame.scales[feature];
    let first = |f: usize| stay.points[1][f] - stay.points[0][f];
    let detour = (first(feature) * change(stay, feature) < 0.0 && first(clock) > 0.0)
        .then(|| first(feature) / first(clock));
    (size > LEAST_MOTION).then(|| Motion {
        feature,
        change: change(stay, feature),
        speed: size / leg.stay,
        detour,
    })
}

/// `policy` with a clause for each switch of `cycle`. Its tables get a row for each stay, so that
/// anchoring can keep them out of the way. `None` without a clock.
pub fn graft(task: &Task, policy: &Policy, cycle: &Trace) -> Option<Policy> {
    let (frame, model, mut grafted) = (&task.frame, task.problem.model, policy.clone());
    let (clock, period) = frame.axes.iter().find_map(|&(axis, _)| match frame.kind(axis) {
        Kind::Clock { period } => Some((axis, period)),
        _ => None,
    })?;
    (cycle.orbit.period() < 1.5 * task.lap).then_some(())?;
    let halfway = |from: &[f64], to: &[f64]| {
        (from[clock] + 0.5 * (to[clock] - from[clock] + 1e-9).rem_euclid(period)) % period
    };
    let stays: Vec<Stay> = cycle.legs().collect();
    let mut added = Vec::new();
    for (index, &(leg, stay)) in stays.iter().enumerate() {
        let Some(switch) = leg.switch.filter(|s| task.choices(leg.mode).contains(s)) else {
            continue;
        };
        let (exit, later) = (stay.exit(), stays[index + 1..].iter().chain(&stays[..index]));
        let alike = || later.clone().filter(|other| other.0.mode == leg.mode).map(|other| other.1);
        let (next, last) = (alike().next().unwrap_or(stay), alike().next_back().unwrap_or(stay));
        let (mut from, mut until) =
            (halfway(last.exit(), &stay.points[0]), halfway(exit, &next.points[0]));
        let clauses =
            grafted.clauses.iter_mut().filter(|c| model.switches[c.switch].from == leg.mode);
        for test in clauses.flat_map(|c| &mut c.tests).filter(|test| test.form.lead != clock) {
            if let Some((level, _)) = test.level.split(clock, until, frame) {
                test.level = level;
            }
        }

        let own = motion((leg, stay), &stays, clock, frame);
        let mut level = own
            .as_ref()
            .map(|own| Comparison::threshold(own.feature, own.change.signum(), exit[own.feature]));
        let onward =
            later.clone().find_map(|&next| Some((motion(next, &stays, clock, frame)?, next.1)));
        let is_idle =
            |onward: &Motion| own.as_ref().is_none_or(|own| 2.0 * own.speed < onward.speed);
        match onward {
            // A stay that no level can end must begin on its planned path, and end by the clock.
            _ if own.as_ref().is_some_and(|own| own.detour.is_some()) => {
                (level, from) = (None, exit[clock])
            }
            Some((Motion { feature, detour: Some(slope), .. }, next))
                if stay.points[0][clock] < exit[clock] =>
            {
                let path = Form { lead: feature, terms: vec![(clock, -slope)] };
                level = Some(
                    Comparison::threshold(feature, -slope.signum(), exit[feature])
                        .reformed(path, exit),
                );
                (from, until) = (stay.points[0][clock], halfway(exit, next.exit()));
            }
            Some((onward @ Motion { feature, change, .. }, next)) if is_idle(&onward) => {
                level = Some(Comparison::threshold(
                    feature,
                    -change.signum(),
                    exit[feature] + TIMED_START_ROOM * change,
                ));
                (from, until) =
                    (if own.is_some() { exit[clock] } else { from }, halfway(exit, next.exit()));
            }
            _ => {}
        }
        let edges =
            [(1.0, from), (-1.0, until)].map(|(side, at)| Comparison::threshold(clock, side, at));
        // A window over midnight is two.
        let windows = edges.chunks(if from < until { 2 } else { 1 });
        added.extend(windows.map(|window| Clause {
            switch,
            tests: window.iter().chain(&level).cloned().collect(),
        }));
    }
    grafted.clauses.splice(0..0, added);
    Some(grafted)
}
