//! Writes one rough step of a closed loop as a straight-line program.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Binary, Graph, Node, Op, Program, Unary};
use crate::model::{HARMLESS, Logic, Model, Part, Switch, Timing, VariableKind};
use crate::sim::Plant;

/// The onset of a condition that does not come to hold in this step.
const NEVER: f64 = 2.0;
/// Stands for zero in a divisor.
const TINY: f64 = 1e-150;
/// Whole powers up to this are multiplied out, since a call would take the lanes apart.
const MAX_WHOLE_POWER: f64 = 16.0;

/// A plant with the structure of a controller. All nodes belong to the model's graph.
pub struct ClosedModel {
    pub model: Model,
    /// Each with its free switch, in order of priority.
    pub guards: Vec<(usize, Node)>,
    /// The inputs that stand for the controller's numbers: variables, or those from [`Logic::FIRST_NUMBER`] on.
    pub numbers: Vec<usize>,
    /// Per mode: the quantities whose least value is wanted, such as the margins of limits.
    pub watched: Vec<Vec<Node>>,
}

impl ClosedModel {
    /// With the plant's own logic, if it has one.
    pub fn of(plant: &Plant) -> ClosedModel {
        let guards =
            plant.setup.logic.iter().flat_map(|it| &it.guards).map(|it| (it.switch, it.condition));
        let model = Model { graph: plant.graph().clone(), ..plant.model.clone() };
        ClosedModel { model, guards: guards.collect(), numbers: Vec::new(), watched: Vec::new() }
    }
}

/// The places of the program's inputs. The first are carried from step to step, and have the same places among
/// its outputs: the variables, the meters' gains, the count of switches, and the least of what is watched.
/// The step's weight follows, then whether it begins at a tick, and then the numbers that are no variables.
pub struct Layout {
    pub dwell: usize,
    /// For a model with no parts.
    pub mode: Option<usize>,
    pub gains: usize,
    pub least: usize,
    pub carried: usize,
    pub numbers: Vec<usize>,
    pub steps_per_tick: usize,
}

/// What a part does in the step.
struct Turn {
    mode: Node,
    /// The share of the step that comes after its switch, or zero if there is none.
    rest: Node,
    /// Per switch out of its modes: whether that is the one.
    taken: Vec<(usize, Node)>,
}

struct Writer {
    graph: Graph,
    /// The variables, and each as it would be at the end of the step if no switch came.
    now: Vec<Node>,
    predicted: Vec<(Node, Node)>,
}

pub fn step(closed: ClosedModel, length: f64, tick: Option<f64>) -> Option<(Program, Layout)> {
    let ClosedModel { mut model, guards, numbers, watched } = closed;
    if model.has_chance_switches() {
        return None;
    }
    let (dwell, had_parts) = (model.variables.len(), model.has_parts());
    model.gather_into_part();
    let count = model.variables.len();
    let (gains, least) = (count + 1, count + 2 + model.meters.len());
    let carried = least + watched.iter().map(Vec::len).max().unwrap_or(0);
    let place = |&input: &usize| {
        input.checked_sub(Logic::FIRST_NUMBER).map_or(input, |it| carried + 2 + it)
    };
    let layout = Layout {
        dwell,
        mode: (!had_parts).then(|| model.parts[0].slot),
        gains,
        least,
        carried,
        numbers: numbers.iter().map(place).collect(),
        steps_per_tick: tick.map_or(0, |tick| (tick / length + 1e-6) as usize),
    };

    let mut graph = std::mem::take(&mut model.graph);
    let now = Vec::from_iter((0..count).map(|slot| graph.var(slot)));
    let mut writer = Writer { graph, now, predicted: Vec::new() };
    let rates = &model.modes[0].rates;
    writer.predicted = writer.now.clone().into_iter().zip(writer.ahead(length, rates)).collect();
    let turns =
        writer.turns(&model, &guards, &layout, tick.map_or(0.0, |tick| 0.5 * tick / length));

    // By the middle of the step, a new mode has acted for the square of its share, on average.
    let early = Vec::from_iter(turns.iter().map(|it| writer.graph.mul(it.rest, it.rest)));
    let slopes = writer.blended(&model.parts, &turns, &early, rates);
    let middle =
        Vec::from_iter(writer.now.clone().into_iter().zip(writer.ahead(0.5 * length, &slopes)));
    let roots =
        writer.graph.substitute(&[&rates[..], &model.modes[0].meter_rates].concat(), &middle);
    let slopes = writer.blended(
        &model.parts,
        &turns,
        &Vec::from_iter(turns.iter().map(|it| it.rest)),
        &roots,
    );

    let mut next = writer.ahead(length, &slopes[..count]);
    let mut gained =
        Vec::from_iter(slopes[count..].iter().map(|&rate| writer.graph.scale(length, rate)));
    let mut switches = Node::ZERO;
    for (part, turn) in model.parts.iter().zip(&turns) {
        let (graph, stayed) = (&mut writer.graph, next[part.timer]);
        let has_switched = turn.taken.iter().fold(Node::ZERO, |sum, taken| graph.add(sum, taken.1));
        let since = graph.scale(length, turn.rest);
        (next[part.slot], next[part.timer]) =
            (turn.mode, graph.select(has_switched, since, stayed));
        switches = graph.add(switches, has_switched);
        for &(switch, is_taken) in &turn.taken {
            let Switch { resets, charges, .. } = &model.switches[switch];
            let values =
                writer.at_switch(turn, Vec::from_iter(resets.iter().chain(charges).map(|it| it.1)));
            let graph = &mut writer.graph;
            for (&(slot, _), &value) in resets.iter().zip(&values) {
                let flow = graph.mul(since, slopes[slot]);
                let value = graph.add(value, flow);
                next[slot] = graph.select(is_taken, value, next[slot]);
            }
            for (&(meter, _), &value) in charges.iter().zip(&values[resets.len()..]) {
                let charge = graph.mul(is_taken, value);
                gained[meter] = graph.add(gained[meter], charge);
            }
        }
    }
    writer.wrap_clocks(&model, length, &mut next);

    let ends = Vec::from_iter(writer.now.iter().copied().zip(next.iter().copied()));
    let (graph, mut outputs) = (&mut writer.graph, Vec::from_iter(next.into_iter().enumerate()));
    for (place, gain) in (gains..).zip(gained.into_iter().chain([switches])) {
        let (sum, weight) = (graph.var(place), graph.var(carried));
        let gain = graph.mul(weight, gain);
        outputs.push((place, graph.add(sum, gain)));
    }
    for place in least..carried {
        let of_modes = watched
            .iter()
            .enumerate()
            .filter_map(|(mode, own)| Some((mode, *own.get(place - least)?)));
        let anywhere = watched[0]
            .get(place - least)
            .filter(|&it| watched.iter().all(|own| own.get(place - least) == Some(it)));
        let value = anywhere.copied().unwrap_or_else(|| {
            of_modes.fold(Node::ONE, |elsewhere, (mode, value)| {
                let is_in = model.parts[0].is_in(mode, graph);
                graph.select(is_in, value, elsewhere)
            })
        });
        let (so_far, value) = (graph.var(place), graph.substitute(&[value], &ends)[0]);
        outputs.push((place, graph.binary(Binary::Min, so_far, value)));
    }
    outputs.retain(|&(place, node)| graph.op(node) != Op::Var(place as u32));
    let nodes = for_lanes(graph, &Vec::from_iter(outputs.iter().map(|it| it.1)), place);
    let outputs = Vec::from_iter(outputs.iter().map(|it| it.0).zip(nodes));
    Some((Program::rough(graph, &outputs), layout))
}

/// `roots` with each input in its `place`, and with products for what would be slower.
fn for_lanes(graph: &mut Graph, roots: &[Node], place: impl Fn(&usize) -> usize) -> Vec<Node> {
    let mut image: FxHashMap<Node, Node> = FxHashMap::default();
    for node in graph.reachable(roots.iter().copied()) {
        let op = graph.op(node).map(|operand| image[&operand]);
        let constant = op.operands().last().and_then(|it| graph.as_constant(it));
        let new = match (op, constant) {
            (Op::Var(input), _) => graph.var(place(&(input as usize))),
            (Op::Binary(Binary::Div, a, _), Some(divisor)) => graph.scale(1.0 / divisor, a),
            (Op::Binary(Binary::Pow, base, _), Some(0.5)) => graph.unary(Unary::Sqrt, base),
            (Op::Binary(Binary::Pow, base, _), Some(power @ 2.0..=MAX_WHOLE_POWER))
                if power.fract() == 0.0 =>
            {
                (1..power as usize).fold(base, |product, _| graph.mul(product, base))
            }
            _ => graph.insert(op),
        };
        image.insert(node, new);
    }
    roots.iter().map(|root| image[root]).collect()
}

impl Writer {
    /// The variables after this `time` at these `rates`.
    fn ahead(&mut self, time: f64, rates: &[Node]) -> Vec<Node> {
        let moved = |(&now, &rate)| {
            let change = self.graph.scale(time, rate);
            self.graph.add(now, change)
        };
        self.now.iter().zip(rates).map(moved).collect()
    }

    /// The parts choose in order, and each sees the new modes of those before it. That keeps an interlock
    /// such as "at most two at once". A sampled controller acts late by the share `delay` of a step, on average.
    fn turns(
        &mut self,
        model: &Model,
        guards: &[(usize, Node)],
        layout: &Layout,
        delay: f64,
    ) -> Vec<Turn> {
        let given = model
            .switches
            .iter()
            .enumerate()
            .filter(|it| it.1.is_given && it.1.timing != Timing::Optional);
        let mut exits = vec![Vec::new(); model.parts.len()];
        for (switch, guard) in given.map(|it| (it.0, Node::TRUE)).chain(guards.iter().copied()) {
            exits[model.switches[switch].ends().part].push((switch, guard));
        }
        // The new modes stand in the conditions as inputs, so that they are not taken for something that moves.
        let (mut turns, mut hidden, mut chosen) = (Vec::new(), Vec::new(), Vec::new());
        for (part, exits) in model.parts.iter().zip(exits) {
            let (mut first, mut taken) = (Node::ONE, Vec::<(usize, Node)>::new());
            let mut mode = self.now[part.slot];
            for (switch, guard) in exits {
                let (own, ends) = (&model.switches[switch], model.switches[switch].ends());
                let condition = self.graph.and(guard, own.condition);
                let condition = self.graph.substitute(&[condition], &hidden)[0];
                let is_sampled = !own.is_given || own.timing == Timing::AtTicks;
                let onset = match layout.steps_per_tick {
                    1.. if is_sampled => {
                        let is_tick = if layout.steps_per_tick > 1 {
                            self.graph.var(layout.carried + 1)
                        } else {
                            Node::TRUE
                        };
                        let holds = self.graph.and(is_tick, condition);
                        self.at_once_if(holds)
                    }
                    _ => {
                        let (onset, delay) = (
                            self.onset(condition),
                            self.graph.constant(if is_sampled { delay } else { 0.0 }),
                        );
                        let onset = self.graph.add(onset, delay);
                        self.graph.binary(Binary::Max, onset, Node::ZERO)
                    }
                };
                let graph = &mut self.graph;
                let onset = graph.substitute(&[onset], &chosen)[0];
                let (is_open, is_sooner) =
                    (part.is_in(ends.from, graph), graph.binary(Binary::Less, onset, first));
                let (wins, to) = (graph.mul(is_open, is_sooner), graph.constant(ends.to as f64));
                (first, mode) = (graph.select(wins, onset, first), graph.select(wins, to, mode));
                for rival in
                    taken.iter_mut().filter(|it| model.switches[it.0].ends().from == ends.from)
                {
                    rival.1 = graph.select(wins, Node::ZERO, rival.1);
                }
                taken.push((switch, wins));
            }
            let stand_in = self.graph.var(Logic::FIRST_NUMBER - 1 - part.slot);
            hidden.push((self.now[part.slot], stand_in));
            chosen.push((stand_in, mode));
            turns.push(Turn { mode, rest: self.graph.sub(Node::ONE, first), taken });
        }
        turns
    }

    fn at_once_if(&mut self, truth: Node) -> Node {
        let never = self.graph.constant(NEVER);
        self.graph.select(truth, Node::ZERO, never)
    }

    /// The share of the step after which a condition holds. It is at most zero if it holds already, and over
    /// one if it does not come to hold.
    fn onset(&mut self, condition: Node) -> Node {
        let nodes = self.graph.reachable([condition]);
        let later: FxHashMap<Node, Node> =
            nodes.iter().copied().zip(self.graph.substitute(&nodes, &self.predicted)).collect();
        // Per node that has been asked for: the onset of its holding, and of its failing.
        let mut onsets: FxHashMap<(Node, bool), Node> = FxHashMap::default();
        let mut pending = vec![(condition, true)];
        while let Some(&(node, truth)) = pending.last() {
            let (op, moves) = (self.graph.op(node), later[&node] != node);
            let parts = match op {
                Op::Unary(Unary::Not, a) if moves => vec![(a, !truth)],
                Op::Binary(Binary::And | Binary::Or, a, b) if moves => vec![(a, truth), (b, truth)],
                _ => Vec::new(),
            };
            if let Some(&part) = parts.iter().find(|part| !onsets.contains_key(part)) {
                pending.push(part);
                continue;
            }
            let onset = match (op, &parts[..]) {
                (_, [only]) => onsets[only],
                (Op::Binary(op, ..), [a, b]) => {
                    let join = if (op == Binary::And) == truth { Binary::Max } else { Binary::Min };
                    self.graph.binary(join, onsets[a], onsets[b])
                }
                (Op::Binary(op @ (Binary::Less | Binary::LessEq), a, b), _) if moves => {
                    let (low, high) = if truth { (a, b) } else { (b, a) };
                    self.crossing(
                        [low, high],
                        [later[&low], later[&high]],
                        (op == Binary::Less) == truth,
                    )
                }
                _ => {
                    let holds = if truth { node } else { self.graph.not(node) };
                    self.at_once_if(holds)
                }
            };
            onsets.insert((node, truth), onset);
            pending.pop();
        }
        onsets[&(condition, true)]
    }

    /// The onset of `low <= high`, from both sides at the start and at the end of the step.
    fn crossing(&mut self, [low, high]: [Node; 2], later: [Node; 2], is_strict: bool) -> Node {
        let graph = &mut self.graph;
        let (lack, later_lack, tiny) =
            (graph.sub(low, high), graph.sub(later[0], later[1]), graph.constant(TINY));
        let approach = graph.sub(lack, later_lack);
        let approach = graph.binary(Binary::Max, approach, tiny);
        // Sides that stay equal must not pass a strict comparison.
        let strictness = graph.constant(if is_strict { NEVER * TINY } else { 0.0 });
        let lack = graph.add(lack, strictness);
        graph.div(lack, approach)
    }

    /// `roots` with each part's new mode weighted by its share among `shares`, and its old mode by the rest.
    /// A truth about modes becomes the share of the time for which it holds.
    fn blended(
        &mut self,
        parts: &[Part],
        turns: &[Turn],
        shares: &[Node],
        roots: &[Node],
    ) -> Vec<Node> {
        let part_of: FxHashMap<Node, usize> =
            parts.iter().enumerate().map(|(at, it)| (self.now[it.slot], at)).collect();
        let (graph, mut image) = (&mut self.graph, FxHashMap::<Node, Node>::default());
        let mut partial = FxHashSet::default();
        for node in graph.reachable(roots.iter().copied()) {
            let op = graph.op(node).map(|operand| image[&operand]);
            let is_partial = op.operands().any(|it| partial.contains(&it));
            let asked = |a: Node, b: Node| {
                Some((*part_of.get(&a)?, b)).filter(|_| graph.as_constant(b).is_some())
            };
            let (new, is_share) = match op {
                Op::Binary(Binary::Equal, a, b)
                    if let Some((part, mode)) = asked(a, b).or(asked(b, a)) =>
                {
                    let is_new = graph.binary(Binary::Equal, turns[part].mode, mode);
                    (mix(graph, shares[part], is_new, node), true)
                }
                Op::Unary(Unary::Not, a) if is_partial => (graph.sub(Node::ONE, a), true),
                Op::Binary(Binary::And, a, b) if is_partial => (graph.mul(a, b), true),
                Op::Binary(Binary::Or, a, b) if is_partial => (mix(graph, a, Node::ONE, b), true),
                // What only shields a pole in a mode that the part is not in must be all or nothing.
                Op::Select(_, a, b)
                    if graph.as_constant(b) == Some(HARMLESS) && graph.as_constant(a).is_none() =>
                {
                    (graph.insert(op), false)
                }
                Op::Select(share, a, b) if partial.contains(&share) => {
                    (mix(graph, share, a, b), false)
                }
                _ => (graph.insert(op), false),
            };
            partial.extend(is_share.then_some(new));
            image.insert(node, new);
        }
        roots.iter().map(|root| image[root]).collect()
    }

    /// The values of `roots` at the moment of a part's switch.
    fn at_switch(&mut self, turn: &Turn, roots: Vec<Node>) -> Vec<Node> {
        let read = self.graph.inputs_of(roots.iter().copied());
        let pairs = read.into_iter().filter_map(|slot| self.predicted.get(slot).copied());
        let moment = Vec::from_iter(
            pairs.map(|(now, later)| (now, mix(&mut self.graph, turn.rest, now, later))),
        );
        self.graph.substitute(&roots, &moment)
    }

    fn wrap_clocks(&mut self, model: &Model, length: f64, next: &mut [Node]) {
        for (variable, value) in model.variables.iter().zip(next) {
            let VariableKind::Clock { period, rate } = variable.kind else { continue };
            // A sum of many steps may fall short of the period by rounding.
            let [end, period] =
                [period - 1e-6 * rate * length, period].map(|it| self.graph.constant(it));
            let (is_due, wrapped) =
                (self.graph.binary(Binary::Less, end, *value), self.graph.sub(*value, period));
            *value = self.graph.select(is_due, wrapped, *value);
        }
    }
}

/// This `share` of `a`, and the rest of `b`.
fn mix(graph: &mut Graph, share: Node, a: Node, b: Node) -> Node {
    if a == b {
        return a;
    }
    let difference = graph.sub(a, b);
    let part = graph.mul(share, difference);
    graph.add(b, part)
}
