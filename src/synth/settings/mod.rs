//! The tunables of synthesis, with their reasons. One stays only if the scoreboard is worse without it.
//!
//! A *lap* is the clock's period, or else that of the best cycle. A feature's *scale* is how far it
//! moves on that cycle. A *loss* is a share of the best cost. *Work* counts calls of a kernel, about
//! five million to a second, so that no result depends on the machine.

pub mod actuators;
pub mod orbit;
mod tuning;

pub use tuning::Settings;

// Routes

/// A model with no parts and this many modes may be a product of actuators.
pub const LEAST_PRODUCT: usize = 6;
/// A plant with parts gets a joint search too if it has no more combinations and states than this.
/// So does any with up to the second figure, if it has no parts or their own rules fail.
pub const JOINT_MODES: (usize, usize) = (4, 16);
pub const JOINT_STATES: usize = 2;
/// Without a clock or chance, cycles are short and exact, so up to so many combinations and states will do.
pub const STEADY_JOINT: (usize, usize) = (8, 7);

// Policies

/// Each one slows every step, and a cost seldom has more errors that mix states.
pub const MAX_DERIVED_FEATURES: usize = 2;
/// As a share of the clock's period: six minutes of a day. Anything shorter is an instant.
pub const NARROWEST_ROW: f64 = 0.004;
/// In scales. A real controller could step over a thinner window.
pub const THINNEST_WINDOW: f64 = 0.05;
/// As a share of a range: how far beyond it guards must not chatter, since jolts can carry a state there.
pub const CHATTER_REACH: f64 = 0.2;
/// In scales: opposite guards that come closer than this count as holding together.
pub const LEAST_HYSTERESIS: f64 = 1e-4;
/// A policy whose loops take more steps than this to rule out is too tangled to install.
pub const MAX_LOOP_STEPS: usize = 20_000;
/// In scales: how far levels are shaken, so that no policy succeeds by luck of rounding. Far above
/// integration error, and far below anything that costs.
pub const SHAKE: f64 = 4e-6;
/// In scales: how far cycles and levels keep from a limit. It must exceed the shake.
pub const BACK_OFF: f64 = 3e-5;

// Clocks

/// With more switches than this in a clock's period, a true cycle is out of reach, and the cycles
/// with the clock held still stand in. With more than the second figure, they are proposed too.
pub const TOO_MANY_SWITCHES: f64 = 60.0;
pub const MANY_SWITCHES: f64 = 12.0;
/// At how many phases the clock is held still.
pub const FROZEN_PHASES: usize = 6;

// Scoring

/// Jolts put each rate off by up to this share of its mean size.
pub const JOLT_SIZE: f64 = 0.2;
/// The jolted runs that choose among finished policies. One that runs away in a thousand laps must show.
pub const HELD_OUT_JOLTS: usize = 32;
/// The runs from anywhere in the ranges, and their length in laps.
pub const UPSETS: usize = 10;
pub const UPSET_LAPS: f64 = 3.0;
/// A run that costs far too much, and has not switched for this many laps, is trapped.
pub const TRAPPED_LAPS: f64 = 2.0;
/// Starts at the edges of the ranges that are searched for a dead end: with two states and three modes, about
/// three for each corner in each mode.
pub const SCREENED_EDGES: usize = 60;
/// A plant whose lap takes more steps than this is not jolted: its few laps would be mostly noise.
pub const MAX_STEPS_PER_JOLTED_LAP: u64 = 200;
/// The steps that a run which is watched for safety may take in any case.
pub const SAFETY_STEPS: u64 = 24_000;
/// How long a start-up is watched for safety, in laps.
pub const START_UP_LAPS: f64 = 3.0;
/// How long a run may take to find its limit, in laps.
pub const SETTLING_LAPS: u64 = 60;
/// How many times longer a start may be run, if only validation's long run shows what goes wrong.
pub const STRETCHES: [u64; 4] = [1, 4, 16, 64];
/// Upsets are rare, so recovering from them weighs this much less than being jolted.
pub const UPSET_WEIGHT: f64 = 0.1;
/// The loss that a number in the logic must save.
pub const PRICE_OF_A_NUMBER: f64 = 1.5e-4;
/// Past this many numbers a logic is hard to read, and each one must save this much more.
pub const READABLE_SIZE: usize = 32;
pub const PRICE_OF_CLUTTER: f64 = 4e-4;
/// A start this close to its best cycle's cost is on it.
pub const EXACT: f64 = 1e-4;
/// Where switching is free, faster is always better, so each switch in a lap is charged this loss.
pub const TOLL: f64 = 7.5e-3;

// Uncertainty

/// The random runs that measure a policy's mean cost in the race: their steps in all, their least
/// number, and the least laps of each.
pub const COST_STEPS: f64 = 4000.0;
pub const COST_RUNS: usize = 8;
pub const LEAST_COST_LAPS: f64 = 6.0;
/// In scales: how far beyond the calm plant's cycles a level may have to lie.
pub const CHANCE_REACH: f64 = 30.0;
/// How many proposals are refined, and how much their violations count in choosing them.
pub const FINALISTS: usize = 2;
pub const HARM_IN_PROMISE: f64 = 0.05;
/// In each of two heats, the shares of the work for making one of them safer, and for improving all.
pub const HEAT_SHARES: (f64, f64) = (0.2, 0.4);
/// The loss for passing a limit by its whole range: in ranking, in each heat, and after.
pub const PRICES_OF_VIOLATION: [f64; 4] = [0.5, 2.0, 6.0, 50.0];
/// Faster disturbances are drawn for several periods at once, where only their mean matters.
pub const DRAWS_PER_LAP: f64 = 20.0;
/// The steps of the hostile runs that every policy faces, and of each search for more.
pub const STRESS_STEPS: f64 = 3000.0;
pub const ATTACK_STEPS: u64 = 300_000;
/// Short runs from off plan under the worst inputs: how many every policy faces, how many more are screened, and
/// their length in laps. Without them, tuning hides a flaw behind ever rarer ways to reach it,
/// until no search finds one.
pub const HOSTILE_UPSETS: (usize, usize, f64) = (100, 2000, 0.6);
/// As a share of a range: the room that the best switching would have in one.
pub const HOSTILE_UPSET_ROOM: f64 = 0.005;
/// The weight of each, at which passing a limit costs up to 1.5%.
pub const HOSTILE_UPSET_WEIGHT: f64 = 0.12;
/// The work that making a policy safe may take, each time.
pub const HARDENING_WORK: u64 = 6_000_000;
/// How many times its declared size a disturbance, or an error on a rate, is in training, and in the
/// attacks that a policy must withstand. The gap between the two is what ends their turns.
pub const OVERSTATEMENTS: (f64, f64) = (1.06, 1.02);
/// What a remedy may cost more, if it mends the decision that went wrong. Any other may only steer the
/// one run that is known past it.
pub const PRICE_OF_A_DETOUR: f64 = 3e-3;
/// How many ways to mend a failure are scored in full.
pub const REMEDIES: usize = 3;

// The value function

/// The most work that finding where a grid's moves lead may take.
pub const MOVES_WORK: f64 = 4.0e6;
/// More nodes on an axis gain nothing; with fewer than the second figure, a grid misleads.
pub const MAX_NODES: usize = 300;
pub const MIN_NODES: usize = 14;
/// The share of an axis's nodes that go to the neighbourhood of the best cycle.
pub const FOCUSED_NODES: f64 = 0.5;
/// Phases of the clock with up to one state, and with two.
pub const PHASES: [usize; 2] = [288, 96];
/// Without a clock, the steps in a mean stay.
pub const STEPS_PER_STAY: usize = 10;
/// Under uncertainty: the fewest nodes on an axis that show where a limit is at risk, and how many
/// laps ahead that is judged.
pub const MIN_RISK_NODES: usize = 48;
pub const RISK_LAPS: usize = 3;
/// Iteration ends after this many laps, converged or not.
pub const VALUE_LAPS: usize = 40;
/// The laps' worth of cost for passing a limit by its whole range, and the share of the range at
/// which that price has doubled. It must exceed what the stolen room could save.
pub const BREACH_PRICE: (f64, f64) = (20.0, 0.03);
/// How many cycles are read off its closed loop, and optimized.
pub const CLOSE_RETURNS: usize = 8;

// Imitation

/// Stays shown per mode: near the cycle, and from anywhere at the lower weight.
pub const STAYS_SHOWN: usize = 120;
pub const SCATTERED_STAYS: usize = 80;
pub const SCATTERED_WEIGHT: f64 = 0.15;
/// Moments at which a stay could end: per usual stay, and at most.
pub const MOMENTS_PER_STAY: f64 = 16.0;
pub const MAX_MOMENTS: usize = 140;
/// In laps' worth of cost. Greater regrets count by their logarithm, and end a stay.
pub const GREAT_REGRET: f64 = 0.5;
/// Where the future costs over two laps' worth, regrets count as a share of this part of it.
pub const STAKE: f64 = 0.5;
/// In laps' worth: the regret for running into a limit.
pub const BREACH_REGRET: f64 = 2.0;
/// A teacher recovers from any one error, but a rule repeats it: so often for each stay by which it
/// is early, and so many times in all if it never acts.
pub const EARLY_REPEATS: f64 = 4.0;
pub const NEVER_WEIGHT: f32 = 2.0;
/// How hard walks are knocked at each switch, in jolts. Most are nearly calm, as the score is.
pub const KICKS: [f64; 3] = [0.0, 0.15, 1.0];
/// The falling prices of a number at which rules are grown. Each gives one proposal.
pub const GROWTH_PRICES: [f64; 4] = [4e-3, 1.2e-3, 4e-4, 1.3e-4];
/// No rule grows beyond this many numbers.
pub const MAX_SIZE: usize = 60;
/// In scales: the room that is put between guards that overlap.
pub const ADDED_HYSTERESIS: f64 = 0.03;
/// Evenly spaced breakpoints tried in a table, besides those where a rate jumps.
pub const BREAKPOINTS: usize = 24;

// Bands and descent

/// Sets of thresholds drawn at random.
pub const RANDOM_BANDS: usize = 96;
/// Clearing policies drawn at random.
pub const RANDOM_CLEARINGS: usize = 48;
/// In scales: how closely tables over a constant state follow the best cycles.
pub const SCHEDULE_ERRORS: [f64; 2] = [0.12, 0.05];
/// And how far they keep from the cycles that do not take their switch.
pub const SCHEDULE_ROOM: f64 = 0.15;
/// In scales: the dead band around a point of rest at which a mode holds the state still.
pub const DEAD_BAND: f64 = 1e-3;
/// The widths at which bands are proposed, in scales.
pub const BAND_WIDTHS: [f64; 4] = [1.0, 0.5, 0.2, 2.0];

/// How far greedy descent looks ahead, in usual stays.
pub const LOOKAHEADS: [f64; 4] = [0.0, 0.25, 0.5, 1.0];

// Refinement

/// A plant is hard if it is uncertain, has no cycle to aim at, or if its leader is unsafe or has this much
/// regret before the first heat, or a later one. The first heat makes up a few percent in any case.
pub const HARD_REGRETS: [f64; 2] = [0.03, NOTABLE_GAP];
/// The shares of the work for improving the racers, and for each repair.
pub const RACE_SHARE: f64 = 0.5;
pub const REPAIR_SHARE: f64 = 0.1;
/// A leader gets so many further repairs before it yields to a rival whose loss is greater by this much.
pub const FURTHER_REPAIRS: usize = 2;
pub const FAR_BEHIND: f64 = 0.03;
/// The work that scoring one proposer's policies may take: where a value function knows the plant, and elsewhere.
pub const RANKING_WORK: [u64; 2] = [400_000, 770_000];
/// The most overlaps of guards that are mended after one change.
pub const MAX_MENDS: usize = 4;
/// How many proposals enter the race. Each heat halves them.
pub const RACERS: usize = 4;
/// A proposal whose loss trails that of a safe one by this much is not worth refining.
pub const HOPELESS: f64 = 0.5;
/// A start by the clock is skipped if this share of what it would bring is there already.
pub const TIMED_START_ROOM: f64 = 0.85;
/// An uncertain plant whose logic still passes its limits by so many ranges gets no further attempt.
pub const HOPELESS_VIOLATION: f64 = 0.02;
/// A start with this much regret has strayed to another limit, which no tuning will mend.
pub const STRAY: f64 = 0.1;
/// A short, exact policy that jolts cost less than this leaves little to gain. Nothing more is
/// proposed, and refining gets this share of its work.
pub const UNTROUBLED: (f64, f64) = (0.015, 0.15);
pub const PLAIN_SIZE: usize = 6;
/// A smaller gain in loss does not keep a search going, nor call for another round of all searches.
pub const NOTABLE_GAIN: f64 = 1e-4;
pub const ROUND_GAIN: f64 = 1e-3;
/// The most overrides that are added to a failing policy at once, and their work.
pub const MAX_RESCUES: usize = 8;
pub const RESCUE_WORK: u64 = 110_000;
/// In scales: the first step of tuning, and the last.
pub const FIRST_STEP: f64 = 0.05;
pub const LAST_STEP: f64 = 2e-3;
/// The numbers that are moved side by side, and the cuts that are tried so. Most gain nothing, so little is wasted.
pub const POLLED: usize = 4;
/// Edits tried side by side, and the rounds without a gain after which they stop.
pub const EDITS: usize = 24;
pub const IDLE_ROUNDS: usize = 3;
/// The loss that rounding may add in the calm plant, and in all.
pub const ROUNDING_LOSS: (f64, f64) = (3e-5, 3e-4);
/// How much dearer than the best the logic of `--simple` may be, and one of the alternatives.
pub const SIMPLE_EXCESS: f64 = 0.02;
pub const ALTERNATIVE_EXCESS: f64 = 0.25;
/// The most alternatives, each with under this share of the numbers of the one before.
pub const ALTERNATIVES: (usize, f64) = (2, 0.75);
/// None is sought if validating the best took this many steps.
pub const SLOW_VALIDATION: u64 = 1_100_000;
/// One whose runs take this many times the work of the best is not worth its validation.
pub const SLOWEST_ALTERNATIVE: u64 = 4;

// Lot plans

/// The rarest item is made at least once in two to this power of the basic periods.
pub const MOST_DOUBLINGS: u32 = 4;
/// The share of the cost that a plan with rarer items must save.
pub const PLAN_GAIN: f64 = 2e-4;
/// What is tried in turn: how long the stocks in reserve would last, in basic periods; and the share
/// of the machine's idle time that no lot or setup may take.
pub const RESERVES: [(f64, f64); 7] =
    [(0.001, 0.02), (0.01, 0.05), (0.03, 0.1), (0.08, 0.2), (0.2, 0.3), (0.5, 0.4), (1.2, 0.5)];

// Validation

/// The search for counterexamples: start-ups watched, and how many of them are run to their limit.
pub const SCREENED_STARTS: usize = 1500;
pub const SETTLED_STARTS: usize = 40;
/// The work after which no more are run to their limit, and none at all.
pub const SCREENING_WORK: [u64; 2] = [165_000, 440_000];
/// The share of that during the race, whose leader has yet to change.
pub const BRIEF_SCREENING: f64 = 0.4;
/// Counterexamples that join the training in one repair.
pub const COUNTEREXAMPLES: usize = 4;
/// The least share of all starts that a counterexample is taken to stand for.
pub const RARE_WEIGHT: f64 = 0.02;
/// The most further attempts that are made unasked, while the logic falls short.
pub const MOST_RETRIES: usize = 3;
/// A logic that costs this share more than the best cycle falls short.
pub const NOTABLE_GAP: f64 = 5e-3;
/// A value function's estimate is trusted to about this share.
pub const GRID_ERROR: f64 = 0.03;
/// The shares of a time limit after which proposing stops, and refining.
pub const TIME_SHARES: (f64, f64) = (0.6, 0.8);
