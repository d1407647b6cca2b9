//! Interprets a tape over many runs at once. It is compiled ahead of time for each width of vector,
//! which Cranelift's two lanes cannot match, and the processor's features choose among them.

use super::tape::{Step, Tape};
use crate::ir::{Binary, Primitive, Program, Unary};
use crate::vectors::Vectors;

/// Enough runs to keep the arithmetic busy while the next step is decoded.
pub const WIDTH: usize = 32;
/// A bank with more registers would not fit the second cache, and be slower than native code.
const MAX_REGISTERS: usize = 2048;

/// A number for each run.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Lanes(pub [f64; WIDTH]);

/// The registers of one tape.
pub struct Bank(Vec<Lanes>);

pub struct Wide {
    tape: Tape,
    vectors: Vectors,
}

impl Wide {
    /// `None` where it would gain nothing.
    pub fn new(program: &Program) -> Option<Wide> {
        Wide::of_each_width(program).next().filter(|wide| wide.tape.registers <= MAX_REGISTERS)
    }

    pub(super) fn of_each_width(program: &Program) -> impl Iterator<Item = Wide> {
        Vectors::available().map(|vectors| Wide { tape: Tape::new(program), vectors })
    }

    /// With fewer runs than this, native code in two lanes is faster.
    pub fn least_lanes(&self) -> usize {
        if self.vectors.are_widest() { WIDTH / 2 } else { 3 * WIDTH / 4 }
    }

    pub fn bank(&self) -> Bank {
        Bank(vec![Lanes([1.0; WIDTH]); self.tape.registers])
    }

    /// The program's inputs, and its outputs by place.
    #[inline(always)]
    pub fn sides<'b>(&self, bank: &'b mut Bank) -> (&'b mut [Lanes], &'b [Lanes]) {
        let (outputs, inputs) = bank.0[..self.tape.inputs.end].split_at_mut(self.tape.inputs.start);
        (inputs, outputs)
    }

    #[inline]
    pub fn run(&self, bank: &mut Bank) {
        self.vectorized(
            #[inline(always)]
            || interpret(&self.tape, &mut bank.0),
        );
    }

    /// Does `work` with the widest vectors, as far as it is inlined.
    #[inline(always)]
    pub fn vectorized<R>(&self, work: impl FnOnce() -> R) -> R {
        self.vectors.run(work)
    }

    /// Copies one run's outputs, as [`Kernel::run`](super::Kernel::run) would have written them.
    #[inline]
    pub fn unload(&self, bank: &Bank, lane: usize, outputs: &mut [f64]) {
        assert!(lane < WIDTH);
        for places in &self.tape.outputs {
            let pairs = outputs[places.clone()].iter_mut().zip(&bank.0[places.clone()]);
            pairs.for_each(|(output, register)| *output = register.0[lane]);
        }
    }
}

#[inline(always)]
fn interpret(tape: &Tape, bank: &mut [Lanes]) {
    // A macro, since a closure might be compiled without the caller's features.
    macro_rules! each {
        ($($name:ident),* => $value:expr) => {{
            $(let $name = &bank[$name as usize].0;)*
            let mut result = [0.0; WIDTH];
            for lane in 0..WIDTH {
                $(let $name = $name[lane];)*
                result[lane] = $value;
            }
            result
        }};
    }
    macro_rules! chain {
        ($first:expr, $links:expr, $range:expr, |$sum:ident, $link:pat_param, $($name:ident),+| $value:expr) => {{
            // Adding this zero changes no product, not even its sign.
            let mut sums = [-0.0; WIDTH];
            if let Some(first) = $first {
                sums = bank[first as usize].0;
            }
            for &$link in &$links[$range.start as usize..$range.end as usize] {
                $(let $name = &bank[$name as usize].0;)+
                for lane in 0..WIDTH {
                    let ($sum, $($name),+) = (sums[lane], $($name[lane]),+);
                    sums[lane] = $value;
                }
            }
            sums
        }};
    }
    for (step, to) in &tape.steps {
        let to = *to as usize;
        match *step {
            Step::Sum(first, ref range) => {
                bank[to].0 = chain!(first, tape.pairs, range, |sum, [a, b], a, b| a.mul_add(b, sum))
            }
            Step::Linear(first, ref range) => {
                bank[to].0 =
                    chain!(first, tape.terms, range, |sum, (factor, a), a| factor.mul_add(a, sum))
            }
            Step::Horner(first, ref range) => {
                bank[to].0 =
                    chain!(Some(first), tape.pairs, range, |sum, [a, b], a, b| sum.mul_add(a, b))
            }
            Step::Copy(a) => bank[to] = bank[a as usize],
            Step::Splat(number) => bank[to].0 = [number; WIDTH],
            Step::Binary(Binary::Add, a, b) => bank[to].0 = each!(a, b => a + b),
            Step::Binary(Binary::Sub, a, b) => bank[to].0 = each!(a, b => a - b),

            Step::Binary(Binary::Div, a, b) => bank[to].0 = each!(a, b => a / b),
            Step::Binary(Binary::Less, a, b) => {
                bank[to].0 = each!(a, b => Binary::Less.apply(a, b))
            }
            Step::Binary(Binary::LessEq, a, b) => {
                bank[to].0 = each!(a, b => Binary::LessEq.apply(a, b))
            }
            Step::Binary(Binary::Equal, a, b) => {
                bank[to].0 = each!(a, b => Binary::Equal.apply(a, b))
            }
            Step::Unary(Unary::Neg, a) => bank[to].0 = each!(a => -a),
            Step::Unary(Unary::Sqrt, a) => bank[to].0 = each!(a => a.sqrt()),
            Step::Primitive(Primitive::Lesser, a, b) => {
                bank[to].0 = each!(a, b => Primitive::Lesser.apply(a, b))
            }
            Step::Primitive(Primitive::Greater, a, b) => {
                bank[to].0 = each!(a, b => Primitive::Greater.apply(a, b))
            }
            Step::Primitive(Primitive::BitAnd, a, b) => {
                bank[to].0 = each!(a, b => Primitive::BitAnd.apply(a, b))
            }
            Step::Primitive(Primitive::BitOr, a, b) => {
                bank[to].0 = each!(a, b => Primitive::BitOr.apply(a, b))
            }
            Step::Shift(a, places @ 0..) => {
                bank[to].0 = each!(a => f64::from_bits(a.to_bits() << places))
            }
            Step::Shift(a, places) => {
                bank[to].0 = each!(a => f64::from_bits(a.to_bits() >> -places))
            }
            Step::Select(c, a, b) => bank[to].0 = each!(c, a, b => if c != 0.0 { a } else { b }),
            Step::Unary(..) | Step::Binary(..) => call_in_turn(step, to, bank),
        }
    }
}

/// For what no vector instruction does.
#[inline(never)]
fn call_in_turn(step: &Step, to: usize, bank: &mut [Lanes]) {
    for lane in 0..WIDTH {
        let of = |register: u32| bank[register as usize].0[lane];
        bank[to].0[lane] = match *step {
            Step::Unary(op, a) => op.apply(of(a)),
            Step::Binary(op, a, b) => op.apply(of(a), of(b)),
            _ => return,
        };
    }
}
