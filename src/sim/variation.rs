//! Exact derivatives of one stay: how its end depends on its start.
//!
//! A stay is recorded as it runs. Variations of its start are then carried over the same steps by
//! the variational equations. Where a rate jumps, a variation moves the jump in time, and so jumps
//! itself: that is the saltation matrix. Given switches and resets are treated alike (Hiskens and
//! Pai, *Trajectory sensitivity analysis of hybrid systems*, IEEE Trans. Circuits Syst. I 47, 2000).

use super::plant::Plant;
use super::simulator::{Hit, Simulator};
use crate::backend::Kernel;
use crate::ir::layout::input;
use crate::ir::{self, Affine, Node, Program, VariationalLayout};

/// The state can be so near rest that its step is far too long for a variation. Such a step is
/// halved, down to this share.
const SHORTEST_SHARE: f64 = 1.0 / 64.0;

/// The kernels that carry a variation through one mode and out of it.
pub(super) struct Variational {
    step: Kernel,
    /// Per switch whose updates read the state: the variation of its resets, then of its charges.
    jumps: Vec<(usize, Kernel)>,
}

impl Variational {
    fn of<'p>(plant: &'p Plant, mode: usize) -> &'p Variational {
        let (dynamics, model, backend) = (plant.mode(mode), plant.model, plant.setup.backend);
        let exits = model.switches.iter().enumerate().filter(|entry| entry.1.from == mode);
        let jumps = exits.filter_map(|(index, switch)| {
            let updates: Vec<Node> =
                switch.resets.iter().chain(&switch.charges).map(|update| update.1).collect();
            updates.iter().any(|&update| model.graph.as_constant(update).is_none()).then(|| {
                let mut graph = model.graph.clone();
                let changes = ir::directional(&mut graph, &updates, dynamics.system.slots);
                (index, Kernel::new(Program::dense(&graph, changes), backend))
            })
        });
        dynamics.variational.get_or_init(|| Variational {
            step: Kernel::new(ir::variational_step(&dynamics.system), backend),
            jumps: jumps.collect(),
        })
    }
}

/// A number read off a stay, whose derivative is wanted too.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub quantity: Quantity,
    pub factor: f64,
    /// Where it is read. At either end of a piece, it moves with that end.
    pub piece: usize,
    pub offset: f64,
}

impl Reading {
    /// One that nothing moves. It lies on no piece.
    pub const CONSTANT: Reading =
        Reading { quantity: Quantity::Constant, factor: 0.0, piece: usize::MAX, offset: 0.0 };
}

#[derive(Clone, Copy, Debug)]
pub enum Quantity {
    Constant,
    Slot(usize),
    Atom(usize),
    /// The time from the end of the piece to the end of the stay.
    TimeLeft,
}

/// One step of a stay.
pub struct Piece {
    pub length: f64,
    /// The atom whose zero ended it, or else the slot of a clock that was about to wrap.
    pub end: Option<Quantity>,
}

/// A stay in one mode, step by step.
#[derive(Default)]
pub struct Recording {
    pub pieces: Vec<Piece>,
    /// Per piece: the kernels' inputs and then the rates, as it began.
    starts: Vec<f64>,
    mode: usize,
    /// How many inputs and rates there are, per piece.
    widths: (usize, usize),
    implicit_steps: u64,
    /// False after sliding or an implicit step, which the variational equations do not cover.
    is_regular: bool,
}

impl Recording {
    pub fn begin(&mut self, sim: &Simulator) {
        self.pieces.clear();
        self.starts.clear();
        (self.mode, self.implicit_steps, self.is_regular) =
            (sim.mode, sim.counts.implicit_steps, true);
        self.widths = (sim.inputs.len(), sim.dynamics.system.rates.len());
    }

    /// Adds the piece that has just flowed, or one of no length after [`Simulator::look`].
    pub fn note(&mut self, sim: &Simulator, length: f64) {
        self.is_regular &=
            sim.sliding.is_empty() && sim.counts.implicit_steps == self.implicit_steps;
        let first = self.starts.len();
        self.starts.extend_from_slice(&sim.inputs);
        (0..sim.slots).for_each(|slot| self.starts[first + slot] = sim.series.start(slot));
        (0..self.widths.1).for_each(|channel| self.starts.push(sim.series.slope(channel)));
        let end = match sim.hit {
            Some(Hit::Atom(atom)) => Some(Quantity::Atom(atom)),
            _ => sim.due_clock().map(Quantity::Slot),
        };
        self.pieces.push(Piece { length, end });
    }

    /// The kernels' inputs, which begin with the slots, and the rates, as a piece began.
    pub fn start_of(&self, piece: usize) -> (&[f64], &[f64]) {
        let width = self.widths.0 + self.widths.1;
        self.starts[piece * width..][..width].split_at(self.widths.0)
    }
}

/// What ended a stay.
#[derive(Clone, Copy)]
pub struct Ending<'a> {
    /// The slots, before any updates.
    pub state: &'a [f64],
    pub switch: Option<usize>,
}

/// Carries variations along recorded stays. It is kept for its memory.
#[derive(Default)]
pub struct Variations {
    /// Calls of a kernel so far.
    pub evaluations: u64,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
    scratch: Vec<f64>,
    /// Per channel: the variation at the end of the last step; for a meter, over that step's piece.
    ends: Vec<f64>,
}

impl Variations {
    /// Turns a variation of the start of a stay into one of its end. `column` holds the slots, the
    /// meters' gains, the length of the stay, and the `readings`. The length is an input too, unless
    /// a given switch sets it. `None` if the derivative is not to be had this way.
    pub fn carry(
        &mut self,
        plant: &Plant,
        stay: &Recording,
        ending: Ending,
        readings: &[Reading],
        column: &mut [f64],
    ) -> Option<()> {
        stay.is_regular.then_some(())?;
        let (system, kernels) = (&plant.mode(stay.mode).system, Variational::of(plant, stay.mode));
        let (slots, layout) = (system.slots, VariationalLayout::of(system));
        let (variation, [longer, read @ ..]) = column.split_at_mut(system.rates.len()) else {
            return None;
        };
        let is_given = ending.switch.is_some_and(|switch| plant.model.switches[switch].is_given);
        let project = |quantity: Quantity, channels: &[f64]| match quantity {
            Quantity::Slot(slot) => channels[slot],
            Quantity::Atom(atom) => slope(&system.events.atoms[atom].form, channels),
            Quantity::Constant | Quantity::TimeLeft => 0.0,
        };
        // Only the last piece matters to a variation of the length alone.
        let is_zero = variation.iter().all(|&entry| entry == 0.0);
        let first = if is_zero { stay.pieces.len().saturating_sub(1) } else { 0 };
        // How much later the last piece ended.
        let mut delay = 0.0;
        for (index, piece) in stay.pieces.iter().enumerate().skip(first) {
            let (inputs, rates) = stay.start_of(index);
            variation.iter_mut().zip(rates).for_each(|(entry, rate)| *entry -= rate * delay);
            let is_last = index + 1 == stay.pieces.len();
            let is_at_end = |reading: &Reading| reading.offset == piece.length;
            let here = || readings.iter().enumerate().filter(|entry| entry.1.piece == index);
            for (row, reading) in here().filter(|entry| !is_at_end(entry.1)) {
                let delay = if reading.offset == 0.0 { delay } else { 0.0 };
                let is_plain = system.signals.is_empty() && reading.offset == 0.0;
                let (changes, rates) = if is_plain {
                    (&*variation, rates)
                } else {
                    self.step(kernels, layout, inputs, &variation[..slots], reading.offset)?;
                    (&self.ends[..], &self.outputs[layout.rates()..])
                };
                let [change, rate] = [changes, rates].map(|of| project(reading.quantity, of));
                read[row] = reading.factor * (change + rate * delay);
            }

            self.step(kernels, layout, inputs, &variation[..slots], piece.length)?;
            let rates = &self.outputs[layout.rates()..];
            let locks = |piece: usize| &stay.start_of(piece).0[input::lock(slots, 0)..];
            let is_event = match piece.end {
                _ if is_last => is_given && piece.length > 0.0,
                Some(Quantity::Slot(_)) => true,
                _ => locks(index) != locks(index + 1),
            };
            delay = match piece.end {
                _ if !is_event => f64::from(is_last) * *longer,
                end => -project(end?, &self.ends) / project(end?, rates),
            };
            self.ends.iter_mut().zip(rates).for_each(|(entry, rate)| *entry += rate * delay);
            for (row, reading) in here().filter(|entry| is_at_end(entry.1)) {
                read[row] = match reading.quantity {
                    Quantity::TimeLeft => -reading.factor * delay,
                    quantity => reading.factor * project(quantity, &self.ends),
                };
            }
            variation[..slots].fill(0.0);
            variation.iter_mut().zip(&self.ends).for_each(|(entry, end)| *entry += end);
        }
        *longer = delay;
        for (row, reading) in read.iter_mut().zip(readings) {
            *row +=
                f64::from(matches!(reading.quantity, Quantity::TimeLeft)) * reading.factor * delay;
        }
        if let Some(switch) = ending.switch {
            self.jump(plant, kernels, switch, ending.state, variation);
        }
        column.iter().all(|entry| entry.is_finite()).then_some(())
    }

    /// Carries a variation of the slots over `length` from `inputs`, into `ends`.
    fn step(
        &mut self,
        kernels: &Variational,
        layout: VariationalLayout,
        inputs: &[f64],
        variation: &[f64],
        length: f64,
    ) -> Option<()> {
        let (slots, channels) = (variation.len(), layout.channels);
        self.inputs.clear();
        self.inputs.extend_from_slice(inputs);
        self.inputs[slots..2 * slots].copy_from_slice(variation);
        self.outputs.resize(self.outputs.len().max(layout.size()), 0.0);
        self.ends.clear();
        self.ends.resize(channels, 0.0);
        let (mut left, mut share) = (1.0, 1.0);
        while left > 0.0 {
            self.inputs[input::room(slots)] = share * length;
            kernels.step.run(&self.inputs, &mut self.outputs, &mut self.scratch);
            self.evaluations += 1;
            if self.outputs[VariationalLayout::EXCESS] > 0.0 {
                share = Some(0.5 * share).filter(|&share| share >= SHORTEST_SHARE)?;
                continue;
            }
            left -= share;
            let changes = &self.outputs[layout.variations()..][..channels];
            for (channel, (end, change)) in self.ends.iter_mut().zip(changes).enumerate() {
                *end =
                    change + if (slots..layout.integrals).contains(&channel) { *end } else { 0.0 };
            }
            if left > 0.0 {
                self.inputs[..slots].copy_from_slice(&self.outputs[layout.slots()..][..slots]);
                self.inputs[slots..2 * slots].copy_from_slice(&changes[..slots]);
            }
        }
        Some(())
    }

    /// Carries a variation of the slots and meters through a switch's updates.
    fn jump(
        &mut self,
        plant: &Plant,
        kernels: &Variational,
        index: usize,
        state: &[f64],
        variation: &mut [f64],
    ) {
        let (switch, slots) = (&plant.model.switches[index], state.len());
        self.ends.clear();
        self.ends.resize(switch.resets.len() + switch.charges.len(), 0.0);
        if let Some((_, kernel)) = kernels.jumps.iter().find(|jump| jump.0 == index) {
            self.inputs.clear();
            self.inputs.extend(state.iter().chain(&variation[..slots]));
            kernel.run(&self.inputs, &mut self.ends, &mut self.scratch);
        }
        let (resets, charges) = self.ends.split_at(switch.resets.len());
        switch.resets.iter().zip(resets).for_each(|(reset, &new)| variation[reset.0] = new);
        switch.charges.iter().zip(charges).for_each(|(on, add)| variation[slots + on.0] += add);
        variation[slots - 1] = 0.0;
    }
}

/// How much `form` changes when the channels change by this much.
fn slope(form: &Affine, changes: &[f64]) -> f64 {
    form.terms.iter().map(|&(channel, weight)| weight * changes[channel]).sum()
}
