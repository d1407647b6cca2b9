//! The tunables of the search for each actuator's rule. A signal's *window* is the part of its range
//! in which levels are first sought.

// Signals

/// How many signals of each sort an actuator may consider, and how many as its first.
pub const SIGNALS: usize = 4;
pub const SURVEYED_SIGNALS: usize = 3;
/// How much less a signal is worth if neither a cost nor a limit reads it.
pub const UNWATCHED: f64 = 0.05;
/// The loss that a less likely first signal must save.
pub const SIGNAL_HANDICAP: f64 = 0.02;
/// In windows: how far a level keeps from a limit, and the narrowest band.
pub const LIMIT_ROOM: f64 = 3e-4;
pub const NARROWEST_BAND: f64 = 1e-3;
/// In windows: the narrowest band where switching is free, so that narrower is always better.
pub const FREE_BAND: f64 = 0.01;

// Shapes

/// In windows: the radii and the places of the first bands. `None` is where the cost is least.
pub const RADII: [f64; 4] = [0.45, 0.15, 0.05, 0.015];
pub const PLACES: [Option<f64>; 4] = [None, Some(0.25), Some(0.5), Some(0.75)];
/// In windows: the places and radii at which a further band is tried.
pub const FURTHER_BANDS: [(f64, f64); 4] = [(0.1, 0.05), (0.25, 0.1), (0.45, 0.05), (0.65, 0.1)];
/// In windows per window: the slopes at which a term is tried.
pub const FIRST_SLOPES: [f64; 3] = [0.1, 0.4, -0.15];
/// A clock with more jumps than this gets even rows instead.
pub const MOST_JUMPS: usize = 7;
pub const EVEN_ROWS: usize = 4;
/// The loss that one more number for each actuator must save.
pub const PRICE_OF_A_LEVEL: f64 = 3e-3;
/// In windows: the radius below which a band counts as narrow. The loss for each e-fold below it.
pub const COMFORTABLE_RADIUS: f64 = 0.04;
pub const PRICE_OF_NARROWNESS: f64 = 4e-3;
/// In windows: the radius of the bands of a first timetable, and how far they keep from either end.
pub const TIMETABLES: [(f64, f64); 3] = [(0.04, 0.0), (0.08, 0.1), (0.2, 0.0)];
/// In radii of a band: the resolutions that are tried.
pub const ROUNDINGS: [f64; 5] = [1.0, 0.3, 0.1, 0.01, 1e-3];

// Tuning

/// What a knob's unit is: at least this share of the window, of the clock's period, of a slope in windows.
pub const LEAST_STRIDE: f64 = 0.03;
pub const START_STRIDE: f64 = 0.08;
pub const SLOPE_STRIDE: f64 = 0.25;
/// In those units: the first step from a guess, and from rules that were tuned before.
pub const FIRST_STEPS: (f64, f64) = (0.5, 0.2);
/// The share of the usual steps that the runs of a plant with very many actuators get.
pub const LARGE_PLANT_EFFORT: f64 = 0.4;
/// The most times that the slope is measured and followed.
pub const MOST_DESCENTS: usize = 3;
/// How many additions are tuned before one is chosen.
pub const TUNED_IDEAS: usize = 2;

// Work

/// Beyond so many actuators, the work grows by that power of their number.
pub const SMALL_PLANT: f64 = 11.0;
pub const GROWTH: f64 = 1.3;
/// The stages' shares of it.
pub const SURVEY_SHARE: f64 = 0.25;
pub const FAMILY_SHARE: f64 = 0.2;
pub const SCHEDULE_SHARE: f64 = 0.6;
pub const IDEA_SHARE: f64 = 0.06;
pub const POLISH_SHARE: f64 = 0.25;
pub const SHORTENING_SHARE: f64 = 0.5;
pub const REPAIR_SHARE: f64 = 0.15;
pub const SETTLING_SHARE: f64 = 0.6;
/// For additions: since the last that paid, and in all.
pub const ADDITION_SHARES: (f64, f64) = (0.5, 2.0);

// Trades

/// A trade's first guess: the radius of its band on the store, as a share of the window; the levels of the
/// price that are tried; and how far from each level it buys and sells.
pub const TRADE_RADIUS: f64 = 0.05;
pub const TRADE_LEVELS: usize = 8;
pub const TRADE_SPREADS: [f64; 2] = [0.05, 0.15];
