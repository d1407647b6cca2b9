//! The operations of the expression graph and what they mean on numbers.
//!
//! Booleans are the numbers 0 and 1; the checker keeps the two types apart.

use super::Node;
use crate::portable::Portable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Not,
    Abs,
    Sign,
    Floor,
    Sqrt,
    Exp,
    Ln,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Atan2,
    Min,
    Max,
    Less,
    LessEq,
    Equal,
    And,
    Or,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// The bits of an `f64`, so that nodes can be hashed.
    Const(u64),
    /// The input with this index.
    Var(u32),
    Unary(Unary, Node),
    Binary(Binary, Node, Node),
    /// `if condition then a else b`. A NaN in the branch not taken is harmless.
    Select(Node, Node, Node),
}

impl Op {
    pub fn operands(self) -> impl Iterator<Item = Node> {
        let operands = match self {
            Op::Const(_) | Op::Var(_) => [None, None, None],
            Op::Unary(_, a) => [Some(a), None, None],
            Op::Binary(_, a, b) => [Some(a), Some(b), None],
            Op::Select(condition, a, b) => [Some(condition), Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }

    /// The same operation on other operands.
    pub fn map(self, mut replace: impl FnMut(Node) -> Node) -> Op {
        match self {
            Op::Const(_) | Op::Var(_) => self,
            Op::Unary(op, a) => Op::Unary(op, replace(a)),
            Op::Binary(op, a, b) => Op::Binary(op, replace(a), replace(b)),
            Op::Select(c, a, b) => Op::Select(replace(c), replace(a), replace(b)),
        }
    }
}

impl Unary {
    #[inline]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Unary::Neg => -x,
            Unary::Not => f64::from(x == 0.0),
            Unary::Abs => x.abs(),
            Unary::Sign if x > 0.0 => 1.0,
            Unary::Sign if x < 0.0 => -1.0,
            Unary::Sign => x,
            Unary::Floor => x.floor(),
            Unary::Sqrt => x.sqrt(),
            Unary::Exp => x.portable_exp(),
            Unary::Ln => x.portable_ln(),
            Unary::Sin => x.portable_sin(),
            Unary::Cos => x.portable_cos(),
            Unary::Tan => x.portable_tan(),
            Unary::Asin => x.portable_asin(),
            Unary::Acos => x.portable_acos(),
            Unary::Atan => x.portable_atan(),
            Unary::Sinh => x.portable_sinh(),
            Unary::Cosh => x.portable_cosh(),
            Unary::Tanh => x.portable_tanh(),
        }
    }
}

impl Binary {
    #[inline]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Sub => a - b,
            Binary::Mul => a * b,
            Binary::Div => a / b,
            Binary::Pow => a.portable_powf(b),
            Binary::Atan2 => a.portable_atan2(b),
            // Unlike `f64::min`, these keep a NaN, so that it gets reported.
            Binary::Min | Binary::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Binary::Min => a.min(b),
            Binary::Max => a.max(b),
            Binary::Less => f64::from(a < b),
            Binary::LessEq => f64::from(a <= b),
            Binary::Equal => f64::from(a == b),
            Binary::And => f64::from(a != 0.0 && b != 0.0),
            Binary::Or => f64::from(a != 0.0 || b != 0.0),
        }
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Binary::Less | Binary::LessEq | Binary::Equal)
    }
}
