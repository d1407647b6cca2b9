//! Translates instructions to Cranelift's IR, for one run or for several side by side.

use std::ops::Range;

use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, Signature, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

use super::operations::Operations;
use super::plan::{Home, Plan, is_near};
use crate::ir::Instruction;

/// Fills `function` with `code[range]`. It takes pointers to the constants and to scratch memory,
/// both with a number per lane, and then to each lane's inputs and outputs.
pub fn piece(
    function: &mut Function,
    target: TargetFrontendConfig,
    code: &[Instruction],
    range: Range<usize>,
    plan: &Plan,
) {
    let lanes = plan.lanes;
    function.signature = Signature::new(target.default_call_conv);
    function.signature.params = vec![AbiParam::new(target.pointer_type()); 2 + 2 * lanes];
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut context);
    let block = builder.create_block();
    builder.append_block_params_for_function_params(block);
    builder.switch_to_block(block);
    builder.seal_block(block);
    let pointers = builder.block_params(block).to_vec();
    let (constants, scratch) = (pointers[0], pointers[1]);
    let (inputs, outputs) = pointers[2..].split_at(lanes);

    let mut emit = Operations::new(builder, target, lanes);
    let mut results: Vec<Option<Value>> = vec![None; range.len()];
    for position in range.clone() {
        let instruction = code[position];
        let mut operands = [constants; 3];
        for (slot, operand) in operands.iter_mut().zip(instruction.operands()) {
            let operand = operand as usize;
            let near = is_near(operand, position).then(|| results[operand - range.start]).flatten();
            *slot = near.unwrap_or_else(|| match plan.homes[operand] {
                Home::Constants(index) => emit.load(constants, index),
                Home::Inputs(index) => emit.gather(inputs, index),
                Home::Outputs(place) => emit.gather(outputs, place),
                Home::Scratch(place) => emit.load(scratch, place),
                Home::Register => unreachable!("the plan keeps only near results in registers"),
            });
        }
        let [a, b, c] = operands;
        let result = match instruction {
            Instruction::Input(index) if lanes > 1 => emit.gather(inputs, index),
            Instruction::Input(_) | Instruction::Constant(_) => continue,
            Instruction::Store { place, .. } => {
                emit.scatter(a, outputs, place);
                continue;
            }
            Instruction::Unary(op, _) => emit.unary(op, a),
            Instruction::Binary(op, ..) => emit.binary(op, a, b),
            Instruction::Primitive(op, ..) => emit.primitive(op, a, b),
            Instruction::Shift(_, places) => emit.shift(a, places),
            Instruction::MulAdd(..) => emit.builder.ins().fma(a, b, c),
            Instruction::Select(..) => emit.select(a, b, c),
        };
        results[position - range.start] = Some(result);
        if let Home::Scratch(place) = plan.homes[position] {
            emit.store(result, scratch, place);
        }
    }
    emit.builder.ins().return_(&[]);
    emit.builder.finalize(target);
}
