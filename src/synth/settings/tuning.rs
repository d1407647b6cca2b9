//! The budgets and prices of the search. The scoreboard overrides these without a rebuild, by `--setting NAME=VALUE`.

/// A *loss* is a share of the cost. A limit's margin is in *ranges* of the state that it bounds. An *effort*
/// multiplies the steps of a training set. *Work* counts calls of a kernel, about five million to a second.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The work of the search for cycles at depth 0. Beyond two states no value function helps, so it is far more.
    pub cycle_work: f64,
    pub large_cycle_work: f64,
    /// The moves in one lap's sweep of a value function, with a clock and without. The first are all stored.
    pub clocked_moves: f64,
    pub unclocked_moves: f64,
    /// The moments times tests that growing rules to imitate it may take.
    pub imitation_work: f64,
    /// The work of refining in one attempt: on an easy plant, on a hard one, and on an uncertain one.
    pub refinement_work: f64,
    pub hard_work: f64,
    pub uncertain_work: f64,
    /// For an uncertain plant: the work of tuning the winner on a fresh and larger sample.
    pub polish_work: f64,
    /// The work that the stages of the search for a few actuators' rules have shares of.
    pub actuator_work: f64,
    /// The jolted runs that score a policy, and their length in laps. Fewer let tuning fit itself to the draws.
    pub jolted_runs: f64,
    pub jolted_laps: f64,
    /// The steps of the runs that score one candidate: in any case, and for each actuator.
    pub training_steps: f64,
    pub training_steps_per_actuator: f64,
    /// The effort of the hold-out sets that decide between finalists.
    pub hold_out_effort: f64,
    /// Where training sets differ by more than this loss, their effort rises, up to that.
    pub tolerable_scatter: f64,
    pub most_effort: f64,
    /// How many times the usual starts a training set has where the cost depends on the start.
    pub more_starts: f64,
    /// The rough stepper's first steps in a usual stay. They are halved until its cost is within that share of the
    /// exact one, on a training set of that effort. It must then still be so many times as fast.
    pub steps_per_stay: f64,
    pub rough_error: f64,
    pub rough_check_effort: f64,
    pub least_speedup: f64,
    /// The least and the greatest length of a run, in the plant's own time scale.
    pub least_horizon: f64,
    pub most_horizon: f64,
    /// The loss for each range by which limits are passed, and the ranges beyond which it grows ever slower.
    pub violation_price: f64,
    pub violation_knee: f64,
    /// The price while new structures are tried. It rises if the best of them passes its limits by so many ranges.
    pub lenient_violation_price: f64,
    pub mendable_violation: f64,
    /// The loss for missing the best cycle at all, so that it is not given up for next to nothing.
    pub inexactness_price: f64,
    /// The model is what the user asked about, so 1% of the cost off plan is worth only this many percent on plan.
    pub off_plan_weight: f64,
    /// The loss for passing a limit off plan by its whole range.
    pub off_plan_violation_price: f64,
    /// In ranges: what it counts as to pass a limit at all after an upset, and to meet a dead end.
    pub failed_upset: f64,
    pub dead_end_price: f64,
    /// A candidate is dropped once it would lose even if its other runs off plan were this share better than its rival's.
    pub hope: f64,
    /// The evolution strategy stops after about this many generations that gain less than that loss.
    pub idle_generations: f64,
    pub notable_gain: f64,
    /// The work of the compass search that follows it, as a share of its own.
    pub polling: f64,
    /// The loss that rounding the numbers may add.
    pub rounding_loss: f64,
    /// The fresh starts of one search for counterexamples, and the most counterexamples that are kept.
    pub falsifying_starts: f64,
    pub most_counterexamples: f64,
    /// How many one search adds for each limit.
    pub counterexamples_per_limit: f64,
    /// The most repairs, and the most that hardly lessen a violation in training.
    pub most_repairs: f64,
    pub most_futile_repairs: f64,
    /// For the rules of actuators: how often in a row the search for additions may find nothing.
    pub addition_passes: f64,
    /// For a sketch: the work of evolution in the first round, and the rounds.
    pub sketch_work: f64,
    pub sketch_rounds: f64,
    /// The searches from other starts, and the work of each as a share of that.
    pub sketch_restarts: f64,
    pub sketch_restart_share: f64,
    /// The least candidates that such work should allow for each number.
    pub sketch_candidates: f64,
    /// A round that gains more than this loss counts for half, and a search from elsewhere must gain it.
    pub sketch_leap: f64,
    /// The first step of the first round, in strides, and the factors on the step and on the effort of each further one.
    pub sketch_step: f64,
    pub sketch_cooling: f64,
    pub sketch_patience: f64,
    /// The loss for moving a sketch's number by a stride, which keeps one that no run depends on in its place.
    pub sketch_pull: f64,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            cycle_work: 8e5,
            large_cycle_work: 6e6,
            clocked_moves: 4e5,
            unclocked_moves: 1e6,
            imitation_work: 4e6,
            refinement_work: 2e6,
            hard_work: 6e6,
            uncertain_work: 5e6,
            polish_work: 4e6,
            actuator_work: 4e6,
            jolted_runs: 2.0,
            jolted_laps: 30.0,
            training_steps: 600.0,
            training_steps_per_actuator: 80.0,
            hold_out_effort: 6.0,
            tolerable_scatter: 0.01,
            most_effort: 5.0,
            more_starts: 4.0,
            steps_per_stay: 4.0,
            rough_error: 0.005,
            rough_check_effort: 1.0,
            least_speedup: 1.2,
            least_horizon: 10.0,
            most_horizon: 3000.0,
            violation_price: 30.0,
            lenient_violation_price: 3.0,
            mendable_violation: 0.05,
            violation_knee: 0.1,
            inexactness_price: 1e-3,
            off_plan_weight: 0.2,
            off_plan_violation_price: 0.5,
            failed_upset: 0.25,
            dead_end_price: 6.0,
            hope: 0.1,
            counterexamples_per_limit: 2.0,
            idle_generations: 8.0,
            notable_gain: 1e-4,
            polling: 0.7,
            rounding_loss: 5e-4,
            falsifying_starts: 48.0,
            most_counterexamples: 10.0,
            most_repairs: 12.0,
            most_futile_repairs: 2.0,
            addition_passes: 3.0,
            sketch_work: 4e5,
            sketch_restarts: 3.0,
            sketch_restart_share: 0.5,
            sketch_rounds: 3.0,
            sketch_candidates: 15.0,
            sketch_leap: 0.01,
            sketch_step: 0.5,
            sketch_cooling: 0.5,
            sketch_patience: 2.5,
            sketch_pull: 1e-4,
        }
    }
}
