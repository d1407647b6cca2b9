//! The course of a run's inputs, on the grid of a rough stepper's steps.

use crate::ir::Node;
use crate::model::Model;
use crate::sim::draws::random;
use crate::sim::{Luck, Track};
use crate::sorting::Sort;

/// In order. It is worked out once for a scenario, and serves every candidate.
#[derive(Default)]
pub struct Schedule(Vec<Setting>);

/// The value that a variable is given before a step.
pub struct Setting {
    pub step: usize,
    pub slot: usize,
    pub value: f64,
}

impl Schedule {
    /// For `count` steps of this `length`. `None` for a script, which may react to the run. A sensor that is
    /// not read at ticks keeps the error of the start.
    pub fn new(
        model: &Model,
        luck: &Luck,
        tick: Option<f64>,
        length: f64,
        count: usize,
    ) -> Option<Schedule> {
        let drawn = |stream| random::tracks(model, tick, stream, (length, length * count as f64));
        let (recorded, drawn): (&[Track], _) = match luck {
            Luck::Held => (&[], Vec::new()),
            Luck::Drawn(stream) => (&[], drawn(*stream)),
            Luck::Recorded(tracks, stream) => (tracks, drawn(*stream)),
            Luck::Scripted(_) => return None,
        };
        let mut settings = Vec::new();
        for track in drawn.iter().chain(recorded) {
            let setting = |(step, value)| Setting { step, slot: track.slot, value };
            if model.modes[0].rates[track.slot] == Node::ZERO {
                settings.extend(means(track, length, count).into_iter().map(setting));
            } else {
                // A value that moves on by itself is put right at the nearest step.
                let nearest =
                    track.changes.iter().map(|it| ((it.time / length).round() as usize, it.value));
                settings.extend(nearest.map(setting));
            }
        }
        settings.order_by_key(|it| it.step);
        Some(Schedule(settings))
    }

    pub(super) fn settings(&self) -> &[Setting] {
        &self.0
    }
}

/// The mean of a track over each step, as (step, mean), where that differs from the step before.
fn means(track: &Track, length: f64, count: usize) -> Vec<(usize, f64)> {
    let mut changes = track.changes.iter().map(|it| (it.time / length, it.value)).peekable();
    let (mut means, mut step) = (Vec::<(usize, f64)>::new(), 0);
    let mut value = changes.peek().map_or(0.0, |it| it.1);
    while step < count {
        let (mut mean, end) = (value, (step + 1) as f64);
        // A change at the very end of a step belongs to the next, whatever rounding says.
        while let Some((at, new)) = changes.next_if(|it| it.0 < end - 1e-9) {
            mean += (new - value) * (end - at).min(1.0);
            value = new;
        }
        means.extend(means.last().is_none_or(|last| last.1 != mean).then_some((step, mean)));
        let next = changes.peek().map_or(count, |it| it.0 as usize);
        step = if mean == value { next.max(step + 1) } else { step + 1 };
    }
    means
}
