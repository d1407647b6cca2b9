//! Writes a [`Program`], from a graph or an instruction at a time.

use rustc_hash::FxHashMap;

use super::elementary;
use super::program::{Instruction, Primitive, Program};
use super::{Binary, Graph, Node, Op, Unary};
use crate::sorting::Sort;

/// The result of an instruction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Value(u32);

/// A value, or a number to be read from the constants.
pub trait Operand: Copy {
    fn value(self, assembler: &mut Assembler) -> Value;
}

impl Operand for Value {
    fn value(self, _: &mut Assembler) -> Value {
        self
    }
}

impl Operand for f64 {
    /// Equal numbers are not merged, or the code would depend on them.
    fn value(self, assembler: &mut Assembler) -> Value {
        assembler.constants.push(self);
        assembler.push(Instruction::Constant(assembler.constants.len() as u32 - 1))
    }
}

#[derive(Default)]
pub struct Assembler {
    code: Vec<Instruction>,
    constants: Vec<f64>,
    /// Whether `sin`, `cos` and `exp` are written out rather than called.
    inlines: bool,
    /// Whether `min` and `max` may drop a NaN, which makes each one instruction.
    pub drops_nan: bool,
    /// The sine and cosine of each angle so far, which share most of their work.
    turns: FxHashMap<Value, [Value; 2]>,
}

impl Assembler {
    /// For code that runs often, and in lanes, which a call would take apart.
    pub fn inlining() -> Assembler {
        Assembler { inlines: true, ..Assembler::default() }
    }

    pub fn finish(self) -> Program {
        Program::new(self.code, self.constants)
    }

    /// Computes each node and writes it to the place paired with it. Returns the values in order.
    pub fn translate(&mut self, graph: &Graph, outputs: &[(usize, Node)]) -> Vec<Value> {
        let nodes = graph.reachable(outputs.iter().map(|output| output.1));
        let mut uses = vec![0u32; nodes.last().map_or(0, |node| node.index() + 1)];
        let operands = nodes.iter().flat_map(|&node| graph.op(node).operands());
        for used in operands.chain(outputs.iter().map(|output| output.1)) {
            uses[used.index()] += 1;
        }
        // The product that a sum absorbs, as (product, its factors, the other term). A difference
        // absorbs none, or `1 - 0.1 * x` would not be zero at 10.
        let fusion = |node| {
            let Op::Binary(Binary::Add, a, b) = graph.op(node) else { return None };
            [(b, a), (a, b)].into_iter().find_map(|(product, term)| match graph.op(product) {
                Op::Binary(Binary::Mul, x, y) if uses[product.index()] == 1 => {
                    Some((product, x, y, term))
                }
                _ => None,
            })
        };
        let mut absorbed = vec![false; uses.len()];
        for (product, ..) in nodes.iter().filter_map(|&node| fusion(node)) {
            absorbed[product.index()] = true;
        }

        let mut stores = outputs.to_vec();
        stores.order_by_key(|&(place, node)| (node, place));
        let mut stores = stores.into_iter().peekable();
        let mut values = vec![Value::default(); uses.len()];
        for node in nodes.into_iter().filter(|node| !absorbed[node.index()]) {
            let at = |node: Node| values[node.index()];
            let value = match (fusion(node), graph.op(node)) {
                (Some((_, x, y, term)), _) => self.mul_add(at(x), at(y), at(term)),
                (_, Op::Const(bits)) => f64::from_bits(bits).value(self),
                (_, Op::Var(input)) => self.input(input as usize),
                (_, Op::Unary(op, a)) => self.unary(op, at(a)),
                (_, Op::Binary(Binary::Min, a, b)) if self.drops_nan => self.lesser(at(a), at(b)),
                (_, Op::Binary(Binary::Max, a, b)) if self.drops_nan => self.greater(at(a), at(b)),
                (_, Op::Binary(op, a, b)) => self.binary(op, at(a), at(b)),
                (_, Op::Select(c, a, b)) => {
                    self.push(Instruction::Select(at(c).0, at(a).0, at(b).0))
                }
            };
            values[node.index()] = value;
            while let Some((place, _)) = stores.next_if(|store| store.1 == node) {
                self.store(place, value);
            }
        }
        outputs.iter().map(|output| values[output.1.index()]).collect()
    }

    fn push(&mut self, instruction: Instruction) -> Value {
        self.code.push(instruction);
        Value(self.code.len() as u32 - 1)
    }

    fn unary(&mut self, op: Unary, a: Value) -> Value {
        match op {
            Unary::Abs => self.abs(a),
            // One instruction, where flipping the sign bit takes Cranelift three.
            Unary::Neg => self.mul(a, -1.0),
            Unary::Exp if self.inlines => elementary::exp(self, a),
            Unary::Sin | Unary::Cos if self.inlines => {
                let known = self.turns.get(&a).copied();
                let both = known.unwrap_or_else(|| elementary::sin_cos(self, a));
                self.turns.insert(a, both);
                both[usize::from(op == Unary::Cos)]
            }
            _ => self.push(Instruction::Unary(op, a.0)),
        }
    }

    fn binary(&mut self, op: Binary, a: impl Operand, b: impl Operand) -> Value {
        let (a, b) = (a.value(self), b.value(self));
        self.push(Instruction::Binary(op, a.0, b.0))
    }

    pub fn primitive(&mut self, op: Primitive, a: impl Operand, b: impl Operand) -> Value {
        let (a, b) = (a.value(self), b.value(self));
        self.push(Instruction::Primitive(op, a.0, b.0))
    }

    pub fn input(&mut self, index: usize) -> Value {
        self.push(Instruction::Input(index as u32))
    }

    pub fn store(&mut self, place: usize, value: impl Operand) {
        let value = value.value(self).0;
        self.push(Instruction::Store { value, place: place as u32 });
    }

    pub fn add(&mut self, a: impl Operand, b: impl Operand) -> Value {
        self.binary(Binary::Add, a, b)
    }

    pub fn sub(&mut self, a: impl Operand, b: impl Operand) -> Value {
        self.binary(Binary::Sub, a, b)
    }

    pub fn mul(&mut self, a: impl Operand, b: impl Operand) -> Value {
        self.binary(Binary::Mul, a, b)
    }

    pub fn div(&mut self, a: impl Operand, b: impl Operand) -> Value {
        self.binary(Binary::Div, a, b)
    }

    pub fn mul_add(&mut self, a: impl Operand, b: impl Operand, c: impl Operand) -> Value {
        let (a, b, c) = (a.value(self), b.value(self), c.value(self));
        self.push(Instruction::MulAdd(a.0, b.0, c.0))
    }

    pub fn neg(&mut self, a: Value) -> Value {
        self.push(Instruction::Unary(Unary::Neg, a.0))
    }

    pub fn abs(&mut self, a: Value) -> Value {
        self.primitive(Primitive::BitAnd, a, f64::from_bits(u64::MAX >> 1))
    }

    pub fn lesser(&mut self, a: impl Operand, b: impl Operand) -> Value {
        self.primitive(Primitive::Lesser, a, b)
    }

    pub fn greater(&mut self, a: impl Operand, b: impl Operand) -> Value {
        self.primitive(Primitive::Greater, a, b)
    }

    /// Keeps a NaN.
    pub fn clamp(&mut self, a: Value, low: f64, high: f64) -> Value {
        let raised = self.greater(low, a);
        self.lesser(high, raised)
    }

    pub fn shift(&mut self, a: Value, places: i8) -> Value {
        self.push(Instruction::Shift(a.0, places))
    }

    /// The polynomial with these coefficients, lowest first, at `x`, whose square is `square`.
    /// Its even and odd halves are separate chains, which halves the latency of Horner's rule.
    pub fn polynomial(&mut self, terms: &[impl Operand], x: Value, square: Value) -> Value {
        let [even, odd] = [0, 1].map(|parity| {
            let mut terms = terms.iter().skip(parity).step_by(2).rev();
            let top = terms.next()?.value(self);
            Some(terms.fold(top, |sum, &term| self.mul_add(sum, square, term)))
        });
        match (even, odd) {
            (Some(even), Some(odd)) => self.mul_add(odd, x, even),
            _ => even.unwrap_or_else(|| 0.0.value(self)),
        }
    }
}
