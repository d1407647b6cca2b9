//! Owns native code: compiles it, caches it, calls it and frees it. The crate's only `unsafe`.
#![allow(unsafe_code)]

use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use rustc_hash::FxHashMap;

use super::emit;
use crate::ir::{Code, Program};

/// Cranelift's time grows faster than a function's length, so long code is cut into pieces.
const PIECE_LENGTH: usize = 4000;
/// The cache is emptied when it holds this many programs, or this many instructions.
const CACHE_PROGRAMS: usize = 128;
const CACHE_INSTRUCTIONS: usize = 1 << 20;

/// Takes the inputs, the constants, the outputs, and room for results that outlive a piece.
type Piece = unsafe extern "C" fn(*const f64, *const f64, *mut f64, *mut f64);

pub struct Native {
    pieces: Vec<Piece>,
    carried: usize,
    code: Code,
    /// Owns the memory that `pieces` point into. The mutex makes it `Sync`.
    module: Mutex<Option<JITModule>>,
}

/// Native code for `code`, or `None` where this machine cannot have any.
pub fn compile(code: &Code) -> Option<Arc<Native>> {
    type Entry = Arc<OnceLock<Option<Arc<Native>>>>;
    static CACHE: LazyLock<Mutex<FxHashMap<Code, Entry>>> = LazyLock::new(Mutex::default);
    let entry = {
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let held: usize = cache.keys().map(|code| code.len()).sum();
        if !cache.contains_key(code) && (cache.len() >= CACHE_PROGRAMS || held > CACHE_INSTRUCTIONS)
        {
            cache.clear();
        }
        cache.entry(code.clone()).or_default().clone()
    };
    entry.get_or_init(|| Native::new(code).map(Arc::new)).clone()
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

impl Native {
    fn new(code: &Code) -> Option<Native> {
        let module = JITModule::new(JITBuilder::with_isa(host()?, default_libcall_names()));
        let carried = emit::carried_places(code, PIECE_LENGTH);
        let mut native = Native {
            pieces: Vec::new(),
            carried: carried.len(),
            code: code.clone(),
            module: Mutex::new(Some(module)),
        };
        let module = native.module.get_mut().ok()?.as_mut()?;
        let mut context = module.make_context();
        let mut functions = Vec::new();
        for start in (0..code.len()).step_by(PIECE_LENGTH) {
            let range = start..code.len().min(start + PIECE_LENGTH);
            emit::piece(&mut context.func, module.target_config(), code, range, &carried);
            let function = module.declare_anonymous_function(&context.func.signature).ok()?;
            module.define_function(function, &mut context).ok()?;
            module.clear_context(&mut context);
            functions.push(function);
        }
        module.finalize_definitions().ok()?;
        for function in functions {
            let address = module.get_finalized_function(function);
            // SAFETY: `emit::piece` gives the function the signature of `Piece`.
            native.pieces.push(unsafe { std::mem::transmute::<*const u8, Piece>(address) });
        }
        Some(native)
    }

    /// `program` must be the one that this was compiled from, or one with equal code.
    #[inline]
    pub(super) fn run(
        &self,
        program: &Program,
        inputs: &[f64],
        outputs: &mut [f64],
        scratch: &mut Vec<f64>,
    ) {
        debug_assert_eq!(program.code().len(), self.code.len());
        assert!(inputs.len() >= program.inputs() && outputs.len() >= program.outputs());
        if scratch.len() < self.carried {
            scratch.resize(self.carried, 0.0);
        }
        let constants = program.constants().as_ptr();
        for piece in &self.pieces {
            // SAFETY: a `Program` bounds every index in its code, `Kernel` pairs it with equal
            // code, the lengths are checked above, and `self` keeps the code mapped.
            unsafe { piece(inputs.as_ptr(), constants, outputs.as_mut_ptr(), scratch.as_mut_ptr()) }
        }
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
