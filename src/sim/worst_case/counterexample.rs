//! A run that fails, with all that it takes to repeat it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::diagnostic::Diagnostic;
use crate::model::{Model, VariableKind};
use crate::sim::draws::script::{Change, Track};
use crate::sim::{Event, Fault, Luck, Plant, Start};

/// Values are in their declared units, and times in seconds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counterexample {
    /// The mode, and the states and clocks, in which the run starts.
    pub mode: String,
    /// The variables at the start.
    pub state: BTreeMap<String, f64>,
    /// When it fails.
    pub time: f64,
    /// What it breaks, unless it chatters or diverges.
    #[serde(default)]
    pub requirement: Option<String>,
    /// The value of each param that has a tolerance.
    #[serde(default)]
    pub params: BTreeMap<String, f64>,
    #[serde(default)]
    disturbances: Courses,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    sensor_errors: Courses,
    /// Per second; or, for a state that the plant itself stops, as a share of that rate.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    rate_errors: Courses,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    chance_switches: Vec<Firing>,
    /// The text of the logic, since one that fails is written nowhere else.
    #[serde(default)]
    pub logic: Option<String>,
    /// How often the logic was read, unless all the time.
    #[serde(default)]
    pub sample_time: Option<f64>,
}

/// By name, the values that an input takes in turn.
type Courses = BTreeMap<String, Vec<Step>>;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Step {
    time: f64,
    value: f64,
    /// If the value comes with a switch, how many the run has taken by then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    after_switch: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Firing {
    time: f64,
    switch: String,
    /// Which of the `rate` switches between these two modes it is, from 1.
    number: usize,
}

/// The chance switches that have this name.
fn chance_switches(model: &Model, name: &str) -> impl Iterator<Item = usize> {
    (0..model.switches.len())
        .filter(move |&it| model.switches[it].hazard.is_some() && model.switch_name(it) == name)
}

impl Counterexample {
    /// Follows a run that is known to fail at about `time`.
    pub(crate) fn record(plant: &Plant, start: &Start, luck: &Luck, time: f64) -> Counterexample {
        let (model, mut sim) = (plant.model, start.simulator(plant, luck));
        let named = |is_wanted: fn(VariableKind) -> bool| {
            let variables =
                model.variables.iter().zip(&start.state).filter(|it| is_wanted(it.0.kind));
            variables.map(|(variable, &value)| (variable.name.clone(), value)).collect()
        };
        let mut found = Counterexample {
            mode: model.whole_mode(start.mode, &start.state),
            state: named(|kind| {
                matches!(kind, VariableKind::State { .. } | VariableKind::Clock { .. })
            }),
            time,
            requirement: None,
            params: named(|kind| matches!(kind, VariableKind::Param { .. })),
            disturbances: Courses::new(),
            sensor_errors: Courses::new(),
            rate_errors: Courses::new(),
            chance_switches: Vec::new(),
            logic: plant.setup.logic.map(|logic| logic.text().into()),
            sample_time: plant.setup.sample_time,
        };
        let mut known = vec![f64::NAN; model.variables.len()];
        let mut has_chattered = false;
        loop {
            // Inputs change only between pieces.
            let (now, event) = (sim.time, sim.advance(2.0 * time + 1.0));
            let mut note = |slots: &[f64], after_switch: Option<u64>| {
                for (slot, (known, &value)) in known.iter_mut().zip(slots).enumerate() {
                    let variable = &model.variables[slot];
                    if std::mem::replace(known, value) != value
                        && let Some(courses) = found.courses(variable.kind)
                    {
                        courses.entry(variable.name.clone()).or_default().push(Step {
                            time: now,
                            value,
                            after_switch,
                        });
                    }
                }
            };
            match event {
                Ok(Event::Switched(switch)) => {
                    note(&sim.before_switch, None);
                    note(sim.state(), Some(sim.counts.switches));
                    if model.switches[switch].hazard.is_some() {
                        let name = model.switch_name(switch);
                        let number =
                            chance_switches(model, &name).take_while(|&it| it <= switch).count();
                        found.chance_switches.push(Firing { time: now, switch: name, number });
                    }
                }
                Ok(Event::Flowed) if has_chattered && sim.stalls == 0 => return found,
                Ok(Event::Flowed | Event::Wrapped(_)) => note(sim.state(), None),
                Ok(Event::Reached) => return found,
                // Chatter is noted twice over, so that a replay cannot run out of it too soon.
                Err(Fault::Zeno(_)) if !has_chattered => {
                    note(sim.state(), Some(sim.counts.switches));
                    (has_chattered, found.time, sim.stalls) = (true, sim.time, 0);
                }
                Err(_) if has_chattered => return found,
                Err(fault) => {
                    note(sim.state(), None);
                    if let Fault::Unsafe(index) = fault {
                        let mut all =
                            model.requirements.iter().chain(&model.modes[sim.mode].requirements);
                        found.requirement = all.nth(index).map(|broken| broken.site.text.clone());
                    }
                    return Counterexample { time: sim.time, ..found };
                }
            }
        }
    }

    fn courses(&mut self, kind: VariableKind) -> Option<&mut Courses> {
        match kind {
            VariableKind::Disturbance { .. } => Some(&mut self.disturbances),
            VariableKind::SensorError { .. } => Some(&mut self.sensor_errors),
            VariableKind::RateError { .. } => Some(&mut self.rate_errors),
            _ => None,
        }
    }

    pub(crate) fn has_rate_errors(&self) -> bool {
        !self.rate_errors.is_empty()
    }

    /// The run on `model`. What it does not name is as in the calm plant, and no other switch happens by chance.
    pub(crate) fn replay(&self, model: &Model) -> Result<(Start, Luck), Diagnostic> {
        let misfit = |what: &str, name: &str| {
            Diagnostic::error(
                "bad-replay",
                format!("the run names the {what} `{name}`, which the model does not have"),
            )
            .hint("replay it on the model that it was found on, with the same --set")
        };
        let mut start = Start::middle(model);
        let mode = model.enter_whole_mode(&self.mode, &mut start.state);
        start.mode = mode.ok_or_else(|| misfit("mode", &self.mode))?;
        let (mut rest, mut tracks) = (self.clone(), Vec::new());
        for (slot, variable) in model.variables.iter().enumerate() {
            let values = match variable.kind {
                VariableKind::Param { .. } => Some(&mut rest.params),
                VariableKind::State { .. } | VariableKind::Clock { .. } => Some(&mut rest.state),
                _ => None,
            };
            start.state[slot] =
                values.and_then(|it| it.remove(&variable.name)).unwrap_or(start.state[slot]);
            if let VariableKind::Clock { period, .. } = variable.kind {
                start.state[slot] = start.state[slot].rem_euclid(period);
            }
            let steps = rest.courses(variable.kind).and_then(|it| it.remove(&variable.name));
            let change = |Step { time, value, after_switch }| Change { time, value, after_switch };
            if steps.is_some() || matches!(variable.kind, VariableKind::Hazard) {
                tracks.push(Track {
                    slot,
                    changes: steps.into_iter().flatten().map(change).collect(),
                    ..Track::default()
                });
            }
        }
        let left = [
            ("state", rest.state.keys().next()),
            ("uncertain param", rest.params.keys().next()),
            ("disturbance", rest.disturbances.keys().next()),
            ("sensor", rest.sensor_errors.keys().next()),
            ("rate", rest.rate_errors.keys().next()),
        ];
        if let Some((what, name)) = left.into_iter().find_map(|(what, name)| Some((what, name?))) {
            return Err(misfit(what, name));
        }
        for Firing { time, switch, number } in &self.chance_switches {
            let hazard = chance_switches(model, switch)
                .nth(number.wrapping_sub(1))
                .and_then(|it| model.switches[it].hazard);
            let track =
                tracks.iter_mut().find(|track| hazard.is_some_and(|it| it.slot == track.slot));
            track
                .ok_or_else(|| misfit("`rate` switch", switch))?
                .changes
                .push(Change::at(*time, 0.0));
        }
        if tracks.iter().any(|track| !track.changes.is_sorted_by(|a, b| a.time <= b.time)) {
            return Err(Diagnostic::error(
                "bad-replay",
                "the times of an input are not in ascending order",
            ));
        }
        Ok((start, Luck::Scripted(tracks.into())))
    }
}
