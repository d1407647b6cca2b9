//! The equations of one claim, compiled for each combination of modes and phases that it meets.
//!
//! The thresholds on a clock or a timer cut its range into phases. No set of states ever spans two, so
//! that within one, a tariff is a constant and a timetable is a plain level.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, RwLock};

use rustc_hash::FxHashMap;

use super::automaton::{Automaton, Exit, Role, Slot};
use super::claims::{Claim, Duty};
use crate::ir::{Binding, Interval, Node, Tape};

/// In spans: how far beyond its range a state is taken to go, if another claim keeps it there.
const ALLOWANCE: f64 = 1e-9;
/// In the plant's time scale: how long a timer may run whose value matters beyond its thresholds.
const LONGEST_TIMER: f64 = 1e5;

/// The most pieces that the phases may cut one box into.
const MOST_PIECES: usize = 512;

/// A box of states in given modes.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub modes: Arc<[usize]>,
    pub sides: Vec<Interval>,
}

impl Eq for Region {}

impl Hash for Region {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.modes.hash(hasher);
        self.sides
            .iter()
            .for_each(|it| [it.low, it.high].map(|end| (end + 0.0).to_bits()).hash(hasher));
    }
}

impl Region {
    pub fn halves(&self, axis: usize, at: f64) -> [Region; 2] {
        let mut halves = [self.clone(), self.clone()];
        (halves[0].sides[axis].high, halves[1].sides[axis].low) = (at, at);
        halves
    }
}

/// A box within its face: all the states that share its modes, its phases and its exact values.
#[derive(Clone, Debug)]
pub struct Piece {
    pub face: Region,
    pub sides: Vec<Interval>,
}

/// The equations in given modes and phases. The tapes read the axes, and then the inputs.
pub struct Stage {
    pub rates: Tape,
    /// The guards of `exits`, and then the claim's limits.
    pub tests: Tape,
    /// Those that can be taken, as an index into the automaton's, and the values of their updates.
    pub exits: Vec<(usize, Tape)>,
    /// The axes of time, each with the end of its phase.
    pub ends: Vec<(usize, f64)>,
}

struct Phases {
    /// Where each begins, and where the last ends. That is infinite for a timer that no longer matters.
    edges: Vec<f64>,
    /// Whether the instant at which the last begins differs from the rest of it.
    has_special_start: bool,
}

pub struct System<'a> {
    pub automaton: &'a Automaton,
    /// The slots that it follows: those that flow, and those that hold a mode.
    pub axes: Vec<usize>,
    pub discrete: Vec<usize>,
    /// The slots that it reads without following, and their ranges.
    inputs: Vec<usize>,
    pub input_ranges: Vec<Interval>,
    /// Per axis: a range that another claim keeps it in.
    pub assumed: Vec<Interval>,
    /// Per axis: the range of a state, or else from zero up, since many states decay towards those ends.
    pub walls: Vec<Interval>,
    pub spans: Vec<f64>,
    pub limits: Vec<usize>,
    pub needs_progress: bool,
    exits: Vec<usize>,
    /// Per axis of time and value of its owner.
    phases: Vec<Vec<Phases>>,
    stages: RwLock<FxHashMap<StageKey, Arc<Stage>>>,
}

type StageKey = (Arc<[usize]>, Vec<usize>);

impl<'a> System<'a> {
    pub fn new(automaton: &'a Automaton, claim: &Claim) -> System<'a> {
        let slot = |index: usize| &automaton.slots[index];
        let (discrete, axes): (Vec<usize>, Vec<usize>) =
            claim.followed.iter().partition(|&&it| slot(it).role == Role::Discrete);
        let limit = |duty: &Duty| if let Duty::Limit(limit) = *duty { Some(limit) } else { None };
        let wall = |slot: &Slot| match slot.role {
            Role::State { is_required: true } => slot.range,
            Role::State { .. } => Interval::NOT_NEGATIVE,
            _ => Interval::ENTIRE,
        };
        let is_own = |&exit: &usize| discrete.contains(&automaton.exits[exit].part);
        let mut system = System {
            automaton,
            limits: claim.duties.iter().filter_map(limit).collect(),
            needs_progress: claim.duties.iter().any(|duty| matches!(duty, Duty::Progress(_))),
            exits: (0..automaton.exits.len()).filter(is_own).collect(),
            spans: axes.iter().map(|&it| slot(it).span).collect(),
            walls: axes.iter().map(|&it| wall(slot(it))).collect(),
            axes,
            discrete,
            inputs: Vec::new(),
            input_ranges: Vec::new(),
            assumed: Vec::new(),
            phases: Vec::new(),
            stages: RwLock::default(),
        };
        let allowed = |Slot { role, range, span, .. }: &Slot| match role {
            Role::State { is_required: true } => {
                *range + Interval::new(-ALLOWANCE * span, ALLOWANCE * span)
            }
            Role::State { .. } => Interval::ENTIRE,
            _ => *range,
        };
        let roots = system.expressions();
        system.inputs = automaton.graph.inputs_of(roots.iter().copied());
        system.inputs.retain(|it| !claim.followed.contains(it));
        system.input_ranges = system.inputs.iter().map(|&it| allowed(slot(it))).collect();
        let conditions = system.limits.iter().map(|&it| automaton.limits[it].condition);
        let guaranteed = automaton.graph.inputs_of(conditions);
        let assumed = |index: &usize| match slot(*index).role {
            Role::State { .. } if !guaranteed.contains(index) => allowed(slot(*index)),
            _ => Interval::ENTIRE,
        };
        system.assumed = system.axes.iter().map(assumed).collect();
        system.phases = system.axes.iter().map(|&it| system.phases_of(it, &roots)).collect();
        for (span, phases) in system.spans.iter_mut().zip(&system.phases) {
            let last = phases
                .iter()
                .flat_map(|it| it.edges.iter().copied())
                .filter(|&it| it < 0.5 * LONGEST_TIMER * automaton.time);
            *span = last.reduce(f64::max).filter(|&it| it > 0.0).unwrap_or(*span);
        }
        system
    }

    pub fn slot(&self, axis: usize) -> &Slot {
        &self.automaton.slots[self.axes[axis]]
    }

    pub fn exit(&self, index: usize) -> &Exit {
        &self.automaton.exits[index]
    }

    pub fn exit_count(&self) -> usize {
        self.exits.len()
    }

    /// Whether an input keeps its value through an instant.
    pub fn is_held(&self, input: usize) -> bool {
        self.automaton.slots[self.inputs[input]].role == Role::Input { is_held: true }
    }

    /// Those updates of an exit that set a slot which is followed.
    pub fn updates(&self, exit: usize) -> impl Iterator<Item = (usize, Node)> {
        let updates = self.exit(exit).updates.iter().flatten().copied();
        updates.filter(|it| self.axes.contains(&it.0) || self.discrete.contains(&it.0))
    }

    fn expressions(&self) -> Vec<Node> {
        let rates = (0..self.axes.len()).map(|axis| self.slot(axis).rate);
        let guards = self.exits.iter().map(|&exit| self.exit(exit).guard);
        let updates = self.exits.iter().flat_map(|&exit| self.updates(exit).map(|it| it.1));
        let limits = self.limits.iter().map(|&limit| self.automaton.limits[limit].condition);
        rates.chain(guards).chain(updates).chain(limits).collect()
    }

    fn phases_of(&self, index: usize, roots: &[Node]) -> Vec<Phases> {
        let Automaton { graph, slots, time, .. } = self.automaton;
        let phases = |owner: Option<(usize, usize)>| {
            let bind = |slot: usize| match owner {
                Some((owner, value)) if owner == slot => Binding::Known(value as f64),
                _ => Binding::Free(slot),
            };
            let (levels, is_all) = Tape::folded(graph, roots, bind).thresholds(index);
            let end = if slots[index].role == Role::Clock || is_all {
                slots[index].range.high
            } else {
                LONGEST_TIMER * time
            };
            let inner = levels.iter().map(|it| it.0).filter(|&level| 0.0 < level && level < end);
            let edges = [0.0].into_iter().chain(inner).chain([end]).collect();
            Phases { edges, has_special_start: levels.last().is_some_and(|it| it.1) }
        };
        match (slots[index].role, self.owner(index).map(|it| self.discrete[it])) {
            (Role::State { .. }, _) => Vec::new(),
            (_, None) => vec![phases(None)],
            (_, Some(owner)) => (0..=slots[owner].range.high as usize)
                .map(|value| phases(Some((owner, value))))
                .collect(),
        }
    }

    /// The place of the mode that the phases of a time depend on. With one part, a clock need not
    /// stop at the thresholds of its other modes.
    fn owner(&self, slot: usize) -> Option<usize> {
        let place = |slot: &usize| self.discrete.iter().position(|it| it == slot);
        match (self.automaton.slots[slot].role, &self.automaton.parts[..]) {
            (Role::Timer { owner }, _) => place(&owner),
            (_, [only]) => place(only),
            _ => None,
        }
    }

    fn phases(&self, axis: usize, modes: &[usize]) -> Option<&Phases> {
        self.phases[axis].get(self.owner(self.axes[axis]).map_or(0, |it| modes[it]))
    }

    /// Empty if the axis is no time.
    fn edges(&self, axis: usize, modes: &[usize]) -> &[f64] {
        self.phases(axis, modes).map_or(&[], |it| &it.edges)
    }

    /// A region cut at the edges of the phases. The error is an axis along which it is out of bounds.
    pub fn pieces(&self, region: &Region) -> Result<Vec<Piece>, usize> {
        let face = Region { modes: region.modes.clone(), sides: Vec::new() };
        let mut pieces = vec![Piece { face, sides: Vec::new() }];
        for (axis, &side) in region.sides.iter().enumerate() {
            let (edges, range) = (self.edges(axis, &region.modes), self.slot(axis).range);
            let whole = match edges {
                [.., end] => Interval::new(0.0, *end),
                [] if self.assumed[axis].is_finite() => self.assumed[axis],
                [] => range,
            };
            let is_cut_off = !edges.is_empty() && side.low >= whole.high;
            if side.meet(whole) != side || is_cut_off {
                return Err(axis);
            }
            // As (its part of the face, its part of the side).
            let mut parts = Vec::from_iter(edges.is_empty().then_some((whole, side)));
            for pair in edges.windows(2).filter(|pair| pair[0] <= side.high && side.low < pair[1]) {
                let phase = Interval::new(pair[0], pair[1]);
                if phase.is_finite() {
                    parts.push((phase, side.meet(phase)));
                    continue;
                }
                // Past its last threshold, one value of a timer is as good as any other.
                let (edge, past) =
                    (Interval::point(phase.low), Interval::point(2.0 * phase.low + 1.0));
                let is_special =
                    self.phases(axis, &region.modes).is_some_and(|it| it.has_special_start);
                parts.extend((is_special && side.low <= phase.low).then_some((edge, edge)));
                parts.extend((!is_special || side.high > phase.low).then_some((past, past)));
            }
            if pieces.len() * parts.len() > MOST_PIECES {
                return Err(axis);
            }
            let extended = |piece: &Piece, &(whole, part): &(Interval, Interval)| {
                let mut piece = piece.clone();
                piece.face.sides.push(if part.is_point() { part } else { whole });
                piece.sides.push(part);
                piece
            };
            pieces = pieces
                .iter()
                .flat_map(|piece| parts.iter().map(|it| extended(piece, it)))
                .collect();
        }
        Ok(pieces)
    }

    /// For a region that lies within one phase of each axis.
    pub fn stage(&self, region: &Region) -> Arc<Stage> {
        let phase = |(axis, side): (usize, &Interval)| {
            self.edges(axis, &region.modes).partition_point(|&edge| edge <= side.low)
        };
        let key = (region.modes.clone(), region.sides.iter().enumerate().map(phase).collect());
        if let Some(stage) = self.stages.read().ok().and_then(|known| known.get(&key).cloned()) {
            return stage;
        }
        let stage = Arc::new(self.compile(&key.0, &key.1));
        if let Ok(mut known) = self.stages.write() {
            known.insert(key, stage.clone());
        }
        stage
    }

    fn compile(&self, modes: &[usize], places: &[usize]) -> Stage {
        let phase = |axis: usize| {
            let edges = self.edges(axis, modes);
            Some((*edges.get(places[axis].checked_sub(1)?)?, *edges.get(places[axis])?))
        };
        let (mut phases, roots) =
            (Vec::from_iter((0..self.axes.len()).map(phase)), self.expressions());
        // A timer that nothing reads here need not stop at its thresholds.
        for axis in
            (0..self.axes.len()).filter(|&it| matches!(self.slot(it).role, Role::Timer { .. }))
        {
            let own = phases[axis].take();
            let is_read = self.tape(&roots, modes, &phases, false).reads(axis);
            phases[axis] = if is_read { own } else { Some((0.0, f64::INFINITY)) };
        }
        let tape = |roots: &[Node], is_flowing: bool| self.tape(roots, modes, &phases, is_flowing);
        let guards = |exits: &[usize]| Vec::from_iter(exits.iter().map(|&it| self.exit(it).guard));
        let all = tape(&guards(&self.exits), false);
        let is_live = |&(root, _): &(usize, &usize)| all.constant(root) != Some(Interval::ZERO);
        let live: Vec<usize> =
            self.exits.iter().enumerate().filter(is_live).map(|it| *it.1).collect();
        let limits = self.limits.iter().map(|&limit| self.automaton.limits[limit].condition);
        let updates =
            |&exit: &usize| (exit, tape(&Vec::from_iter(self.updates(exit).map(|it| it.1)), false));
        Stage {
            rates: tape(&Vec::from_iter((0..self.axes.len()).map(|it| self.slot(it).rate)), true),
            tests: tape(&guards(&live).into_iter().chain(limits).collect::<Vec<_>>(), false),
            exits: live.iter().map(updates).collect(),
            ends: (0..self.axes.len()).filter_map(|axis| Some((axis, phases[axis]?.1))).collect(),
        }
    }

    fn tape(
        &self,
        roots: &[Node],
        modes: &[usize],
        phases: &[Option<(f64, f64)>],
        is_flowing: bool,
    ) -> Tape {
        let place = |slots: &[usize], slot| slots.iter().position(|&it| it == slot);
        let bind = |slot: usize| match (place(&self.discrete, slot), place(&self.axes, slot)) {
            (Some(index), _) => Binding::Known(modes[index] as f64),
            (_, Some(input)) => phases[input].map_or(Binding::Free(input), |(from, to)| {
                Binding::Phase { input, from, to, is_flowing }
            }),
            _ => Binding::Free(self.axes.len() + place(&self.inputs, slot).unwrap_or(0)),
        };
        Tape::folded(&self.automaton.graph, roots, bind)
    }

    /// Where runs begin, each with its `init` block.
    pub fn starts(&self) -> Vec<(usize, Region)> {
        /// Beyond this many, further sets of values are taken as ranges.
        const MOST: usize = 256;
        let mut starts = Vec::new();
        for (block, values) in self.automaton.starts.iter().enumerate() {
            let modes = self.discrete.iter().map(|&slot| values[slot][0].low as usize).collect();
            let mut all = vec![Vec::new()];
            for mut choices in self.axes.iter().map(|&slot| values[slot].clone()) {
                if all.len() * choices.len() > MOST {
                    choices = Vec::from_iter(choices.into_iter().reduce(Interval::hull));
                }
                let extended = |sides: &Vec<Interval>, &side| [sides, &[side][..]].concat();
                all = all
                    .iter()
                    .flat_map(|sides| choices.iter().map(|it| extended(sides, it)))
                    .collect();
            }
            starts.extend(
                all.into_iter().map(|sides| (block, Region { modes: Arc::clone(&modes), sides })),
            );
        }
        starts
    }
}
