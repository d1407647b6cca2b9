//! Runs that an adversary might try, and small changes to them.

use fastrand::Rng;

use super::inputs::{Input, Source};
use super::search::Adversary;
use crate::model::{InitValue, VariableKind};
use crate::portable::Portable;
use crate::sim::draws::script::{Change, Track};
use crate::sim::{Luck, Start};
use crate::sorting::Sort;

/// How long a run is, in laps: at least, and at most.
const LAPS: (f64, f64) = (2.0, 12.0);
/// The most changes of one input in a run. A burst of chance switches may have five times as many.
const MAX_CHANGES: usize = 200;
/// How many times a pumping input looks at the plant.
const PUMP_STROKES: f64 = 1000.0;

/// One run: where it starts, what its inputs do, and for how long.
#[derive(Clone, Debug)]
pub struct Probe {
    pub start: Start,
    pub luck: Luck,
    /// Infinite if the run is followed to its limit.
    pub until: f64,
    /// The `init` block that the start lies in.
    block: usize,
}

fn log_uniform(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).portable_powf(rng.f64())
}

fn sign(rng: &mut Rng) -> f64 {
    if rng.bool() { 1.0 } else { -1.0 }
}

/// Mostly an end of the range. Values in between serve to steer a run to a bad place.
fn level(rng: &mut Rng) -> f64 {
    if rng.usize(..5) > 0 { sign(rng) } else { 2.0 * rng.f64() - 1.0 }
}

impl Adversary<'_> {
    fn random_start(&self, rng: &mut Rng) -> Probe {
        let (inits, is_corner) = (&self.plant.model.inits, rng.usize(..3) == 0);
        let block = rng.usize(..inits.len());
        let value = |value: &InitValue| match *value {
            InitValue::Range(low, high) if is_corner => [low, high][rng.usize(..2)],
            _ => value.at(rng.f64()),
        };
        let start = Start {
            mode: inits[block].mode,
            state: inits[block].values.iter().map(value).collect(),
        };
        Probe { start, luck: Luck::Held, until: f64::INFINITY, block }
    }

    /// With each input held at an end: those that the bits of `corner` pick, and then random ones.
    pub fn held(&self, corner: usize, rng: &mut Rng) -> Probe {
        let mut probe = self.random_start(rng);
        for (bit, input) in self.inputs.iter().filter(|it| it.source != Source::Chance).enumerate()
        {
            let is_high = if bit < 4 { corner >> bit & 1 == 1 } else { rng.bool() };
            probe.start.state[input.slot] = input.at(if is_high { 1.0 } else { -1.0 });
        }
        probe
    }

    /// With each input held, flipped at random, flipped in step with the plant, or set by the mode.
    pub fn scripted(&self, rng: &mut Rng) -> Probe {
        let mut probe = self.random_start(rng);
        probe.until = self.pace.lap * log_uniform(rng, LAPS.0, LAPS.1);
        let mut tracks = Vec::new();
        for input in &self.inputs {
            match input.source {
                Source::Param => probe.start.state[input.slot] = input.at(level(rng)),
                Source::Chance => tracks.push(self.firings(input, probe.until, rng)),
                _ => tracks.push(self.flips(input, probe.until, rng)),
            }
        }
        Probe { luck: Luck::Scripted(tracks.into()), ..probe }
    }

    /// With each input that can change pushing one state along, or against, its motion, for long.
    pub fn pumping(&self, rng: &mut Rng) -> Probe {
        let (mut probe, model) = (self.scripted(rng), self.plant.model);
        let (Luck::Scripted(tracks), Some(&slot)) = (&probe.luck, rng.choice(&self.scales.moving))
        else {
            return probe;
        };
        let (mut tracks, usual) = (tracks.to_vec(), self.scales.time * log_uniform(rng, 0.02, 0.5));
        for input in self.inputs.iter().filter(|input| input.source != Source::Chance) {
            let Some(track) = tracks.iter_mut().find(|track| track.slot == input.slot) else {
                continue;
            };
            let interval = match model.variables[input.slot].kind {
                VariableKind::Disturbance { every, .. } => every * (usual / every).ceil(),
                _ => usual,
            };
            (track.changes, track.is_mirrored) =
                (vec![Change::at(0.0, input.at(sign(rng)))], Vec::new());
            track.pumps = Some((slot, interval));
            probe.until = probe.until.max(PUMP_STROKES * interval);
        }
        Probe { luck: Luck::Scripted(tracks.into()), ..probe }
    }

    fn flips(&self, input: &Input, until: f64, rng: &mut Rng) -> Track {
        let (stay, lap) = (self.pace.stay.min(self.pace.lap), self.pace.lap);
        let mut changes = vec![Change::at(0.0, input.at(sign(rng)))];
        let (style, hold) = (rng.usize(..6), log_uniform(rng, 0.5 * stay, 3.0 * lap));
        let hold = if style == 2 { lap * [0.25, 0.5, 1.0][rng.usize(..3)] } else { hold };
        let (mut time, mut side) = (hold * rng.f64(), sign(rng));
        while style >= 2 && time < until && changes.len() < MAX_CHANGES {
            changes.push(Change::at(
                time,
                input.at(side * if style < 4 { 1.0 } else { level(rng).abs() }),
            ));
            (time, side) = (time + hold * if style < 4 { 1.0 } else { 2.0 * rng.f64() }, -side);
        }
        let model = self.plant.model;
        let part = if model.has_parts() { rng.usize(..model.parts.len()) } else { 0 };
        let modes = if style == 1 || rng.usize(..6) == 0 { model.mode_count(part) } else { 0 };
        let is_mirrored = (0..modes).map(|_| rng.bool()).collect();
        Track { slot: input.slot, changes, is_mirrored, part, centre: input.centre, pumps: None }
    }

    /// None, a few, or a burst.
    fn firings(&self, input: &Input, until: f64, rng: &mut Rng) -> Track {
        let most = [0.5, 4.0, 4.0, 5.0 * MAX_CHANGES as f64][rng.usize(..4)] * input.reach;
        let count = if most < 1.0 { 0 } else { log_uniform(rng, 1.0, most) as usize };
        let from = 0.5 * until * rng.f64();
        let span = (until - from) * log_uniform(rng, 1e-3, 1.0);
        let time = |k: usize| from + span * (k as f64 + rng.f64()) / count as f64;
        let changes = (0..count).map(time).map(|time| Change::at(time, 0.0)).collect();
        Track { slot: input.slot, changes, ..Track::default() }
    }

    /// A run that was made for slightly other ranges, with what was at or past their ends at these.
    pub fn fitted(&self, probe: &Probe) -> Probe {
        let (mut probe, mut tracks) = (probe.clone(), Vec::new());
        if let Luck::Scripted(old) = &probe.luck {
            tracks = old.to_vec();
        }
        for input in self.inputs.iter().filter(|input| input.source != Source::Chance) {
            let changes = tracks
                .iter_mut()
                .filter(|track| track.slot == input.slot)
                .flat_map(|track| &mut track.changes);
            for value in
                changes.map(|change| &mut change.value).chain([&mut probe.start.state[input.slot]])
            {
                let level = (*value - input.centre) / input.reach;
                *value = if level.abs() > 0.95 { input.at(level.signum()) } else { *value };
            }
        }
        if probe.luck != Luck::Held {
            probe.luck = Luck::Scripted(tracks.into());
        }
        probe
    }

    /// `parent` with one change to what leads up to `moment`, when it came closest to a limit.
    pub fn varied(&self, parent: &Probe, moment: f64, rng: &mut Rng) -> Probe {
        let (mut probe, lap) = (parent.clone(), self.pace.lap);
        probe.until = moment + 0.5 * lap;
        let held = |input: &Input| Track {
            slot: input.slot,
            changes: Vec::from_iter(
                (input.source != Source::Chance)
                    .then(|| Change::at(0.0, parent.start.state[input.slot])),
            ),
            centre: input.centre,
            ..Track::default()
        };
        let mut tracks: Vec<Track> = match &parent.luck {
            Luck::Scripted(tracks) => tracks.to_vec(),
            _ => self.inputs.iter().filter(|it| it.source != Source::Param).map(held).collect(),
        };
        let step = sign(rng) * log_uniform(rng, 1e-3, 1.0);
        let input = rng.choice(&self.inputs).filter(|_| rng.usize(..5) > 0);
        match (input, tracks.iter_mut().find(|track| input.is_some_and(|it| it.slot == track.slot)))
        {
            (Some(input), Some(track)) => self.vary_track(input, track, moment, step, rng),
            (Some(input), None) => {
                let value = &mut probe.start.state[input.slot];
                *value = (*value + 2.0 * step * input.reach).clamp(input.at(-1.0), input.at(1.0));
            }
            (None, _) => {
                let values = &self.plant.model.inits[probe.block].values;
                let free = (0..values.len()).filter(|&slot| values[slot].extremes().len() > 1);
                if let Some(slot) = rng.choice(free.collect::<Vec<_>>()) {
                    let value = &mut probe.start.state[slot];
                    *value = match values[slot] {
                        InitValue::Range(low, high) => {
                            (*value + step * (high - low)).clamp(low, high)
                        }
                        ref set => set.at(rng.f64()),
                    };
                }
            }
        }
        Probe { luck: Luck::Scripted(tracks.into()), ..probe }
    }

    fn vary_track(&self, input: &Input, track: &mut Track, moment: f64, step: f64, rng: &mut Rng) {
        let (changes, lap) = (&mut track.changes, self.pace.lap);
        let earlier = |rng: &mut Rng| (moment - lap * log_uniform(rng, 0.01, 3.0)).max(0.0);
        let in_force = |changes: &[Change], time: f64| {
            changes.partition_point(|it| it.time <= time).checked_sub(1)
        };
        let (time, is_chance) = (earlier(rng), input.source == Source::Chance);
        match (rng.usize(..5), in_force(changes, time)) {
            (0, Some(at)) if at > 0 || is_chance => {
                changes[at].time = (changes[at].time + 0.5 * step * lap).max(0.0)
            }
            (1, Some(at)) if is_chance => _ = changes.remove(at),
            _ if is_chance => changes.extend((input.reach >= 1.0).then_some(Change::at(time, 0.0))),
            (1, Some(at)) => {
                changes[at].value = (changes[at].value + 2.0 * step * input.reach)
                    .clamp(input.at(-1.0), input.at(1.0));
            }
            (2, _) if rng.bool() => {
                let modes = self.plant.model.mode_count(track.part);
                track.is_mirrored.resize(modes, false);
                track.is_mirrored[rng.usize(..modes)] ^= true;
            }
            // One value over a window, which may reach to the end.
            _ => {
                let end = if rng.bool() { f64::INFINITY } else { time + step.abs() * lap };
                let resumed = in_force(changes, end)
                    .filter(|_| end.is_finite())
                    .map(|at| Change::at(end, changes[at].value));
                changes.retain(|change| !(time..=end).contains(&change.time));
                changes.extend([Change::at(time, input.at(level(rng)))].into_iter().chain(resumed));
            }
        }
        changes.order_by(|a, b| a.time.total_cmp(&b.time));
    }
}
