//! The portable back end, and the reference for the native one.

use crate::ir::{Instruction, Program};
use crate::vectors::vectorized;

pub fn run(program: &Program, inputs: &[f64], outputs: &mut [f64], results: &mut Vec<f64>) {
    // Most instructions are multiply-adds, each of which would be a call.
    vectorized(
        #[inline(always)]
        || interpret(program, inputs, outputs, results),
    );
}

#[inline(always)]
fn interpret(program: &Program, inputs: &[f64], outputs: &mut [f64], results: &mut Vec<f64>) {
    let code = program.code();
    if results.len() < code.len() {
        results.resize(code.len(), 0.0);
    }
    for (position, &instruction) in code.iter().enumerate() {
        let of = |operand: u32| results[operand as usize];
        results[position] = match instruction {
            Instruction::Input(index) => inputs[index as usize],
            Instruction::Constant(index) => program.constants()[index as usize],
            Instruction::Unary(op, a) => op.apply(of(a)),
            Instruction::Binary(op, a, b) => op.apply(of(a), of(b)),
            Instruction::Primitive(op, a, b) => op.apply(of(a), of(b)),
            Instruction::Shift(a, places @ 0..) => f64::from_bits(of(a).to_bits() << places),
            Instruction::Shift(a, places) => f64::from_bits(of(a).to_bits() >> -places),
            Instruction::MulAdd(a, b, c) => of(a).mul_add(of(b), of(c)),
            Instruction::Select(c, a, b) => of(if of(c) != 0.0 { a } else { b }),
            Instruction::Store { value, place } => {
                outputs[place as usize] = of(value);
                continue;
            }
        };
    }
}
