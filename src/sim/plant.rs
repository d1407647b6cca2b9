//! A model made ready to run. Each mode is lowered when first needed.

use std::sync::OnceLock;

use super::poly::{MAX_TERMS, ROUGH_ORDER, USUAL_ORDER};
use super::step::radau;
use super::variation::Variational;
use crate::backend::{Backend, Kernel};
use crate::ir::layout::Rows;
use crate::ir::{self, Atom, Events, FusedStep, Graph, Node, Program, Role, System};
use crate::model::{Logic, Model, Origins, VariableKind};
use crate::portable::Portable;

pub const DEFAULT_TOLERANCE: f64 = 1e-12;
/// At [`ROUGH_ORDER`], this allows steps as long as the usual ones.
const ROUGH_TOLERANCE: f64 = 1e-5;

/// What a plant is built with besides its model.
#[derive(Clone, Copy)]
pub struct Setup<'m> {
    pub logic: Option<&'m Logic>,
    /// Nodes of the model's graph that a [`Controller`] may read.
    pub features: &'m [Node],
    pub backend: Backend,
    pub tolerance: f64,
    /// If set, free switches are taken only at multiples of it.
    pub sample_time: Option<f64>,
}

impl Default for Setup<'_> {
    fn default() -> Self {
        Setup {
            logic: None,
            features: &[],
            backend: Backend::default(),
            tolerance: DEFAULT_TOLERANCE,
            sample_time: None,
        }
    }
}

pub struct Plant<'m> {
    pub model: &'m Model,
    pub setup: Setup<'m>,
    pub order: usize,
    modes: Vec<OnceLock<Dynamics>>,
    /// Per switch: its resets, then its charges.
    jumps: Vec<OnceLock<Kernel>>,
    influence: OnceLock<Influence>,
    /// Per slot, for [`Plant::acts_by_its_mean`].
    is_linear: OnceLock<Vec<bool>>,
}

/// Guards added to a plant without compiling anything: the events of each mode, extended.
pub struct Controller {
    pub modes: Vec<Events>,
    /// Per slot: whether the cost, the safety or any switch depends on it.
    pub relevant: Vec<bool>,
    /// The values of the last variables, if those are the open numbers of the plant's own logic.
    pub numbers: Vec<f64>,
}

struct Influence {
    /// Per slot, the slots that its rates and resets read.
    sources: Vec<Vec<usize>>,
    /// Per feature, the slots that it reads.
    features: Vec<Vec<usize>>,
    /// The slots that meters, requirements and switches read.
    read: Vec<usize>,
    /// The slots that rates read.
    drives: Vec<usize>,
}

impl<'m> Plant<'m> {
    pub fn new(model: &'m Model, setup: Setup<'m>) -> Plant<'m> {
        // Jorba and Zou's order, which minimizes the arithmetic per unit of time.
        let order = (1.0 - 0.5 * setup.tolerance.portable_ln()).ceil() as usize;
        Plant {
            model,
            setup,
            order: order.clamp(USUAL_ORDER, MAX_TERMS - 1),
            modes: model.modes.iter().map(|_| OnceLock::new()).collect(),
            jumps: model.switches.iter().map(|_| OnceLock::new()).collect(),
            influence: OnceLock::new(),
            is_linear: OnceLock::new(),
        }
    }

    /// For a search that needs only a few digits.
    pub fn rough(model: &'m Model, setup: Setup<'m>) -> Plant<'m> {
        let tolerance = setup.tolerance.max(ROUGH_TOLERANCE);
        Plant { order: ROUGH_ORDER, ..Plant::new(model, Setup { tolerance, ..setup }) }
    }

    pub fn graph(&self) -> &'m Graph {
        self.setup.logic.map_or(&self.model.graph, |logic| &logic.graph)
    }

    pub fn origins(&self) -> &'m Origins {
        self.setup.logic.map_or(&self.model.origins, |logic| &logic.origins)
    }

    #[inline]
    pub fn mode(&self, mode: usize) -> &Dynamics {
        self.modes[mode].get_or_init(|| {
            Dynamics::new(
                ir::lower(&self.model.equations(mode, self.setup.logic, self.setup.features)),
                self.order,
                self.setup.tolerance,
                self.setup.backend,
            )
        })
    }

    #[inline]
    pub(super) fn jump(&self, switch: usize) -> &Kernel {
        self.jumps[switch].get_or_init(|| {
            let switch = &self.model.switches[switch];
            let updates = switch.resets.iter().chain(&switch.charges).map(|update| update.1);
            Kernel::new(Program::dense(&self.model.graph, updates), self.setup.backend)
        })
    }

    /// The plant's own logic, with these values for its open numbers.
    pub fn controller(&self, numbers: Vec<f64>) -> Controller {
        let modes = (0..self.modes.len()).map(|mode| self.mode(mode).system.events.clone());
        Controller { modes: modes.collect(), relevant: self.relevant([]), numbers }
    }

    /// Each clock as (slot, period, rate).
    pub fn clocks(&self) -> impl Iterator<Item = (usize, f64, f64)> + '_ {
        self.model.variables.iter().enumerate().filter_map(|(slot, variable)| match variable.kind {
            VariableKind::Clock { period, rate } => Some((slot, period, rate)),
            _ => None,
        })
    }

    /// Per slot: whether it bears on the cost, the safety, a switch or one of these features.
    pub fn relevant(&self, features: impl IntoIterator<Item = usize>) -> Vec<bool> {
        let influence = self.influence.get_or_init(|| self.trace_influence());
        let mut pending = influence.read.clone();
        pending.extend(features.into_iter().flat_map(|feature| &influence.features[feature]));
        let mut relevant = vec![false; influence.sources.len()];
        while let Some(slot) = pending.pop() {
            if !std::mem::replace(&mut relevant[slot], true) {
                pending.extend(&influence.sources[slot]);
            }
        }
        relevant
    }

    pub(super) fn drives_a_rate(&self, slot: usize) -> bool {
        self.influence.get_or_init(|| self.trace_influence()).drives.contains(&slot)
    }

    /// Whether the rates are linear in a slot and nothing else reads it, so that over a short time
    /// only its mean matters.
    pub fn acts_by_its_mean(&self, slot: usize) -> bool {
        let find = || {
            let mut is_linear = vec![true; self.model.variables.len() + 1];
            for mode in 0..self.model.modes.len() {
                let system = &self.mode(mode).system;
                let mut graph = system.graph.clone();
                let rows = graph.jacobian(&system.rates, system.slots);
                for &(slot, slope) in rows.iter().flatten() {
                    is_linear[slot] &= !graph.inputs_of([slope]).contains(&slot);
                }
                let forms =
                    system.events.atoms.iter().map(|atom| &atom.form).chain(&system.features);
                for &(channel, _) in forms.flat_map(|form| &form.terms) {
                    let signal =
                        channel.checked_sub(system.rates.len()).map(|at| system.signals[at]);
                    let read = signal.map_or(vec![channel], |signal| graph.inputs_of([signal]));
                    read.into_iter()
                        .filter(|&it| it < system.slots)
                        .for_each(|it| is_linear[it] = false);
                }
            }
            let updates =
                self.model.switches.iter().flat_map(|it| it.resets.iter().chain(&it.charges));
            let read = self.model.graph.inputs_of(updates.map(|update| update.1));
            read.into_iter().for_each(|slot| is_linear[slot] = false);
            is_linear
        };
        self.is_linear.get_or_init(find)[slot]
    }

    fn trace_influence(&self) -> Influence {
        let (model, graph) = (self.model, self.graph());
        let mut feeding = vec![Vec::new(); model.variables.len() + 1];
        let mut read: Vec<Node> = model.requirements.iter().map(|r| r.condition).collect();
        for mode in &model.modes {
            feeding.iter_mut().zip(&mode.rates).for_each(|(nodes, &rate)| nodes.push(rate));
            read.extend(mode.requirements.iter().map(|r| r.condition));
            read.extend(&mode.meter_rates);
        }
        for switch in &model.switches {
            switch.resets.iter().for_each(|&(slot, value)| feeding[slot].push(value));
            read.extend(switch.charges.iter().map(|charge| charge.1).chain([switch.condition]));
        }
        read.extend(self.setup.logic.iter().flat_map(|logic| &logic.guards).map(|g| g.condition));
        Influence {
            sources: feeding.into_iter().map(|nodes| graph.inputs_of(nodes)).collect(),
            features: self.setup.features.iter().map(|&node| graph.inputs_of([node])).collect(),
            read: [graph.inputs_of(read), model.parts.iter().map(|part| part.slot).collect()]
                .concat(),
            drives: graph.inputs_of(
                model.modes.iter().flat_map(|it| [&it.rates, &it.meter_rates]).flatten().copied(),
            ),
        }
    }
}

/// A system with its kernels.
pub struct Dynamics {
    pub system: System,
    /// The locks that compare a slot with a number.
    pub(super) thresholds: Vec<Threshold>,
    order: usize,
    tolerance: f64,
    backend: Backend,
    step: OnceLock<Step>,
    glance: OnceLock<Kernel>,
    values: OnceLock<Kernel>,
    jacobian: OnceLock<Jacobian>,
    pub(super) variational: OnceLock<Variational>,
    /// Per atom: the motion along its surface.
    sliding: Vec<OnceLock<Box<Dynamics>>>,
}

pub(super) struct Threshold {
    pub atom: usize,
    pub slot: usize,
    pub level: f64,
    /// The lock's input.
    pub lock: usize,
}

/// A [`FusedStep`], compiled.
pub(super) struct Step {
    pub kernel: Kernel,
    pub degrees: Vec<usize>,
    pub implicit_degrees: Vec<usize>,
    /// The degrees of a series cut down to values and slopes.
    pub glance_degrees: Vec<usize>,
    pub truncated_slots: Vec<usize>,
    pub truncated_others: Vec<usize>,
}

pub(super) struct Jacobian {
    pub kernel: Kernel,
    /// The row and column of each output.
    pub pattern: Vec<(usize, usize)>,
}

impl Dynamics {
    fn new(system: System, order: usize, tolerance: f64, backend: Backend) -> Dynamics {
        let threshold = |&atom: &usize| {
            let Atom { form, role: Role::Sign(lock), .. } = &system.events.atoms[atom] else {
                return None;
            };
            let (slot, level) = form.as_threshold(system.slots)?;
            Some(Threshold { atom, slot, level, lock: *lock })
        };
        Dynamics {
            thresholds: system.locks.iter().filter_map(threshold).collect(),
            sliding: system.events.atoms.iter().map(|_| OnceLock::new()).collect(),
            system,
            order,
            tolerance,
            backend,
            step: OnceLock::new(),
            glance: OnceLock::new(),
            values: OnceLock::new(),
            jacobian: OnceLock::new(),
            variational: OnceLock::new(),
        }
    }

    #[inline]
    pub(super) fn step(&self) -> &Step {
        self.step.get_or_init(|| {
            let FusedStep { program, degrees, truncated_slots, truncated_others } =
                FusedStep::new(&self.system, self.order, self.tolerance);
            let implicit = degrees.iter().map(|&d| if d <= 1 { d } else { radau::STAGES });
            Step {
                kernel: Kernel::new(program, self.backend),
                implicit_degrees: implicit.collect(),
                glance_degrees: degrees.iter().map(|&degree| degree.min(1)).collect(),
                degrees,
                truncated_slots,
                truncated_others,
            }
        })
    }

    pub fn step_kernel(&self) -> &Kernel {
        &self.step().kernel
    }

    /// Writes each channel's value and rate at the head of its row, as a step would.
    #[inline]
    pub(super) fn glance(&self) -> &Kernel {
        self.glance.get_or_init(|| {
            let rows = Rows::new(&self.system, self.order);
            Kernel::new(
                ir::values_and_rates(&self.system, |channel| rows.terms(channel)),
                self.backend,
            )
        })
    }

    /// Writes two numbers per channel: its value and its rate.
    pub(super) fn values(&self) -> &Kernel {
        self.values.get_or_init(|| {
            Kernel::new(ir::values_and_rates(&self.system, |channel| 2 * channel), self.backend)
        })
    }

    pub(super) fn jacobian(&self) -> &Jacobian {
        self.jacobian.get_or_init(|| {
            let (mut graph, slots) = (self.system.graph.clone(), self.system.slots);
            let rows = graph.jacobian(&self.system.rates[..slots], slots);
            let entries =
                || rows.iter().enumerate().flat_map(|(i, row)| row.iter().map(move |e| (i, e)));
            Jacobian {
                pattern: entries().map(|(row, entry)| (row, entry.0)).collect(),
                kernel: Kernel::new(Program::dense(&graph, entries().map(|e| e.1.1)), self.backend),
            }
        })
    }

    pub(super) fn sliding(&self, atom: usize, depth: usize) -> &Dynamics {
        self.sliding[atom].get_or_init(|| {
            Box::new(Dynamics::new(
                self.system.sliding(atom, depth),
                self.order,
                self.tolerance,
                self.backend,
            ))
        })
    }
}
