//! Decides where each result waits for its next use.
//!
//! Left to itself, Cranelift's register allocator takes longer over the long lives of a series'
//! coefficients, and writes slower code.

use crate::ir::Instruction;

/// Cranelift's time grows faster than a function's length, so long code is cut into pieces.
pub const PIECE_LENGTH: usize = 4000;
/// A result stays in a register for uses up to this many instructions later.
const NEAR: usize = 60;

#[derive(Clone, Copy, PartialEq)]
pub enum Home {
    Register,
    Constants(u32),
    Inputs(u32),
    Outputs(u32),
    Scratch(u32),
}

pub struct Plan {
    pub lanes: usize,
    /// Per instruction: where a user that is not near finds its result.
    pub homes: Vec<Home>,
    pub scratch_size: usize,
}

pub fn is_near(earlier: usize, later: usize) -> bool {
    earlier / PIECE_LENGTH == later / PIECE_LENGTH && later - earlier <= NEAR
}

impl Plan {
    pub fn new(code: &[Instruction], lanes: usize) -> Plan {
        let mut plan = Plan { lanes, homes: vec![Home::Register; code.len()], scratch_size: 0 };
        for (position, &instruction) in code.iter().enumerate() {
            for operand in instruction.operands().map(|operand| operand as usize) {
                if !is_near(operand, position) {
                    plan.spill(operand);
                }
            }
            // Lanes have their own inputs and outputs, which are slow to gather from.
            match instruction {
                Instruction::Constant(index) => plan.homes[position] = Home::Constants(index),
                Instruction::Input(index) if lanes == 1 => {
                    plan.homes[position] = Home::Inputs(index)
                }
                Instruction::Store { value, place }
                    if lanes == 1 && plan.homes[value as usize] == Home::Register =>
                {
                    plan.homes[value as usize] = Home::Outputs(place);
                }
                _ => {}
            }
        }
        plan
    }

    fn spill(&mut self, position: usize) {
        if self.homes[position] == Home::Register {
            self.homes[position] = Home::Scratch(self.scratch_size as u32);
            self.scratch_size += 1;
        }
    }
}
