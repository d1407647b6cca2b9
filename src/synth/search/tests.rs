//! The steps of a search, on a plant whose cost has a closed form: a swing from a up to b costs
//! (a² + a b + b²) / 3 + 2 / (b - a) if each switch costs 2.

use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::{ClosedModel, Controller, Plant, Setup};
use crate::synth::SynthOptions;
use crate::synth::evaluate::{Evaluator, Shake, Template};
use crate::synth::policy::{Clause, Comparison, Features, Policy};
use crate::synth::problem::{Problem, Watch};

/// Its candidates are the two levels.
struct Band;

fn policy(&[low, high]: &[f64; 2]) -> Policy {
    let clause =
        |switch, side, level| Clause { switch, tests: vec![Comparison::threshold(0, side, level)] };
    Policy { clauses: vec![clause(0, 1.0, high), clause(1, -1.0, low)] }
}

impl Template for Band {
    type Candidate = [f64; 2];
    type Structure = Policy;

    fn taken_apart(&self, levels: &[f64; 2]) -> (Policy, Vec<f64>) {
        policy(levels).taken_apart()
    }

    fn closed(&self, structure: &Policy, plant: &Plant) -> ClosedModel {
        structure.closed(plant)
    }

    fn controller(&self, levels: &[f64; 2], plant: &Plant, _: Shake) -> Controller {
        policy(levels).controller(plant)
    }

    fn penalty(&self, _: &[f64; 2]) -> f64 {
        0.0
    }

    fn logic(&self, [low, high]: &[f64; 2], model: &Model) -> Result<Logic, Diagnostics> {
        model.parse_logic(&format!(
            "switch UP -> DOWN when x >= {high}  switch DOWN -> UP when x <= {low}"
        ))
    }
}

fn cost(&[a, b]: &[f64; 2]) -> f64 {
    (a * a + a * b + b * b) / 3.0 + 2.0 / (b - a)
}

fn moved(&[low, high]: &[f64; 2], steps: &[f64]) -> Option<[f64; 2]> {
    Some([low + steps[0], high + steps[1]]).filter(|it| it[0] + 0.1 < it[1])
}

/// For each of some seeds, with `more` added to the model.
fn with_evaluator(more: &str, test: impl Fn(Evaluator<Band>)) {
    let mut model = Model::parse(&format!(
        "state x in -9..9  penalty p  flow {{ p' = x^2 }}  mode UP {{ x' = 1 }}  mode DOWN {{ x' = -1 }}
         switch UP <-> DOWN {{ p += 2 }}  init UP {{ x in -1..0 }}  minimize p / time  {more}"
    ))
    .unwrap();
    let features = Features::observed(&mut model);
    let plant = Plant::new(&model, Setup { features: &features.nodes, ..Setup::default() });
    for seed in 0..5 {
        let mut options = SynthOptions::default();
        // The stepper is no quicker on a plant this small.
        (options.run.seed, options.settings.least_speedup) = (seed, 0.0);
        let watch = Watch::new(&options);
        let problem = Problem::new(&plant, model.objective.as_ref().unwrap(), &watch);
        test(Evaluator::with_training(&Band, &problem, None, 1));
    }
}

#[test]
fn both_tuners_find_the_best_band_on_either_stepper() {
    let level = 1.5f64.cbrt();
    for is_rough in [false, true] {
        with_evaluator("", |mut evaluator| {
            let guess = [-0.3, 2.5];
            if is_rough {
                evaluator.roughen(&guess);
            }
            evaluator.renew(&guess, 1.0);
            let start = evaluator.scored(guess);
            assert!((start.score.cost / cost(&guess) - 1.0).abs() < 0.006);
            assert_eq!(start.score.work() == 0, is_rough);
            let polled = evaluator.poll(start.clone(), 2, &moved, 0.5, u64::MAX);
            let evolved = evaluator.evolve(start, 2, &moved, 0.5, u64::MAX).1;
            for found in [polled, evolved] {
                assert!(cost(&found) < 1.005 * cost(&[-level, level]), "{:?}", *found);
            }
        });
    }
}

#[test]
fn a_race_drops_only_losers_and_gives_the_others_their_whole_score() {
    with_evaluator("require x <= 1.3", |mut evaluator| {
        assert!(evaluator.falsify(&[-1.0, 1.5], 1.0));
        let (rival, rng) = (evaluator.renew(&[-0.7, 0.9], 1.0), &mut fastrand::Rng::with_seed(1));
        let all = Vec::from_iter((0..40).map(|_| [-0.5 - rng.f64(), 0.5 + rng.f64()]));
        let losses = Vec::from_iter(all.iter().map(|it| evaluator.score(it).loss));
        for (levels, &loss) in all.iter().zip(&losses) {
            let raced = evaluator.race(levels, &rival, 0.0).map(|it| it.loss);
            assert_eq!(raced, (loss <= rival.loss).then_some(loss), "{levels:?}");
        }
        let third = evaluator.leaders(&all, 3)[2].1.loss;
        assert_eq!(losses.iter().filter(|&&loss| loss < third).count(), 2);
    });
}

#[test]
fn a_start_that_fails_is_learnt_and_no_sample_can_hide_it() {
    // A corner of the second block is past the upper level, and needs a switch that the band never takes.
    let more = "mode STUCK { x' = 1 }  switch UP -> STUCK when x >= 3  init UP { x in -1..3.001 }";
    with_evaluator(more, |mut evaluator| {
        let band = [-1.0, 1.0];
        assert!(evaluator.renew(&band, 1.0).is_safe());
        assert!(evaluator.falsify(&band, 1.0) && !evaluator.score(&band).is_safe());
        let mut model = evaluator.problem.model.clone();
        model.inits.truncate(1);
        assert_eq!(evaluator.measure(&band, &model, 10).unwrap().closed_loop.failures, 1);
    });
}

#[test]
fn a_band_that_flutters_is_cut_short_rather_than_stepped_through() {
    with_evaluator("", |mut evaluator| {
        let band = [-1e-9, 1e-9];
        evaluator.roughen(&band);
        assert!(evaluator.renew(&band, 1.0).work() > 0 && evaluator.spent() < 1_000_000);
    });
}
