//! Limits on the input, far above real use. `docs/language.md` lists them.

/// The largest model, library or logic file, in bytes.
pub const MAX_FILE_BYTES: usize = 4 << 20;
/// Brackets, `if`s and powers inside one another.
pub(crate) const MAX_NESTING: usize = 128;
/// Functions calling one another.
pub(crate) const MAX_CALL_DEPTH: usize = 1_000;
/// Operations evaluated inside function bodies; a repeated call counts once.
pub(crate) const MAX_EXPANSION: usize = 1_000_000;
/// States, clocks and disturbances together.
pub(crate) const MAX_VARIABLES: usize = 10_000;
pub(crate) const MAX_METERS: usize = 1_000;
/// In each part.
pub(crate) const MAX_MODES: usize = 1_000;
/// After wildcards are expanded.
pub(crate) const MAX_SWITCHES: usize = 100_000;
/// On all switches together, likewise.
pub(crate) const MAX_UPDATES: usize = 1_000_000;
pub(crate) const MAX_PARAMETERS: usize = 100;
pub(crate) const MAX_INITS: usize = 1_000;
pub(crate) const MAX_FILES: usize = 200;
/// Errors, and likewise warnings, reported in one run.
pub(crate) const MAX_DIAGNOSTICS: usize = 100;
pub(crate) const MAX_PARTS: usize = 1_000;
/// Operations that `for`s, folds and lists unroll to in one file.
pub(crate) const MAX_UNROLLED: usize = 500_000;

/// The most variables and switches in synthesis, and in its joint search, which works with dense
/// matrices and tries every pair of modes.
pub const MAX_SEARCH: (usize, usize) = (1000, 4000);
pub const MAX_JOINT_SEARCH: (usize, usize) = (64, 1000);
/// The most combinations of the parts' modes that are ever spelt out, for a joint search or a bound.
pub const MAX_COMBINATIONS: usize = 64;
/// The largest log, in bytes.
pub(crate) const MAX_DATA_BYTES: u64 = 512 << 20;
