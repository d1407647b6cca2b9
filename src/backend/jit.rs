//! Owns native code: compiles it, caches it, calls it and frees it.
#![allow(unsafe_code)]

use std::mem::transmute;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use rustc_hash::FxHashMap;

use super::emit;
use super::plan::{PIECE_LENGTH, Plan};
use crate::ir::{Code, Program};

/// The cache is emptied when it holds this many programs, or this many instructions.
const CACHE_PROGRAMS: usize = 128;
const CACHE_INSTRUCTIONS: usize = 1 << 20;

/// Takes the constants and scratch memory, then the inputs of each lane, then their outputs.
type Single = unsafe extern "C" fn(*const f64, *mut f64, *const f64, *mut f64);
type Paired =
    unsafe extern "C" fn(*const f64, *mut f64, *const f64, *const f64, *mut f64, *mut f64);

struct Native {
    /// The address of each piece.
    pieces: Vec<usize>,
    /// Per lane.
    scratch_size: usize,
    /// Owns the memory that `pieces` point into. The mutex makes it `Sync`.
    module: Mutex<Option<JITModule>>,
}

/// Native code for one or two lanes, with the numbers of one program.
pub struct Linked<const LANES: usize> {
    native: Arc<Native>,
    constants: Vec<[f64; LANES]>,
    inputs: usize,
    outputs: usize,
}

impl<const LANES: usize> Linked<LANES> {
    /// `None` where this machine cannot have native code.
    pub fn new(program: &Program) -> Option<Self> {
        const { assert!(LANES == 1 || LANES == 2) };
        Some(Linked {
            native: compile(program.code(), LANES)?,
            constants: program.constants().iter().map(|&constant| [constant; LANES]).collect(),
            inputs: program.inputs(),
            outputs: program.outputs(),
        })
    }

    #[inline(always)]
    pub fn run(
        &self,
        inputs: [&[f64]; LANES],
        outputs: [&mut [f64]; LANES],
        scratch: &mut Vec<f64>,
    ) {
        assert!(inputs.iter().all(|lane| lane.len() >= self.inputs));
        assert!(outputs.iter().all(|lane| lane.len() >= self.outputs));
        if scratch.len() < LANES * self.native.scratch_size {
            scratch.resize(LANES * self.native.scratch_size, 0.0);
        }
        let (constants, scratch) = (self.constants.as_flattened().as_ptr(), scratch.as_mut_ptr());
        let (from, to) = (inputs.map(<[f64]>::as_ptr), outputs.map(<[f64]>::as_mut_ptr));
        for &piece in &self.native.pieces {
            // SAFETY: `emit::piece` gave the function this signature, and `self` keeps it mapped.
            // A `Program` bounds every index in its code, and the lengths are checked above.
            unsafe {
                if LANES == 1 {
                    transmute::<usize, Single>(piece)(constants, scratch, from[0], to[0]);
                } else {
                    let piece = transmute::<usize, Paired>(piece);
                    piece(constants, scratch, from[0], from[LANES - 1], to[0], to[LANES - 1]);
                }
            }
        }
    }
}

fn compile(code: &Code, lanes: usize) -> Option<Arc<Native>> {
    type Entry = Arc<OnceLock<Option<Arc<Native>>>>;
    static CACHE: LazyLock<Mutex<FxHashMap<(Code, usize), Entry>>> = LazyLock::new(Mutex::default);
    let entry = {
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let (key, held) =
            ((code.clone(), lanes), cache.keys().map(|key| key.0.len()).sum::<usize>());
        if !cache.contains_key(&key) && (cache.len() >= CACHE_PROGRAMS || held > CACHE_INSTRUCTIONS)
        {
            cache.clear();
        }
        cache.entry(key).or_default().clone()
    };
    entry.get_or_init(|| Native::new(code, lanes).map(Arc::new)).clone()
}

fn host() -> Option<OwnedTargetIsa> {
    static HOST: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(|| {
        let mut flags = settings::builder();
        // The graph is simplified already, so Cranelift's optimizer would only cost time.
        flags.set("opt_level", "none").ok()?;
        flags.set("enable_verifier", if cfg!(test) { "true" } else { "false" }).ok()?;
        flags.set("unwind_info", "false").ok()?;
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    });
    HOST.clone()
}

/// What Cranelift calls where the processor lacks an instruction. A static build could not look them up.
fn library_calls() -> [(&'static str, *const u8); 5] {
    extern "C" fn fma(a: f64, b: f64, c: f64) -> f64 {
        libm::fma(a, b, c)
    }
    macro_rules! rounding {
        ($name:literal, $function:ident) => {{
            extern "C" fn round(x: f64) -> f64 {
                libm::$function(x)
            }
            ($name, round as *const u8)
        }};
    }
    [
        ("fma", fma as *const u8),
        rounding!("floor", floor),
        rounding!("ceil", ceil),
        rounding!("trunc", trunc),
        rounding!("nearbyint", rint),
    ]
}

impl Native {
    fn new(code: &Code, lanes: usize) -> Option<Native> {
        let mut builder = JITBuilder::with_isa(host()?, default_libcall_names());
        builder.symbols(library_calls());
        let module = JITModule::new(builder);
        let plan = Plan::new(code, lanes);
        let mut native = Native {
            pieces: Vec::new(),
            scratch_size: plan.scratch_size,
            module: Mutex::new(Some(module)),
        };
        let module = native.module.get_mut().ok()?.as_mut()?;
        let mut context = module.make_context();
        let mut functions = Vec::new();
        for start in (0..code.len()).step_by(PIECE_LENGTH) {
            let range = start..code.len().min(start + PIECE_LENGTH);
            emit::piece(&mut context.func, module.target_config(), code, range, &plan);
            let function = module.declare_anonymous_function(&context.func.signature).ok()?;
            module.define_function(function, &mut context).ok()?;
            module.clear_context(&mut context);
            functions.push(function);
        }
        module.finalize_definitions().ok()?;
        let address = |function| module.get_finalized_function(function).expose_provenance();
        native.pieces = functions.into_iter().map(address).collect();
        Some(native)
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        if let Some(module) = self.module.get_mut().ok().and_then(Option::take) {
            // SAFETY: the only pointers into the module are in `self.pieces`, which go with it.
            unsafe { module.free_memory() }
        }
    }
}
