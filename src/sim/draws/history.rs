//! Inputs and clocks as they were recorded.

use std::sync::Arc;

use super::Luck;
use super::script::{Change, Track};
use crate::ir::Op;
use crate::model::{Model, VariableKind};
use crate::sim::Start;

#[derive(Clone, Debug)]
pub struct History {
    /// The first change of each is at time zero or before.
    pub tracks: Arc<[Track]>,
    pub span: f64,
    pub rows: usize,
}

impl Track {
    fn last_by(&self, time: f64) -> usize {
        self.changes.partition_point(|change| change.time <= time).max(1) - 1
    }
}

impl History {
    /// Whatever was not recorded is drawn from this stream.
    pub fn whole(&self, stream: u64) -> Luck {
        Luck::Recorded(self.tracks.clone(), stream)
    }

    /// Gives a start the values of this time.
    pub fn begin(&self, model: &Model, start: &mut Start, time: f64) {
        let last = |track: &Track| track.changes[track.last_by(time)];
        self.tracks.iter().for_each(|track| start.state[track.slot] = last(track).value);
        for track in self.tracks.iter() {
            let (elapsed, slot) = (time - last(track).time, track.slot);
            start.state[slot] =
                match (model.variables[slot].kind, model.graph.op(model.modes[0].rates[slot])) {
                    (VariableKind::Clock { period, rate }, _) => {
                        (start.state[slot] + rate * elapsed) % period
                    }
                    (_, Op::Var(slope)) => {
                        start.state[slot] + start.state[slope as usize] * elapsed
                    }
                    _ => continue,
                };
        }
    }

    /// The run from `start` over a stretch of the record, whose beginning becomes time zero.
    pub fn stretch(
        &self,
        model: &Model,
        mut start: Start,
        (from, to): (f64, f64),
        stream: u64,
    ) -> (Start, Luck) {
        self.begin(model, &mut start, from);
        let cut = |track: &Track| {
            let later =
                track.changes[track.last_by(from) + 1..].iter().take_while(|it| it.time <= to);
            let changes = later.map(|it| Change::at(it.time - from, it.value));
            let changes =
                [Change::at(0.0, start.state[track.slot])].into_iter().chain(changes).collect();
            Track { slot: track.slot, changes, ..Track::default() }
        };
        let tracks = self.tracks.iter().map(cut).collect();
        (start, Luck::Recorded(tracks, stream))
    }
}
