//! Tells when a run has come back to where it was, and what it costs on average if it never does.

use crate::ir::Gate;
use crate::model::Objective;
use crate::sim::simulator::Simulator;
use crate::sim::step::series::ROUNDING;

/// A kind of instant at which states are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Switch(usize),
    Wrap,
    Crossing(usize),
    Peak,
}

/// A past instant, and each slot's extremes since.
pub struct Anchor {
    pub mark: Mark,
    pub mode: usize,
    pub time: f64,
    pub switches: u64,
    pub state: Vec<f64>,
    extremes: Vec<(f64, f64)>,
}

impl Anchor {
    /// Sets `anchor` to this instant, reusing its memory.
    pub fn move_to(anchor: &mut Option<Anchor>, sim: &Simulator, mark: Mark) {
        let (mut state, mut extremes) =
            anchor.take().map(|old| (old.state, old.extremes)).unwrap_or_default();
        sim.state().clone_into(&mut state);
        extremes.clear();
        extremes.extend(state.iter().map(|&value| (value, value)));
        let (mode, time, switches) = (sim.mode, sim.time, sim.counts.switches);
        *anchor = Some(Anchor { mark, mode, time, switches, state, extremes });
    }

    #[inline]
    pub fn include(&mut self, state: &[f64]) {
        for ((low, high), &value) in self.extremes.iter_mut().zip(state) {
            if value < *low {
                *low = value;
            } else if value > *high {
                *high = value;
            }
        }
    }

    pub fn swing(&self, slot: usize) -> f64 {
        self.extremes[slot].1 - self.extremes[slot].0
    }

    /// How far the run is from this anchor, where 1 is as close as integration allows.
    ///
    /// Each slot is measured against its own swing since the anchor, so one that only drifts is
    /// never close, however slowly it moves.
    pub fn gap(&self, sim: &Simulator, relevant: &[bool]) -> f64 {
        let tolerance = sim.plant.setup.tolerance.max(1e-12);
        let has_switched = sim.counts.switches > self.switches;
        // The dwell of a part that has rested since, and waits for nothing, never repeats.
        let is_idle = |slot: usize| {
            sim.plant.model.is_timer(slot)
                && sim.state()[slot] - self.state[slot] > (1.0 - 1e-9) * (sim.time - self.time)
                && !sim.awaits(|timer| timer == slot)
                && !(has_switched && sim.plant.drives_a_rate(slot))
        };
        let counts = |slot: usize| if slot + 1 < sim.slots { !is_idle(slot) } else { has_switched };
        let slots = || (0..sim.slots).filter(|&slot| relevant[slot] && counts(slot));
        // Rounding in a state with a large offset shifts event times, and so all other states.
        let jitter = slots()
            .map(|slot| 4.0 * ROUNDING * self.state[slot].abs() / self.swing(slot))
            .filter(|&jitter| jitter < 1e-6)
            .fold(0.0, f64::max);
        let gap = |slot: usize| {
            let mut distance = (sim.state()[slot] - self.state[slot]).abs();
            let mut span = sim.span(slot);
            if let Some(&(_, period, _)) = sim.clocks.iter().find(|clock| clock.0 == slot) {
                (distance, span) = (distance.min(period - distance), 100.0 * period);
            }
            let floor = 10.0 * tolerance * span + 2.0 * ROUNDING * self.state[slot].abs();
            distance / ((1e3 * tolerance + jitter) * self.swing(slot) + floor + f64::MIN_POSITIVE)
        };
        let last_tick = || sim.last_ticks.iter().copied().fold(-1.0, f64::max);
        let tick_gap = sim.plant.setup.sample_time.map_or(0.0, |tick| {
            let has_acted = last_tick() * tick >= self.time;
            let ticks = (sim.time - self.time) / tick;
            if has_acted { (ticks - ticks.round()).abs() / 1e-6 } else { 0.0 }
        });
        slots().map(gap).fold(tick_gap, f64::max)
    }
}

impl Simulator<'_> {
    /// Whether one of these timers will yet change a condition, by the mere passing of time.
    pub(super) fn awaits(&self, is_meant: impl Fn(usize) -> bool) -> bool {
        let counts_down = |index: usize| {
            let (atom, sign) = (&self.events.atoms[index], self.signs[index]);
            // Just after a switch the signs are yet to be read, but a threshold's is plain.
            let side = match atom.form.as_threshold(self.slots).filter(|_| self.dwell() == 0.0) {
                Some(_) => atom.form.value(|slot| self.state()[slot]),
                None => f64::from(sign.after),
            };
            atom.form.terms.iter().any(|&(slot, weight)| is_meant(slot) && weight * side < 0.0)
                && self.watches(atom.role)
                && !Gate::is_shut(atom.gate, self.state())
        };
        let standing = self.events.standing_atoms().len();
        let is_read =
            |&atom: &usize| atom < standing || !self.signs[atom].is_ignored || self.dwell() == 0.0;
        (0..self.signs.len()).filter(is_read).any(counts_down)
    }
}

/// Meter readings spread evenly over a run's marks, in constant memory.
#[derive(Default)]
pub struct Readings {
    /// Row after row of `width` meters.
    kept: Vec<f64>,
    width: usize,
    stride: usize,
    skipped: usize,
}

/// A running average over a run, less its lead-in.
pub struct Average {
    pub gains: Vec<f64>,
    pub uncertainty: f64,
    /// The cost of its later half less that of its earlier half.
    pub trend: f64,
    /// Whether the cost of each stretch is well above that of the one before.
    pub is_growing: bool,
}

impl Readings {
    const MAX_KEPT: usize = 64;

    #[inline]
    pub fn note(&mut self, meters: &[f64]) {
        self.skipped += 1;
        if self.skipped < self.stride {
            return;
        }
        (self.skipped, self.width) = (0, meters.len());
        self.kept.extend_from_slice(meters);
        if self.kept.len() == Self::MAX_KEPT * self.width {
            for row in 0..Self::MAX_KEPT / 2 {
                let source = (2 * row + 1) * self.width;
                self.kept.copy_within(source..source + self.width, row * self.width);
            }
            self.kept.truncate(self.kept.len() / 2);
            self.stride = 2 * self.stride.max(1);
        }
    }

    /// The uncertainty is two standard errors of up to eight batch means, or the difference
    /// between the first and second half of them if that is larger.
    /// The first of `parts` equal parts of the run is its lead-in.
    pub fn average(&self, objective: &Objective, totals: &[f64], parts: usize) -> Average {
        let rows: Vec<&[f64]> = self.kept.chunks(self.width.max(1)).collect();
        if rows.len() < 4 {
            return Average {
                gains: totals.to_vec(),
                uncertainty: f64::INFINITY,
                trend: f64::INFINITY,
                is_growing: false,
            };
        }
        let gains = |from: usize, to: usize| -> Vec<f64> {
            rows[to].iter().zip(rows[from]).map(|(end, start)| end - start).collect()
        };
        let cost = |from, to| objective.cost(&gains(from, to));
        let (first, last) =
            ((rows.len() - 1).div_ceil(parts).min((rows.len() - 1) / 2), rows.len() - 1);
        let batches = (last - first).min(8);
        let edge = |batch: usize| first + batch * (last - first) / batches;
        let costs: Vec<f64> =
            (0..batches).map(|batch| cost(edge(batch), edge(batch + 1))).collect();
        let mean = cost(first, last);
        let variance = costs.iter().map(|c| (c - mean).powi(2)).sum::<f64>() / (batches - 1) as f64;
        let trend = cost(edge(batches / 2), last) - cost(first, edge(batches / 2));
        let uncertainty = (2.0 * (variance / batches as f64).sqrt()).max(trend.abs());
        Average {
            gains: gains(first, last),
            uncertainty: if uncertainty.is_nan() { f64::INFINITY } else { uncertainty },
            trend,
            is_growing: costs.windows(2).all(|pair| pair[1] - pair[0] > 0.02 * pair[0].abs()),
        }
    }
}
