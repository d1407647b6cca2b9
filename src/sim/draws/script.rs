//! Values of inputs that are chosen beforehand: by the search for the worst case, or by a replay.

use crate::model::VariableKind;
use crate::sim::simulator::Simulator;

/// So much hazard that no run uses it up between two switches.
const NEVER: f64 = 1e6;

/// The course of one input. For a hazard, each change is a moment from which its switch is due.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Track {
    pub slot: usize,
    /// In order.
    pub changes: Vec<Change>,
    /// Per mode, if not empty: whether the value is mirrored about `centre` there. So an input can
    /// work against whatever the logic does.
    pub is_mirrored: Vec<bool>,
    /// The part whose modes those are.
    pub part: usize,
    pub centre: f64,
    /// A slot and an interval: the value is also mirrored over each interval in which that slot is
    /// about to fall. So an input can pump a swing, whatever its period.
    pub pumps: Option<(usize, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Change {
    pub time: f64,
    pub value: f64,
    /// If set, it comes just after this many switches instead, since several can share one time.
    pub after_switch: Option<u64>,
}

impl Change {
    pub fn at(time: f64, value: f64) -> Change {
        Change { time, value, after_switch: None }
    }
}

impl Simulator<'_> {
    pub(super) fn play_script(&mut self, now: f64, has_switched: bool) {
        let (switches, blur) = (self.draws.switches, now - self.time);
        let Some((tracks, made)) = &mut self.draws.script else { return };
        let is_due = |change: &&Change| match change.after_switch {
            Some(count) => count <= switches,
            None => change.time <= now,
        };
        for (track, made) in tracks.iter().zip(made) {
            let mode = self.plant.model.mode_of(track.part, self.mode, &self.inputs);
            let (kind, input) =
                (self.plant.model.variables[track.slot].kind, &mut self.inputs[track.slot]);
            let upcoming = |made: usize| {
                let change = track.changes.get(made).filter(|it| it.after_switch.is_none());
                change.map_or(f64::INFINITY, |change| change.time)
            };
            if matches!(kind, VariableKind::Hazard) {
                if *input > 0.0 {
                    let fires = track.changes.get(*made).filter(is_due).is_some();
                    (*input, *made) = if fires { (0.0, *made + 1) } else { (NEVER, *made) };
                }
                // A switch that is due already must happen before the next can be.
                if *input > 0.0 {
                    self.draws.next = self.draws.next.min(upcoming(*made));
                }
                continue;
            }
            let due = track.changes[*made..].iter().take_while(is_due).count();
            *made += due;
            // A recorded value moves on by itself until its next row.
            if matches!(kind, VariableKind::State { .. } | VariableKind::Clock { .. }) {
                if due > 0 && track.changes[*made - 1].time >= 0.0 {
                    *input = track.changes[*made - 1].value;
                }
                self.draws.next = self.draws.next.min(upcoming(*made));
                continue;
            }
            let falls = track.pumps.is_some_and(|(slot, interval)| {
                let at = |ahead: f64| self.series.value(slot, self.length + ahead);
                // Until a run has moved it has no series, even if it begins at a later time.
                self.length > 0.0 && at(interval) < at(0.0)
            });
            let wanted = made.checked_sub(1).map_or(*input, |last| {
                let value = track.changes[last].value;
                let is_mirrored = track.is_mirrored.get(mode) == Some(&true);
                if is_mirrored != falls { 2.0 * track.centre - value } else { value }
            });
            let look = |(_, interval): (usize, f64)| ((now / interval).floor() + 1.0) * interval;
            let mut next = upcoming(*made).min(track.pumps.map_or(f64::INFINITY, look));
            if let VariableKind::Disturbance { every, .. } = kind {
                // A disturbance changes only at the multiples of its period, and once at each.
                let last = (now / every).floor();
                if !has_switched && now - last * every <= 2.0 * blur {
                    *input = wanted;
                }
                let first = if *input == wanted { (next / every - 1e-9).ceil() } else { 0.0 };
                next = first.max(last + 1.0) * every;
            } else {
                *input = wanted;
            }
            self.draws.next = self.draws.next.min(next);
        }
    }
}
