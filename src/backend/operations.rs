//! Each operation in Cranelift's IR, on a number or on a vector with a lane per run.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlagsData, Signature, Type, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::FunctionBuilder;

use crate::ir::{Binary, Primitive, Unary};

pub struct Operations<'a> {
    pub builder: FunctionBuilder<'a>,
    target: TargetFrontendConfig,
    number: Type,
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

/// Memory that is there, but aligned only for single numbers.
fn memory() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

impl<'a> Operations<'a> {
    pub fn new(builder: FunctionBuilder<'a>, target: TargetFrontendConfig, lanes: usize) -> Self {
        Operations { builder, target, number: F64.by(lanes as u32).unwrap_or(F64) }
    }

    /// From memory that holds a number per lane at each index.
    pub fn load(&mut self, base: Value, index: u32) -> Value {
        self.builder.ins().load(self.number, memory(), base, (index * self.number.bytes()) as i32)
    }

    pub fn store(&mut self, value: Value, base: Value, index: u32) {
        self.builder.ins().store(memory(), value, base, (index * self.number.bytes()) as i32);
    }

    /// From each lane's own memory.
    pub fn gather(&mut self, bases: &[Value], index: u32) -> Value {
        self.by_lane(|emit, lane| {
            emit.builder.ins().load(F64, memory(), bases[lane], index as i32 * 8)
        })
    }

    pub fn scatter(&mut self, value: Value, bases: &[Value], index: u32) {
        for (lane, &base) in bases.iter().enumerate() {
            let number = self.lane(value, lane);
            self.builder.ins().store(memory(), number, base, index as i32 * 8);
        }
    }

    fn lane(&mut self, value: Value, lane: usize) -> Value {
        if self.number == F64 { value } else { self.builder.ins().extractlane(value, lane as u8) }
    }

    fn splat(&mut self, number: Value) -> Value {
        if self.number == F64 { number } else { self.builder.ins().splat(self.number, number) }
    }

    fn by_lane(&mut self, mut number: impl FnMut(&mut Self, usize) -> Value) -> Value {
        let first = number(self, 0);
        (1..self.number.lane_count() as u8).fold(self.splat(first), |vector, lane| {
            let number = number(self, lane.into());
            self.builder.ins().insertlane(vector, number, lane)
        })
    }

    fn constant(&mut self, value: f64) -> Value {
        let number = self.builder.ins().f64const(value);
        self.splat(number)
    }

    fn cast(&mut self, to: Type, value: Value) -> Value {
        self.builder.ins().bitcast(to, MemFlagsData::new(), value)
    }

    fn against_zero(&mut self, relation: FloatCC, value: Value) -> Value {
        let zero = self.constant(0.0);
        self.builder.ins().fcmp(relation, value, zero)
    }

    /// `a` where a comparison holds, else `b`.
    fn choose(&mut self, comparison: Value, a: Value, b: Value) -> Value {
        if self.number == F64 {
            return self.builder.ins().select(comparison, a, b);
        }
        let mask = self.cast(self.number, comparison);
        self.builder.ins().bitselect(mask, a, b)
    }

    fn truth(&mut self, comparison: Value) -> Value {
        let (one, zero) = (self.constant(1.0), self.constant(0.0));
        self.choose(comparison, one, zero)
    }

    pub fn select(&mut self, condition: Value, a: Value, b: Value) -> Value {
        let holds = self.against_zero(FloatCC::NotEqual, condition);
        self.choose(holds, a, b)
    }

    fn call(&mut self, address: *const (), arguments: &[Value]) -> Value {
        let mut signature = Signature::new(self.target.default_call_conv);
        signature.params = vec![AbiParam::new(F64); arguments.len()];
        signature.returns = vec![AbiParam::new(F64)];
        let signature = self.builder.import_signature(signature);
        self.by_lane(|emit, lane| {
            let numbers: Vec<Value> = arguments.iter().map(|&each| emit.lane(each, lane)).collect();
            let callee = emit.builder.ins().iconst(emit.target.pointer_type(), address as i64);
            let call = emit.builder.ins().call_indirect(signature, callee, &numbers);
            emit.builder.inst_results(call)[0]
        })
    }

    pub fn shift(&mut self, a: Value, places: i8) -> Value {
        let bits = self.cast(self.number.as_int(), a);
        let count = self.builder.ins().iconst(F64.as_int(), i64::from(places.abs()));
        let shift = self.builder.ins();
        let shifted = if places < 0 { shift.ushr(bits, count) } else { shift.ishl(bits, count) };
        self.cast(self.number, shifted)
    }

    pub fn primitive(&mut self, op: Primitive, a: Value, b: Value) -> Value {
        // Cranelift knows these two shapes as `min` and `max`.
        let (low, high) = match op {
            Primitive::BitAnd => return self.builder.ins().band(a, b),
            Primitive::BitOr => return self.builder.ins().bor(a, b),
            Primitive::Lesser => (a, b),
            Primitive::Greater => (b, a),
        };
        let picks_first = self.builder.ins().fcmp(FloatCC::LessThan, low, high);
        self.choose(picks_first, a, b)
    }

    pub fn unary(&mut self, op: Unary, a: Value) -> Value {
        let address = match op {
            Unary::Neg => return self.builder.ins().fneg(a),
            Unary::Abs => return self.builder.ins().fabs(a),
            Unary::Sqrt => return self.builder.ins().sqrt(a),
            Unary::Not => {
                let is_false = self.against_zero(FloatCC::Equal, a);
                return self.truth(is_false);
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

    pub fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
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
        self.truth(condition)
    }
}
