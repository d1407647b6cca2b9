//! What the guards and the limits make of a box of states.
//!
//! A switch fires where its guard holds now or just after. So guards are read exactly, but on boxes
//! that reach a little way ahead in time.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::automaton::Role;
use super::flow::{Flow, Set, moved};
use super::hop::{Cause, Doubt};
use super::system::{Piece, Region, Stage, System};
use crate::ir::{Enclosure, Interval};

/// In the plant's time scale: how long an instant is taken to last.
const INSTANT: f64 = 1e-11;
/// In spans: how far a run may go past the edge of a strict guard before it switches.
const CREEP: f64 = 1e-11;
/// The most switches that are followed in all orders, to see that they come to an end.
const MOST_CASCADING: usize = 2000;

/// A region that an exit leads to, with the inputs as it was taken, and whether it can chatter.
pub type Landing = (Region, Vec<Interval>, bool);

/// The switches of one instant that have been followed so far.
#[derive(Default)]
struct Cascade {
    count: usize,
    resting: FxHashSet<Region>,
}

/// All its boxes have the axes, and then the inputs.
pub struct Tests<'a> {
    system: &'a System<'a>,
    stage: &'a Stage,
    modes: Arc<[usize]>,
    found: Enclosure,
    /// In operations on intervals.
    pub work: usize,
}

impl<'a> Tests<'a> {
    pub fn new(system: &'a System, stage: &'a Stage, modes: Arc<[usize]>) -> Tests<'a> {
        Tests { system, stage, modes, found: Enclosure::default(), work: 0 }
    }

    pub fn doubt(&self, cause: Cause, sides: &[Interval]) -> Doubt {
        let sides = sides[..self.system.axes.len()].to_vec();
        Doubt { cause, region: Region { modes: self.modes.clone(), sides } }
    }

    pub fn pieces(&self, landing: &Region) -> Result<Vec<Piece>, Doubt> {
        let escape = |axis: usize| Doubt {
            cause: Cause::Escape(self.system.axes[axis]),
            region: landing.clone(),
        };
        self.system.pieces(landing).map_err(escape)
    }

    fn enclose(&mut self, sides: &[Interval]) {
        self.work += self.stage.tests.step_count() + 10;
        self.stage.tests.enclose(sides, &mut self.found);
    }

    fn may(&self, root: usize, truth: bool) -> bool {
        self.stage.tests.value(root, &self.found) != Interval::point(f64::from(!truth))
    }

    /// A box round those of `sides` at which each of these roots has its truth.
    fn select(
        &mut self,
        sides: &[Interval],
        wanted: impl Iterator<Item = (usize, bool)> + Clone,
    ) -> Option<Vec<Interval>> {
        let mut kept = sides.to_vec();
        self.enclose(&kept);
        for (root, truth) in wanted.clone() {
            self.stage.tests.narrow(root, truth, &self.found, &mut kept).then_some(())?;
        }
        // Narrowing keeps the edge of a strict comparison, and what is left may be just that edge.
        if kept != sides {
            self.enclose(&kept);
            wanted.clone().all(|(root, truth)| self.may(root, truth)).then_some(())?;
        }
        Some(kept)
    }

    /// That none of the first `count` exits must be taken.
    fn unforced(&self, count: usize) -> impl Iterator<Item = (usize, bool)> + Clone + use<'a> {
        let (system, stage) = (self.system, self.stage);
        (0..count).filter(move |&it| system.exit(stage.exits[it].0).is_urgent).map(|it| (it, false))
    }

    /// What lies within the phases and the assumed ranges.
    fn clipped(&self, sides: &[Interval]) -> Option<Vec<Interval>> {
        let mut sides = sides.to_vec();
        for &(axis, end) in &self.stage.ends {
            (sides[axis].low < end).then_some(())?;
            sides[axis].high = sides[axis].high.min(end);
        }
        sides.iter_mut().zip(&self.system.assumed).for_each(|(side, &it)| *side = side.meet(it));
        sides.iter().all(|side| !side.is_empty()).then_some(sides)
    }

    /// Where time can go on passing. The inputs stay free, since they may change at once.
    pub fn staying(&mut self, sides: &[Interval]) -> Option<Vec<Interval>> {
        let mut kept = self.select(&self.clipped(sides)?, self.unforced(self.stage.exits.len()))?;
        kept[self.system.axes.len()..].copy_from_slice(&self.system.input_ranges);
        Some(kept)
    }

    /// Whether nothing can happen in the box.
    pub fn is_quiet(&mut self, sides: &[Interval]) -> bool {
        self.enclose(sides);
        let exits = self.stage.exits.len();
        self.stage.ends.iter().all(|&(axis, end)| sides[axis].high < end)
            && (0..exits + self.system.limits.len()).all(|root| !self.may(root, root < exits))
    }

    /// Those that read modes count only where time passes.
    pub fn check_limits(&mut self, sides: &[Interval], passes_time: bool) -> Result<(), Doubt> {
        self.enclose(sides);
        if !self.stage.tests.is_defined(&mut self.found) {
            return Err(self.doubt(Cause::Undefined, sides));
        }
        let roots = (self.stage.exits.len()..).zip(&self.system.limits);
        let counts = |limit: usize| passes_time || !self.system.automaton.limits[limit].is_deferred;
        let doubtful: Vec<_> =
            roots.filter(|&(root, &limit)| self.may(root, false) && counts(limit)).collect();
        for (root, &limit) in doubtful {
            if let Some(broken) = self.select(sides, std::iter::once((root, false))) {
                return Err(self.doubt(Cause::Limit(limit), &broken));
            }
        }
        Ok(())
    }

    /// Where exits lead that are taken in `alive`, if `tube` holds that and what comes just after.
    pub fn landings(
        &mut self,
        tube: &[Interval],
        alive: &[Interval],
    ) -> Result<Vec<Landing>, Doubt> {
        let (system, stage, axes) = (self.system, self.stage, self.system.axes.len());
        let mut landings = Vec::new();
        for &(axis, end) in stage.ends.iter().filter(|it| alive[it.0].high >= it.1) {
            let mut sides = alive[..axes].to_vec();
            let wraps =
                system.slot(axis).role == Role::Clock && end == system.slot(axis).range.high;
            sides[axis] = Interval::point(if wraps { 0.0 } else { end });
            landings.push((
                Region { modes: self.modes.clone(), sides },
                alive[axes..].to_vec(),
                true,
            ));
        }
        let Some(tube) = self.clipped(tube) else { return Ok(landings) };
        self.enclose(&tube);
        for root in Vec::from_iter((0..stage.exits.len()).filter(|&root| self.may(root, true))) {
            let wanted = std::iter::once((root, true)).chain(self.unforced(root));
            let Some(holding) = self.select(&tube, wanted) else { continue };
            if system.exit(stage.exits[root].0).updates.is_some() {
                for firing in self.firings(root, &holding, alive) {
                    landings.push(self.take(root, &firing)?);
                }
            }
        }
        Ok(landings)
    }

    /// Where an exit is taken, given where its guard holds. The state at a switch meets the guard as
    /// written, so a strict one puts it just past the edge of `alive`: by one float, if it is a threshold.
    fn firings(
        &mut self,
        root: usize,
        holding: &[Interval],
        alive: &[Interval],
    ) -> Vec<Vec<Interval>> {
        let firing: Vec<Interval> = holding.iter().zip(alive).map(|(a, &b)| a.meet(b)).collect();
        if firing.iter().any(|side| side.is_empty()) {
            return Vec::new();
        } else if self.stage.tests.is_closed(root) {
            return vec![firing];
        }
        let mut all = vec![firing.clone()];
        for (axis, span) in
            self.system.spans.iter().enumerate().filter(|it| self.stage.tests.reads(it.0))
        {
            let (side, creep) = (firing[axis], CREEP * (span + firing[axis].magnitude()));
            let choices = match side.is_point() {
                true => [side.low, side.low.next_down(), side.low.next_up()]
                    .map(Interval::point)
                    .to_vec(),
                false => vec![side + Interval::new(-creep, creep)],
            };
            let choices =
                choices.into_iter().map(|it| it.meet(holding[axis])).filter(|it| !it.is_empty());
            let with = |choice| {
                Vec::from_iter(
                    all.iter()
                        .map(|sides| [&sides[..axis], &[choice], &sides[axis + 1..]].concat()),
                )
            };
            all = choices.flat_map(with).collect();
        }
        all.retain(|sides| {
            self.enclose(sides);
            self.may(root, true)
        });
        // A guard that one float does not settle may still be met a little further on.
        let mut wide = firing;
        for ((side, &holding), span) in wide.iter_mut().zip(holding).zip(&self.system.spans) {
            *side = (*side + Interval::new(-CREEP * span, CREEP * span)).meet(holding);
        }
        if all.is_empty() { vec![wide] } else { all }
    }

    fn take(&mut self, root: usize, firing: &[Interval]) -> Result<Landing, Doubt> {
        let (system, (index, updates), axes) =
            (self.system, &self.stage.exits[root], self.system.axes.len());
        updates.enclose(firing, &mut self.found);
        if !updates.is_defined(&mut self.found) {
            return Err(self.doubt(Cause::Undefined, firing));
        }
        let (mut modes, mut sides) = (self.modes.to_vec(), firing[..axes].to_vec());
        for (root, (slot, _)) in system.updates(*index).enumerate() {
            let (value, is_it) = (updates.value(root, &self.found), |&it: &usize| it == slot);
            system.axes.iter().position(is_it).inspect(|&axis| sides[axis] = value);
            system.discrete.iter().position(is_it).inspect(|&at| modes[at] = value.low as usize);
        }
        Ok((
            Region { modes: modes.into(), sides },
            firing[axes..].to_vec(),
            system.exit(*index).can_chatter,
        ))
    }

    /// A box that holds all runs from `sides` for an instant.
    fn just_after(&self, flow: &mut Flow, sides: &[Interval]) -> Result<Vec<Interval>, Doubt> {
        let mut lengths =
            [1.0, 1e-4].into_iter().map(|it| it * INSTANT * self.system.automaton.time);
        let set = Set::new(sides.to_vec(), self.system.axes.len());
        let bounded = lengths.find_map(|length| Some((flow.bounds(&set, length)?, length)));
        let (bounds, length) = bounded.ok_or_else(|| self.doubt(Cause::Undefined, sides))?;
        let mut tube = moved(sides, &bounds.rates, Interval::new(0.0, length));
        flow.fences(&set, &bounds, &self.system.walls)
            .into_iter()
            .for_each(|(axis, it)| tube[axis] = tube[axis].meet(it));
        Ok(tube)
    }

    /// At the start of a hop: where runs switch to at once, and the box of those that do not.
    pub fn at_once(
        &mut self,
        flow: &mut Flow,
        start: &[Interval],
    ) -> Result<(Vec<Region>, Option<Vec<Interval>>), Doubt> {
        self.check_limits(start, false)?;
        let tube = self.just_after(flow, start)?;
        if self.system.needs_progress && !self.comes_to_rest(&tube, 0, &mut Cascade::default())? {
            return Err(self.doubt(Cause::Chatter, start));
        }
        let landings = self.landings(&tube, start)?.into_iter().map(|landing| landing.0);
        Ok((landings.collect(), self.staying(start)))
    }

    /// Whether only a few switches can follow one another within an instant. If that holds wherever a
    /// switch leads, time cannot stand still.
    fn comes_to_rest(
        &mut self,
        tube: &[Interval],
        depth: usize,
        cascade: &mut Cascade,
    ) -> Result<bool, Doubt> {
        let system = self.system;
        for (region, mut inputs, _) in self.landings(tube, tube)?.into_iter().filter(|it| it.2) {
            for input in (0..inputs.len()).filter(|&it| !system.is_held(it)) {
                inputs[input] = system.input_ranges[input];
            }
            for Piece { sides, .. } in self.pieces(&region)? {
                let state =
                    Region { modes: region.modes.clone(), sides: [&sides[..], &inputs].concat() };
                if cascade.resting.contains(&state) {
                    continue;
                } else if cascade.count == MOST_CASCADING
                    || depth > 2 * system.exit_count().min(20) + 8
                {
                    return Ok(false);
                }
                cascade.count += 1;
                let stage =
                    system.stage(&Region { modes: region.modes.clone(), sides: sides.clone() });
                let mut flow = Flow::new(&stage.rates, &system.spans);
                let mut next = Tests::new(system, &stage, region.modes.clone());
                let rests = next
                    .just_after(&mut flow, &[&sides[..], &system.input_ranges].concat())
                    .and_then(|tube| {
                        next.comes_to_rest(
                            &[&tube[..sides.len()], &inputs].concat(),
                            depth + 1,
                            cascade,
                        )
                    });
                self.work += flow.work + next.work + 50;
                if !rests? {
                    return Ok(false);
                }
                cascade.resting.insert(state);
            }
        }
        Ok(true)
    }
}
