//! Translates instructions to Cranelift's IR.

use std::ops::Range;

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use rustc_hash::FxHashMap;

use crate::ir::{Binary, Instruction, Unary};

/// A place in scratch memory for each result that a later piece reads.
pub fn carried_places(code: &[Instruction], piece_length: usize) -> FxHashMap<u32, u32> {
    let mut places = FxHashMap::default();
    for (position, instruction) in code.iter().enumerate().skip(piece_length) {
        for operand in instruction.operands() {
            let is_loaded =
                matches!(code[operand as usize], Instruction::Input(_) | Instruction::Constant(_));
            if !is_loaded && operand as usize / piece_length != position / piece_length {
                let next = places.len() as u32;
                places.entry(operand).or_insert(next);
            }
        }
    }
    places
}

/// Fills `function` with `code[range]`. It takes four pointers: inputs, constants, outputs, scratch.
pub fn piece(
    function: &mut Function,
    target: TargetFrontendConfig,
    code: &[Instruction],
    range: Range<usize>,
    carried: &FxHashMap<u32, u32>,
) {
    function.signature = Signature::new(target.default_call_conv);
    function.signature.params = vec![AbiParam::new(target.pointer_type()); 4];
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut context);
    let block = builder.create_block();
    builder.append_block_params_for_function_params(block);
    builder.switch_to_block(block);
    builder.seal_block(block);
    let [inputs, constants, outputs, scratch] =
        [0, 1, 2, 3].map(|i| builder.block_params(block)[i]);

    let mut emitter = Emitter { builder, target };
    let mut results: Vec<Option<Value>> = vec![None; range.len()];
    for position in range.clone() {
        let instruction = code[position];
        // Loading at each use lets the load fold into the arithmetic, and frees a register.
        let mut operands = [inputs; 3];
        for (slot, operand) in operands.iter_mut().zip(instruction.operands()) {
            let local = (operand as usize).checked_sub(range.start).and_then(|at| results[at]);
            *slot = local.unwrap_or_else(|| match code[operand as usize] {
                Instruction::Input(index) => emitter.load(inputs, index),
                Instruction::Constant(index) => emitter.load(constants, index),
                _ => emitter.load(scratch, carried[&operand]),
            });
        }
        let [a, b, c] = operands;
        let result = match instruction {
            Instruction::Input(_) | Instruction::Constant(_) => continue,
            Instruction::Store { place, .. } => {
                emitter.store(a, outputs, place);
                continue;
            }
            Instruction::Unary(op, _) => emitter.unary(op, a),
            Instruction::Binary(op, ..) => emitter.binary(op, a, b),
            Instruction::MulAdd(..) => emitter.builder.ins().fma(a, b, c),
            Instruction::Select(..) => {
                let condition = emitter.against_zero(FloatCC::NotEqual, a);
                emitter.builder.ins().select(condition, b, c)
            }
        };
        results[position - range.start] = Some(result);
        if let Some(&place) = carried.get(&(position as u32)) {
            emitter.store(result, scratch, place);
        }
    }
    emitter.builder.ins().return_(&[]);
    emitter.builder.finalize(target);
}

struct Emitter<'a> {
    builder: FunctionBuilder<'a>,
    target: TargetFrontendConfig,
}

/// The address of a C function that applies the named operation.
macro_rules! callee {
    ($kind:ident::$op:ident, $($argument:ident),+) => {{
        extern "C" fn apply($($argument: f64),+) -> f64 {
            $kind::$op.apply($($argument),+)
        }
        apply as *const ()
    }};
}

impl Emitter<'_> {
    fn load(&mut self, base: Value, index: u32) -> Value {
        self.builder.ins().load(F64, MemFlagsData::trusted(), base, index as i32 * 8)
    }

    fn store(&mut self, value: Value, base: Value, index: u32) {
        self.builder.ins().store(MemFlagsData::trusted(), value, base, index as i32 * 8);
    }

    fn against_zero(&mut self, relation: FloatCC, value: Value) -> Value {
        let zero = self.builder.ins().f64const(0.0);
        self.builder.ins().fcmp(relation, value, zero)
    }

    fn number(&mut self, condition: Value) -> Value {
        let (one, zero) = (self.builder.ins().f64const(1.0), self.builder.ins().f64const(0.0));
        self.builder.ins().select(condition, one, zero)
    }

    fn call(&mut self, address: *const (), arguments: &[Value]) -> Value {
        let mut signature = Signature::new(self.target.default_call_conv);
        signature.params = vec![AbiParam::new(F64); arguments.len()];
        signature.returns = vec![AbiParam::new(F64)];
        let signature = self.builder.import_signature(signature);
        let callee = self.builder.ins().iconst(self.target.pointer_type(), address as i64);
        let call = self.builder.ins().call_indirect(signature, callee, arguments);
        self.builder.inst_results(call)[0]
    }

    fn unary(&mut self, op: Unary, a: Value) -> Value {
        let address = match op {
            Unary::Neg => return self.builder.ins().fneg(a),
            Unary::Abs => return self.builder.ins().fabs(a),
            Unary::Sqrt => return self.builder.ins().sqrt(a),
            Unary::Not => {
                let is_false = self.against_zero(FloatCC::Equal, a);
                return self.number(is_false);
            }
            Unary::Sign => callee!(Unary::Sign, x),
            Unary::Floor => callee!(Unary::Floor, x),
            Unary::Exp => callee!(Unary::Exp, x),
            Unary::Ln => callee!(Unary::Ln, x),
            Unary::Sin => callee!(Unary::Sin, x),
            Unary::Cos => callee!(Unary::Cos, x),
            Unary::Tan => callee!(Unary::Tan, x),
            Unary::Asin => callee!(Unary::Asin, x),
            Unary::Acos => callee!(Unary::Acos, x),
            Unary::Atan => callee!(Unary::Atan, x),
            Unary::Sinh => callee!(Unary::Sinh, x),
            Unary::Cosh => callee!(Unary::Cosh, x),
            Unary::Tanh => callee!(Unary::Tanh, x),
        };
        self.call(address, &[a])
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        let condition = match op {
            Binary::Add => return self.builder.ins().fadd(a, b),
            Binary::Sub => return self.builder.ins().fsub(a, b),
            Binary::Mul => return self.builder.ins().fmul(a, b),
            Binary::Div => return self.builder.ins().fdiv(a, b),
            Binary::Pow => return self.call(callee!(Binary::Pow, x, y), &[a, b]),
            Binary::Atan2 => return self.call(callee!(Binary::Atan2, x, y), &[a, b]),
            Binary::Min => return self.call(callee!(Binary::Min, x, y), &[a, b]),
            Binary::Max => return self.call(callee!(Binary::Max, x, y), &[a, b]),
            Binary::Less => self.builder.ins().fcmp(FloatCC::LessThan, a, b),
            Binary::LessEq => self.builder.ins().fcmp(FloatCC::LessThanOrEqual, a, b),
            Binary::Equal => self.builder.ins().fcmp(FloatCC::Equal, a, b),
            Binary::And | Binary::Or => {
                let [a, b] = [a, b].map(|value| self.against_zero(FloatCC::NotEqual, value));
                let join = self.builder.ins();
                if op == Binary::And { join.band(a, b) } else { join.bor(a, b) }
            }
        };
        self.number(condition)
    }
}
