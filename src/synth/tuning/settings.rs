//! What tuning can be told. The scoreboard overrides these without a rebuild, by `--setting NAME=VALUE`.

/// A *loss* is a share of the cost. A limit's margin is in *spans* of the state that it bounds. An *effort*
/// multiplies the steps of a training set. *Work* counts steps times variables.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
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
    /// The least and the greatest length of a run, in the plant's own time scale.
    pub least_horizon: f64,
    pub most_horizon: f64,
    /// The loss for each span by which limits are passed, and the spans beyond which it grows ever slower.
    pub violation_price: f64,
    pub violation_knee: f64,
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
    /// The most repairs, and the most that leave a limit passed in training.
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
            training_steps: 600.0,
            training_steps_per_actuator: 80.0,
            hold_out_effort: 6.0,
            tolerable_scatter: 0.01,
            most_effort: 5.0,
            more_starts: 4.0,
            least_horizon: 10.0,
            most_horizon: 3000.0,
            violation_price: 30.0,
            violation_knee: 0.1,
            idle_generations: 8.0,
            notable_gain: 2e-4,
            polling: 1.0,
            rounding_loss: 5e-4,
            falsifying_starts: 48.0,
            most_counterexamples: 10.0,
            most_repairs: 12.0,
            most_futile_repairs: 2.0,
            addition_passes: 3.0,
            sketch_work: 3e6,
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
