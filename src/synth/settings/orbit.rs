//! The search for periodic orbits. The plant's *time scale* is how long a state takes to move
//! noticeably, and a cost's *size* is the sum of the sizes of its terms.

// Which walks are tried

/// Walks of up to this many switches are all tried, as long as they are few.
pub const LISTED_LENGTH: usize = 6;
pub const LISTED_WALKS: usize = 40;
/// Random tours of the modes, and their most switches. Where every mode is needed, no short walk is
/// safe, and nothing leads from one to the right cycle.
pub const TOURS: usize = 24;
pub const LONGEST_TOUR: usize = 16;
/// The most switches in a cycle. With a clock, longer ones are left to the value function.
pub const LONGEST_CYCLE: usize = 32;
pub const LONGEST_CLOCKED_CYCLE: usize = 16;
/// Other ways between two modes: their most switches, and how many are enough to choose from.
pub const LONGEST_DETOUR: usize = 4;
pub const DETOURS: usize = 10;
/// A search through the graph gives up after this many partial paths.
pub const MAX_FRONTIER: usize = 20_000;

// Effort

/// The share of a time limit that the search may use once it has a cycle.
pub const TIME_SHARE: f64 = 0.4;
/// Guesses for each of the shortest walks. With one state and no clock there are fewer optima.
pub const GUESSES: usize = 6;
pub const SCALAR_GUESSES: usize = 4;
/// The first guesses begin at starts that lie far apart; the others, anywhere.
pub const UNSCATTERED_GUESSES: usize = 3;
/// The range of a guess's mean stay, in time scales.
pub const GUESSED_STAYS: (f64, f64) = (0.05, 3.0);
/// How often a guess that cannot be run, or a change that does not apply, is drawn again.
pub const REDRAWS: usize = 24;
/// Changes solved side by side, and how many of the best lengths they start from.
pub const HOPS_PER_ROUND: usize = 16;
pub const PARENTS: usize = 4;
/// How many of a round start afresh on the shortest walk, in case all parents share a poor basin.
pub const RESTARTS_PER_ROUND: usize = 2;
/// Hopping ends after an idle round for each switch of the best cycle. A clock adds this many, for
/// the phases and numbers of days; and until a cycle is safe, all that is multiplied.
pub const CLOCKED_PATIENCE: usize = 8;
pub const UNSAFE_PATIENCE: usize = 4;
/// As a share of the cost's size. A smaller gain does not keep a search going.
pub const NOTABLE_GAIN: f64 = 1e-4;
/// How many distinct orbits are kept, for starts that cannot reach the best.
pub const KEPT: usize = 6;

// Ranking

/// The share of the cost that a switch must save. Where switching is free, every further switch
/// saves a little, so it must save more unless the user has said how many to allow.
pub const SWITCH_PRICE: f64 = 2e-5;
pub const FREE_SWITCH_PRICE: f64 = 7.5e-3;
/// As a share of the cost's size: orbits that differ by less cost the same.
pub const SAME_COST: f64 = 1e-5;
/// As a share of the period: a shorter stay is none.
pub const VANISHED_STAY: f64 = 1e-4;

// Shooting

/// Iterations of a polish; and of a search, with so many more for each stay.
pub const POLISH_ITERATIONS: usize = 100;
pub const SEARCH_ITERATIONS: (usize, usize) = (40, 6);
/// Where switching is free, faster is always better, so laps are kept to this share of the time
/// scale. Elsewhere the floor only keeps the search finite.
pub const FREE_PERIOD_FLOOR: f64 = 0.03;
pub const PERIOD_FLOOR: f64 = 1e-9;
/// A stay's unit moves no state by more than this many of its own.
pub const SWINGS_PER_STAY_UNIT: f64 = 3.0;
/// An optimum cannot be trusted in units that are off by this factor, so it is solved again.
pub const MISFIT: f64 = 8.0;
pub const MAX_RESCALINGS: usize = 16;
/// A stay with more steps than this, or a given switch later than this many time scales, has failed.
pub const MAX_STEPS_PER_STAY: u64 = 2500;
pub const LONGEST_WAIT: f64 = 1e6;
/// In its unit. A stay always takes one step, so that it has a derivative.
pub const SHORTEST_STAY: f64 = 1e-9;
/// In units of a stay: how near a kink gets a fence, and how far from it the fence stands.
pub const FENCE_REACH: f64 = 0.03;
pub const FENCE_GAP: f64 = 1e-8;

// Constant states

/// How many scenarios get a search over all walks. The others start from their neighbours' cycles.
pub const SEARCHED: usize = 7;
/// Points across one continuous range, and halvings where the best walk changes between two.
pub const GRID: usize = 13;
pub const HALVINGS: usize = 6;
/// Neighbours whose periods differ by this factor get a scenario between them too.
pub const STEEP: f64 = 1.25;
/// Random scenarios where there are several continuous ranges.
pub const SCATTERED: usize = 32;
