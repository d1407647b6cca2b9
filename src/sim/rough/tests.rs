//! The exact simulator is the reference, and a closed form where there is one.

use super::*;
use crate::model::Model;
use crate::sim::{Luck, Plant, Setup};

/// The gain of the first meter up to `until`, on each of three streams: by the exact simulator, and roughly.
fn gains(source: &str, logic: &str, tick: Option<f64>, until: f64, steps: usize) -> Vec<[f64; 2]> {
    let model = Model::parse(source).unwrap();
    let logic = model.parse_logic(logic).unwrap();
    let plant =
        Plant::new(&model, Setup { logic: Some(&logic), sample_time: tick, ..Setup::default() });
    let (start, length) = (Start::middle(&model), until / steps as f64);
    let lucks = [0, 1, 2].map(Luck::Drawn);
    let schedules =
        lucks.each_ref().map(|it| Schedule::new(&model, it, tick, length, steps).unwrap());
    let stepper = Stepper::new(ClosedModel::of(&plant), length, tick, Backend::Jit).unwrap();
    let mut runs = vec![RoughRun::default(); lucks.len()];
    runs.iter_mut()
        .zip(&schedules)
        .for_each(|(run, it)| stepper.begin(run, (&start, 0.0), &[], it));
    stepper.advance(&mut runs, steps, |_| 1.0);
    let both = |(lane, luck): (usize, _)| {
        let mut sim = start.simulator(&plant, luck);
        assert_eq!(sim.run_until(until, 1_000_000, |_, _| {}), None);
        [sim.meters[0], stepper.gains(&runs[lane])[0]]
    };
    lucks.iter().enumerate().map(both).collect()
}

fn error(gains: Vec<[f64; 2]>) -> f64 {
    gains.iter().map(|[exact, rough]| (rough / exact - 1.0).abs()).fold(0.0, f64::max)
}

const BAND: &str = "switch UP -> DOWN when x >= 1  switch DOWN -> UP when x <= -1";

#[test]
fn a_switch_within_a_step_is_timed_exactly_where_rates_are_constant() {
    // From 0, x rises for 1 and then takes laps of 1 + 2. So 3.5 of the first 10.5 are spent falling,
    // less the 0.5 that the fourth fall still lacks, and seven switches cost 0.1 each.
    let source = "state x  penalty p  mode UP { x' = 1 }  mode DOWN { x' = -2; p' = 1 }
        switch UP <-> DOWN { p += 0.1 }  init UP { x = 0 }";
    let [_, rough] = gains(source, BAND, None, 10.5, 29)[0];
    assert!((rough - 4.2).abs() < 1e-12, "{rough}");
}

#[test]
fn the_error_falls_with_the_square_of_the_step() {
    let source = "state x, y  clock t period 5  disturbance w in -1..1 every 0.5  penalty p
        flow { y' = x - y + 0.3 * sin(2 * pi * t / 5); p' = x^2 + (y - 1)^2 }
        mode UP { x' = 2.5 - x + 0.3 * w }  mode DOWN { x' = -2 - x + 0.2 * y }
        switch UP <-> DOWN within dwell >= 0.3 { p += y^2 }  init UP { x = 0; y = 0 }";
    let [coarse, fine] = [400, 1600].map(|steps| error(gains(source, BAND, None, 20.0, steps)));
    assert!(coarse < 3e-3 && fine < coarse / 8.0, "{coarse} and {fine}");
}

#[test]
fn parts_timers_resets_interlocks_and_ticks_come_close_to_the_exact_run() {
    let source = "state level, silt  disturbance w in 0.5..1.5 every 0.01  penalty p
        flow { level' = w; p' = level + silt }
        for i in 1..2 { part pump(i) {
            mode OFF {}  mode PRIME { p' += 3 }
            mode ON { level' -= 0.4 * sqrt(level); silt' += 0.1; p' += 2 }
            switch OFF -> PRIME  switch PRIME -> ON when dwell >= 0.7
            switch ON -> OFF { p += silt; silt := 0.5 * silt }
        } }
        init { level = 3; silt = 0 }";
    let logic = "switch pump(1).OFF -> PRIME when level >= 3.5 and not pump(2).PRIME
        switch pump(2).OFF -> PRIME when level > 4 and not pump(1).PRIME
        switch pump(1).ON -> OFF when level <= 2.2  switch pump(2).ON -> OFF when not level > 2.5";
    for tick in [None, Some(0.002), Some(0.25)] {
        let error = error(gains(source, logic, tick, 30.0, 2400));
        assert!(error < 3e-3, "{error} with a tick of {tick:?}");
    }
}

#[test]
fn a_plant_with_switches_by_chance_has_no_stepper() {
    let model = Model::parse("mode A {}  mode B {}  switch A -> B rate 1  init A {}").unwrap();
    assert!(
        Stepper::new(
            ClosedModel::of(&Plant::new(&model, Setup::default())),
            0.1,
            None,
            Backend::Jit
        )
        .is_none()
    );
}
