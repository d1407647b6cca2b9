//! The inequalities that prove a bound on one ratio, for one choice of the constant states.
//!
//! With a potential `V` for each mode, the cost is at least `level` if
//!
//! ```text
//! penalty - level * reward + ∇V·rates             >= 0   wherever time can pass in a mode
//! penalty - level * reward + V(after) - V(before) >= 0   wherever a switch can be taken
//! ```
//!
//! Along a run these add up to `penalties - level * rewards >= V(start) - V(end)`, which is
//! bounded.

use super::conditions::{Case, Edge, Rewriter, as_threshold, may_jump};
use super::inequality::{Inequality, MOTION, REWARD};
use super::region::{Member, Region};
use crate::ir::{Graph, Interval, Node, Tape};
use crate::model::{Model, Ratio, Switch, VariableKind, reachable};

/// The potentials depend on at most this many inputs.
pub const MAX_AXES: usize = 3;

pub struct Problem {
    /// The region's variables and then `dwell`. A box has one interval for each.
    pub inputs: Vec<Input>,
    /// Per mode: the stays at which its equations or conditions change, if it reads `dwell`.
    pub timers: Vec<Option<Vec<f64>>>,
    pub flows: Vec<Inequality>,
    pub jumps: Vec<Jump>,
}

pub struct Input {
    /// Its place among the model's variables.
    pub slot: usize,
    pub range: Interval,
    pub is_clock: bool,
    /// The constants that it is compared with.
    pub thresholds: Vec<f64>,
}

pub struct Jump {
    /// With its branches enclosed together.
    pub whole: Inequality,
    pub cases: Vec<Inequality>,
    /// Whether it leaves the variables and the reward as they are.
    pub is_plain: bool,
}

struct Builder<'a> {
    model: &'a Model,
    region: &'a Region,
    ratio: &'a Ratio,
    graph: Graph,
    /// The slots of [`Problem::inputs`].
    slots: Vec<usize>,
    /// Each constant state with its value.
    fixed: Vec<(Node, Node)>,
}

impl Problem {
    pub fn new(model: &Model, region: &Region, member: &Member, ratio: &Ratio) -> Problem {
        let mut graph = model.graph.clone();
        let constants = region.constants.iter().zip(&member.values);
        let fixed = constants.map(|(&slot, &x)| (graph.var(slot), graph.constant(x))).collect();
        let dwell = (model.variables.len(), Interval::NOT_NEGATIVE);
        let input = |&(slot, range): &(usize, Interval)| {
            let kind = model.variables.get(slot).map(|variable| variable.kind);
            let is_clock = matches!(kind, Some(VariableKind::Clock { .. }));
            Input { slot, range, is_clock, thresholds: Vec::new() }
        };
        let inputs: Vec<Input> = region.sides.iter().chain([&dwell]).map(input).collect();
        let slots = inputs.iter().map(|input| input.slot).collect();
        let mut builder = Builder { model, region, ratio, graph, slots, fixed };
        let timers = vec![None; model.modes.len()];
        let mut problem = Problem { inputs, timers, flows: Vec::new(), jumps: Vec::new() };

        let reached_from = |starts: &[usize]| {
            let edges = model.switches.iter().map(|switch| (switch.from, switch.to));
            reachable(model.modes.len(), edges, starts.iter().copied())
        };
        let is_reached = reached_from(&member.start_modes);
        for mode in (0..model.modes.len()).filter(|&mode| is_reached[mode]) {
            problem.note_thresholds(&mut builder, mode);
            problem.flows.extend(builder.flows(mode, &problem.inputs));
            // A switch with no way back is taken once, which does not count in the long run.
            let leads_back = reached_from(&[mode]);
            let recurring = model.switches.iter().filter(|s| s.to == mode && leads_back[s.from]);
            problem.jumps.extend(recurring.map(|switch| builder.jump(switch)));
        }
        problem
    }

    /// How many inputs there are besides `dwell`.
    pub fn variable_count(&self) -> usize {
        self.inputs.len() - 1
    }

    fn note_thresholds(&mut self, builder: &mut Builder, mode: usize) {
        let (model, dwell) = (builder.model, builder.model.variables.len());
        let mut roots = builder.requirements(mode);
        roots.extend(model.modes[mode].rates.iter().chain(&model.modes[mode].meter_rates));
        for switch in model.switches.iter().filter(|switch| switch.from == mode) {
            let updates = switch.resets.iter().chain(&switch.charges);
            roots.extend(updates.map(|update| update.1).chain([switch.condition]));
        }
        let roots = builder.fix(&roots);
        let graph = &builder.graph;
        self.timers[mode] = graph.inputs_of(roots.iter().copied()).contains(&dwell).then(Vec::new);
        for (slot, level) in
            graph.reachable(roots).into_iter().filter_map(|n| as_threshold(graph, n))
        {
            let Some(input) = self.inputs.iter_mut().find(|input| input.slot == slot) else {
                continue;
            };
            let list = self.timers[mode].as_mut().filter(|_| slot == dwell);
            let list = list.unwrap_or(&mut input.thresholds);
            if input.range.low < level && level < input.range.high && !list.contains(&level) {
                list.push(level);
            }
        }
    }
}

impl Builder<'_> {
    fn fix(&mut self, roots: &[Node]) -> Vec<Node> {
        self.graph.substitute(roots, &self.fixed)
    }

    fn requirements(&self, mode: usize) -> Vec<Node> {
        let all = self.model.requirements.iter().chain(&self.model.modes[mode].requirements);
        all.map(|requirement| requirement.condition).collect()
    }

    /// The ratio's penalty and reward, from what each meter gains.
    fn weigh(&mut self, gains: &[(usize, Node)]) -> Vec<Node> {
        let sum = |weights: &Vec<f64>| {
            gains.iter().fold(Node::ZERO, |sum, &(meter, gain)| {
                let term = self.graph.scale(weights[meter], gain);
                self.graph.add(sum, term)
            })
        };
        [&self.ratio.numerator, &self.ratio.denominator].map(sum).to_vec()
    }

    /// The inputs whose motion a potential can feel.
    fn moving(&self) -> &[usize] {
        if self.region.sides.len() <= MAX_AXES { &self.slots } else { &[] }
    }

    fn flows(&mut self, mode: usize, inputs: &[Input]) -> Vec<Inequality> {
        let (model, dwell) = (self.model, self.model.variables.len());
        let equations = &model.modes[mode];
        let gains: Vec<(usize, Node)> = equations.meter_rates.iter().copied().enumerate().collect();
        let mut roots = self.weigh(&gains);
        roots.extend(
            self.moving().iter().map(|&slot| *equations.rates.get(slot).unwrap_or(&Node::ONE)),
        );
        let roots = self.fix(&roots);

        let clocks = inputs.iter().filter(|input| input.is_clock).map(|input| input.slot);
        let running: Vec<usize> = clocks.chain([dwell]).collect();
        let given = model.switches.iter().filter(|switch| switch.from == mode && switch.is_given);
        let (exits, required) =
            (given.map(|s| s.condition).collect::<Vec<_>>(), self.requirements(mode));
        let mut rewriter = Rewriter { graph: &mut self.graph, running: &running };
        let mut parts: Vec<Node> =
            required.iter().map(|&r| rewriter.holds(r, true, Edge::Included)).collect();
        parts.extend(exits.iter().map(|&exit| rewriter.holds(exit, false, Edge::AsWritten)));
        let domain = rewriter.all(parts);
        let domain = rewriter.graph.substitute(&[domain], &self.fixed)[0];
        let cases = rewriter.cases(Case { domain, roots });
        cases.iter().map(|case| self.inequality(case, mode, None)).collect()
    }

    fn jump(&mut self, switch: &Switch) -> Jump {
        let dwell = self.model.variables.len();
        let resets = switch.resets.iter().copied().chain([(dwell, Node::ZERO)]);
        let resets: Vec<(Node, Node)> =
            resets.map(|(slot, to)| (self.graph.var(slot), to)).collect();
        let before: Vec<Node> =
            self.moving().to_vec().iter().map(|&slot| self.graph.var(slot)).collect();
        let mut roots = self.weigh(&switch.charges);
        roots.extend(self.graph.substitute(&before, &resets));
        let roots = self.fix(&roots);

        let (leaving, entering) = (self.requirements(switch.from), self.requirements(switch.to));
        let mut rewriter = Rewriter { graph: &mut self.graph, running: &[] };
        let mut closed = |conditions: &[Node]| -> Vec<Node> {
            conditions.iter().map(|&c| rewriter.holds(c, true, Edge::Included)).collect()
        };
        let (mut parts, entering) = (closed(&leaving), closed(&entering));
        parts.extend(closed(&[switch.condition]));
        parts.extend(rewriter.graph.substitute(&entering, &resets));
        for &(slot, value) in &switch.resets {
            if let Some((_, side)) = self.region.sides.iter().find(|side| side.0 == slot) {
                let [low, high] = [side.low, side.high].map(|end| rewriter.graph.constant(end));
                parts.extend([rewriter.at_most(low, value), rewriter.at_most(value, high)]);
            }
        }
        let domain = rewriter.all(parts);
        let domain = rewriter.graph.substitute(&[domain], &self.fixed)[0];
        let keeps_state = !switch.resets.iter().any(|reset| self.slots.contains(&reset.0));
        let is_plain = keeps_state && roots[REWARD] == Node::ZERO;
        let cases = rewriter.cases(Case { domain, roots: roots.clone() });
        let inequality = |case: &Case| Inequality {
            keeps_state,
            ..self.inequality(case, switch.from, Some(switch.to))
        };
        Jump {
            whole: inequality(&Case { domain, roots }),
            cases: cases.iter().map(inequality).collect(),
            is_plain,
        }
    }

    fn inequality(&self, case: &Case, mode: usize, target: Option<usize>) -> Inequality {
        Inequality {
            mode,
            target,
            domain: Tape::new(&self.graph, &[case.domain], &self.slots),
            terms: Tape::new(&self.graph, &case.roots, &self.slots),
            motions: case.roots.len() - MOTION,
            keeps_state: false,
            may_slide: target.is_none() && may_jump(&self.graph, case.roots.iter().copied()),
        }
    }
}
