//! Straight-line code: what a back end runs.

use std::sync::Arc;

use super::assembler::Assembler;
use super::{Binary, Graph, Node, Unary};

/// Each instruction's result is known by its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Instruction {
    Input(u32),
    Constant(u32),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    Primitive(Primitive, u32, u32),
    /// Moves the bits of a number up by so many places, or down if negative.
    Shift(u32, i8),
    /// `a · b + c`, rounded once.
    MulAdd(u32, u32, u32),
    Select(u32, u32, u32),
    /// Writes a result to this place in the output.
    Store {
        value: u32,
        place: u32,
    },
}

/// Operations that no model can write, each one machine instruction in every lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    /// The first operand if it is the lesser, else the second, even if that is not a number.
    Lesser,
    Greater,
    BitAnd,
    BitOr,
}

impl Primitive {
    #[inline]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Primitive::Lesser if a < b => a,
            Primitive::Greater if a > b => a,
            Primitive::Lesser | Primitive::Greater => b,
            Primitive::BitAnd => f64::from_bits(a.to_bits() & b.to_bits()),
            Primitive::BitOr => f64::from_bits(a.to_bits() | b.to_bits()),
        }
    }
}

impl Instruction {
    /// Whether native code has to call a function for it.
    pub fn is_call(self) -> bool {
        use Unary::*;
        matches!(self, Instruction::Binary(Binary::Pow | Binary::Atan2, ..))
            || matches!(self, Instruction::Unary(op, _) if !matches!(op, Neg | Not | Abs | Floor | Sign | Sqrt))
    }

    pub fn operands(self) -> impl Iterator<Item = u32> {
        use Instruction::*;
        let operands = match self {
            Input(_) | Constant(_) => [None, None, None],
            Unary(_, a) | Shift(a, _) | Store { value: a, .. } => [Some(a), None, None],
            Binary(_, a, b) | Primitive(_, a, b) => [Some(a), Some(b), None],
            MulAdd(a, b, c) | Select(a, b, c) => [a, b, c].map(Some),
        };
        operands.into_iter().flatten()
    }
}

pub type Code = Arc<[Instruction]>;

/// The numbers are kept apart from the code, so that models which differ only in their params
/// share native code.
#[derive(Clone, Debug)]
pub struct Program {
    code: Code,
    constants: Vec<f64>,
    inputs: usize,
    outputs: usize,
}

impl Program {
    /// Panics unless every operand precedes its user and every constant exists: native code does
    /// not check.
    pub(super) fn new(code: Vec<Instruction>, constants: Vec<f64>) -> Program {
        let (mut inputs, mut outputs) = (0, 0);
        for (position, &instruction) in code.iter().enumerate() {
            assert!(instruction.operands().all(|operand| (operand as usize) < position));
            match instruction {
                Instruction::Input(index) => inputs = inputs.max(index as usize + 1),
                Instruction::Constant(index) => assert!((index as usize) < constants.len()),
                Instruction::Store { place, .. } => outputs = outputs.max(place as usize + 1),
                _ => {}
            }
        }
        Program { code: code.into(), constants, inputs, outputs }
    }

    /// A program that writes `nodes` side by side, with the system's math library for every call.
    pub fn dense(graph: &Graph, nodes: impl IntoIterator<Item = Node>) -> Program {
        let mut assembler = Assembler::default();
        assembler.translate(graph, &nodes.into_iter().enumerate().collect::<Vec<_>>());
        assembler.finish()
    }

    /// A program for the rough stepper, which writes each node to the place paired with it.
    pub fn rough(graph: &Graph, outputs: &[(usize, Node)]) -> Program {
        let mut assembler = Assembler::inlining();
        assembler.drops_nan = true;
        assembler.translate(graph, outputs);
        assembler.finish()
    }

    pub fn code(&self) -> &Code {
        &self.code
    }

    pub fn constants(&self) -> &[f64] {
        &self.constants
    }

    /// One more than the highest input read.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// One more than the highest place written.
    pub fn outputs(&self) -> usize {
        self.outputs
    }
}
