//! Builds a tape for one case of some expressions: given modes, and a given phase of each clock.
//!
//! The graph's own folding will not do for a proof, since it rounds the constants that it combines.

use rustc_hash::FxHashMap;

use super::{Step, Tape};
use crate::ir::{Binary, Graph, Interval, Node, Op, Unary};
use crate::sorting::Sort;

/// Whole powers up to this become products, whose series exist at zero too.
const MOST_FACTORS: f64 = 8.0;

/// What an input of the graph stands for.
#[derive(Clone, Copy)]
pub enum Binding {
    Known(f64),
    /// This input of the tape.
    Free(usize),
    /// The same, for a time that lies in `from..to`. If `is_flowing`, it has already left `from`.
    Phase {
        input: usize,
        from: f64,
        to: f64,
        is_flowing: bool,
    },
}

#[derive(Default)]
struct Folder {
    steps: Vec<Step>,
    phases: FxHashMap<usize, (f64, f64, bool)>,
}

impl Tape {
    pub fn folded(graph: &Graph, roots: &[Node], bind: impl Fn(usize) -> Binding) -> Tape {
        let (nodes, mut folder) = (graph.reachable(roots.iter().copied()), Folder::default());
        let mut places: Vec<usize> = Vec::with_capacity(nodes.len());
        for &node in &nodes {
            let place = |node: Node| places[nodes.partition_point(|&other| other < node)];
            let own = match graph.op(node) {
                Op::Const(bits) => folder.constant(f64::from_bits(bits)),
                Op::Var(input) => folder.input(bind(input as usize)),
                Op::Unary(op, a) => folder.unary(op, place(a)),
                Op::Binary(op, a, b) => folder.binary(op, place(a), place(b)),
                Op::Select(test, a, b) => match folder.known(place(test)) {
                    Some(Interval::ONE) => place(a),
                    Some(Interval::ZERO) => place(b),
                    _ => folder.push(Step::Select(place(test), place(a), place(b))),
                },
            };
            places.push(own);
        }
        let roots = roots.iter().map(|&root| places[nodes.partition_point(|&other| other < root)]);
        Tape { steps: folder.steps, roots: roots.collect() }.pruned()
    }

    /// Without the steps that no root needs.
    fn pruned(self) -> Tape {
        let mut is_needed = vec![false; self.steps.len()];
        self.roots.iter().for_each(|&root| is_needed[root] = true);
        for (index, step) in self.steps.iter().enumerate().rev() {
            if is_needed[index] {
                step.operands().for_each(|operand| is_needed[operand] = true);
            }
        }
        let (mut places, mut steps) = (vec![0; self.steps.len()], Vec::new());
        for (index, &step) in self.steps.iter().enumerate().filter(|it| is_needed[it.0]) {
            places[index] = steps.len();
            steps.push(match step {
                Step::Unary(op, a) => Step::Unary(op, places[a]),
                Step::Binary(op, a, b) => Step::Binary(op, places[a], places[b]),
                Step::Select(test, a, b) => Step::Select(places[test], places[a], places[b]),
                leaf => leaf,
            });
        }
        Tape { steps, roots: self.roots.iter().map(|&root| places[root]).collect() }
    }

    /// A root's value, if it reads no input.
    pub fn constant(&self, root: usize) -> Option<Interval> {
        match self.steps[self.roots[root]] {
            Step::Const(value) => Some(value),
            _ => None,
        }
    }

    /// Whether a condition that holds just after some state is sure to hold at that state too.
    pub fn is_closed(&self, root: usize) -> bool {
        let (mut pending, mut visits) = (vec![(self.roots[root], true)], 0);
        while let Some((step, counts_for)) = pending.pop() {
            visits += 1;
            match self.steps[step] {
                _ if visits > 10 * self.steps.len() => return false,
                Step::Unary(Unary::Not, a) => pending.push((a, !counts_for)),
                Step::Binary(Binary::Less, ..) if counts_for => return false,
                Step::Binary(Binary::LessEq | Binary::Equal, ..) if !counts_for => return false,
                Step::Select(..) | Step::Unary(Unary::Floor | Unary::Sign, _) => return false,
                step => pending.extend(step.operands().map(|it| (it, counts_for))),
            }
        }
        true
    }

    /// Whether each root is a constant plus multiples of the inputs.
    pub fn is_linear(&self) -> bool {
        let is_constant = |step: usize| matches!(self.steps[step], Step::Const(_));
        self.steps.iter().all(|step| match *step {
            Step::Binary(Binary::Mul, a, b) => is_constant(a) || is_constant(b),
            Step::Binary(Binary::Div, _, b) => is_constant(b),
            Step::Binary(op, ..) => matches!(op, Binary::Add | Binary::Sub),
            Step::Unary(op, _) => op == Unary::Neg,
            step => !matches!(step, Step::Select(..)),
        })
    }

    /// The numbers that an input is compared with, ascending, and whether that is all its use. With
    /// each comes whether a comparison tells that very number from those just above.
    pub fn thresholds(&self, input: usize) -> (Vec<(f64, bool)>, bool) {
        let is_it = |step: usize| matches!(self.steps[step], Step::Input(read) if read == input);
        let (mut levels, mut is_all) = (Vec::new(), !self.roots.iter().copied().any(is_it));
        for step in self.steps.iter().filter(|step| step.operands().any(is_it)) {
            match *step {
                Step::Binary(op, a, b)
                    if op.is_comparison()
                        && let Step::Const(level) = self.steps[if is_it(a) { b } else { a }]
                        && level.is_point() =>
                {
                    levels.push((
                        level.low,
                        op == Binary::Equal || (op == Binary::LessEq) == is_it(a),
                    ))
                }
                _ => is_all = false,
            }
        }
        levels.order_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
        levels.dedup_by_key(|level| level.0);
        (levels, is_all)
    }
}

impl Folder {
    fn push(&mut self, step: Step) -> usize {
        self.steps.push(step);
        self.steps.len() - 1
    }

    fn constant(&mut self, value: f64) -> usize {
        self.push(Step::Const(Interval::point(value)))
    }

    fn known(&self, step: usize) -> Option<Interval> {
        match self.steps[step] {
            Step::Const(value) => Some(value),
            _ => None,
        }
    }

    fn input(&mut self, binding: Binding) -> usize {
        match binding {
            Binding::Known(value) => self.constant(value),
            Binding::Free(input) => self.push(Step::Input(input)),
            Binding::Phase { input, from, to, is_flowing } => {
                self.phases.insert(self.steps.len(), (from, to, is_flowing));
                self.push(Step::Input(input))
            }
        }
    }

    fn unary(&mut self, op: Unary, a: usize) -> usize {
        if let Some(value) = self.known(a).map(|it| it.unary(op)).filter(|it| it.is_finite()) {
            return self.push(Step::Const(value));
        }
        self.push(Step::Unary(op, a))
    }

    fn binary(&mut self, op: Binary, a: usize, b: usize) -> usize {
        use Binary::*;
        const ZERO: Option<Interval> = Some(Interval::ZERO);
        const ONE: Option<Interval> = Some(Interval::ONE);
        match (op, self.known(a), self.known(b)) {
            (_, Some(x), Some(y)) if combined(op, x, y).is_finite() => {
                self.push(Step::Const(combined(op, x, y)))
            }
            (Add | Or, ZERO, _) | (Mul | And, ONE, _) | (And, _, ZERO) | (Or, _, ONE) => b,
            (Add | Sub | Or, _, ZERO) | (Mul | And, _, ONE) | (And, ZERO, _) | (Or, ONE, _) => a,
            (Pow, _, Some(n))
                if n.is_point()
                    && n.low.fract() == 0.0
                    && (2.0..=MOST_FACTORS).contains(&n.low) =>
            {
                let square = self.push(Step::Binary(Mul, a, a));
                let factors = [square].repeat(n.low as usize / 2 - 1).into_iter();
                let factors = factors.chain((n.low % 2.0 == 1.0).then_some(a));
                factors.fold(square, |power, factor| self.push(Step::Binary(Mul, power, factor)))
            }
            (_, x, y) => {
                let decided = self.by_phase(a, y, |x, level| op.apply(x, level));
                let decided =
                    decided.or_else(|| self.by_phase(b, x, |x, level| op.apply(level, x)));
                match decided.filter(|_| op.is_comparison()) {
                    Some(truth) => self.constant(truth),
                    None => self.push(Step::Binary(op, a, b)),
                }
            }
        }
    }

    /// The truth of a comparison between a time and a level, if it is the same all through the phase.
    fn by_phase(
        &self,
        time: usize,
        level: Option<Interval>,
        truth: impl Fn(f64, f64) -> f64,
    ) -> Option<f64> {
        let (&(from, to, is_flowing), level) =
            (self.phases.get(&time)?, level.filter(|it| it.is_point())?.low);
        let later = truth(if level <= from { f64::INFINITY } else { f64::NEG_INFINITY }, level);
        ((level <= from || level >= to) && (is_flowing || truth(from, level) == later))
            .then_some(later)
    }
}

/// Exact where it can be, so that a weighted count of modes can be compared with its limit.
fn combined(op: Binary, a: Interval, b: Interval) -> Interval {
    let rounded = op.apply(a.low, b.low);
    let error = match op {
        Binary::Mul => a.low.mul_add(b.low, -rounded),
        Binary::Div => rounded.mul_add(b.low, -a.low),
        _ => f64::NAN,
    };
    let is_exact = a.is_point() && b.is_point() && error == 0.0 && rounded.abs() > 1e-150;
    if is_exact { Interval::point(rounded) } else { a.binary(op, b) }
}
