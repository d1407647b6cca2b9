//! Conversion of units, temperatures, and thresholds that must stay exact.

use std::f64::consts::PI;

use super::*;
use crate::check::CompileOptions;
use crate::ir::{Binary, Op};
use crate::model::{InitValue, VariableKind};
use crate::source::{NoFiles, Source};

#[test]
fn units_have_their_published_sizes() {
    let cases = [
        ("1 [day]", "min", 1440.0),
        ("1 [year]", "week", 365.25 / 7.0),
        ("1 [kWh]", "MJ", 3.6),
        ("1 [L]", "cm^3", 1000.0),
        ("1 [bar]", "hPa", 1000.0),
        ("1 [atm]", "mbar", 1013.25),
        ("1 [psi]", "Pa", 6894.757293168361),
        ("60 [rpm]", "rad/s", 2.0 * PI),
        ("180 [°]", "rev", 0.5),
        ("5 [%]", "ppm", 50_000.0),
        ("2 [kΩ] * 3 [µF]", "ms", 6.0),
        ("1 [uH] / 1 [mohm]", "ms", 1.0),
        ("1 [S] * 1 [V]", "A", 1.0),
        ("1 [T] * 1 [m²]", "Wb", 1.0),
        ("1 [mAh]", "C", 3.6),
        ("1 [kcal]", "kJ", 4.184),
        ("1 [mi] / 1 [h]", "mph", 1.0),
        ("5280 [ft]", "inch", 63_360.0),
        ("1 [t]", "lb", 2204.622621848776),
        ("30 [€/MWh]", "EUR/kWh", 0.03),
        ("sqrt(4 [bar])", "Pa^(1/2)", 400_000_f64.sqrt()),
        ("1 [(km/h)^-2]", "s^2/m^2", 12.96),
        ("(2 [cm])^3", "mL", 8.0),
        ("sin(30 [deg])", "%", 50.0),
        ("mod(100 [min], 1 [h])", "s", 2400.0),
    ];
    for (text, unit, expected) in cases {
        assert_close(answer(&format!("param answer [{unit}] = {text}")), expected, text);
    }
}

#[test]
fn temperatures_and_their_differences_keep_their_zero() {
    let cases = [
        ("20 [degC]", "K", 293.15),
        ("-5 [degC]", "K", 268.15),
        ("300 [K]", "degC", 26.85),
        ("212 [degF]", "degC", 100.0),
        ("20 [degC] + 2 [K]", "degC", 22.0),
        ("20 [degC] - 2 [K]", "degC", 18.0),
        ("20 [degC] - 15 [degC]", "K", 5.0),
        ("20 [degC] - 50 [degF]", "K", 10.0),
        ("300 [K] - 20 [degC]", "K", 6.85),
        ("(10 [degC] + 20 [degC]) / 2", "degC", 15.0),
        ("0.3 * 10 [degC] + 0.7 * 20 [degC]", "degC", 17.0),
        ("max(20 [degC], 300 [K])", "degC", 26.85),
        ("2 [degC/min] * 90 [s]", "K", 3.0),
        ("5 [W/degC] * (20 [degC] - 290.15 [K])", "W", 15.0),
        ("(20 [degC] - 0 [K])^2", "K^2", 293.15 * 293.15),
        ("interpolate(5, 0: 10, 10: 30) [degC]", "K", 293.15),
    ];
    for (text, unit, expected) in cases {
        assert_close(answer(&format!("param answer [{unit}] = {text}")), expected, text);
    }
}

const PLANT: &str = "
    state T [degC] in 0..40, x [mm], y
    clock t period 24 [h]
    penalty cost [kWh]
    let power = x * 2 [kW/m]
    mode A { T' = 6 [K/min]; x' = 3.6 [km/h]; y' = y / 1 [h]; cost' = 7.2 [MW] }
    switch A -> A { x := 2 [cm]; T := 300 [K]; cost += 7.2 [MJ] }
    observe T, power, dwell
    init A { T = 68 [degF]; x in 1..2; y = 0; t = 1500 [min] }
    minimize cost / time";

#[test]
fn variables_and_meters_stay_in_their_declared_units() {
    let model = Model::parse(PLANT).unwrap();
    let (mode, switch, inputs) =
        (&model.modes[0], &model.switches[0], [20.0, 5.0, 7200.0, 1.0, 0.0]);
    for (&rate, expected) in mode.rates.iter().zip([0.1, 1000.0, 2.0, 1.0 / 3600.0]) {
        assert_close(at(&model, rate, &inputs), expected, "rate");
    }
    assert_close(at(&model, mode.meter_rates[0], &inputs), 2.0, "meter");
    assert_eq!(at(&model, switch.resets[0].1, &inputs), 20.0);
    assert_eq!(at(&model, switch.resets[1].1, &inputs), 26.85);
    assert_eq!(at(&model, switch.charges[0].1, &inputs), 2.0);
    assert_eq!(model.inits[0].values[0], InitValue::Set(vec![20.0]));
    assert_eq!(model.inits[0].values[3], InitValue::Set(vec![1.0]));
    assert!(matches!(model.variables[3].kind, VariableKind::Clock { period: 24.0, .. }));
    assert_eq!(model.variables[0].unit.difference, "K");

    let (power, objective) = (&model.observed[1], model.objective.as_ref().unwrap());
    assert_eq!((&*power.unit.text, &*objective.unit.text), ("W", "W"));
    assert_close(at(&model, power.value, &inputs), 10.0, "power");
    assert_eq!(objective.ratios[0].numerator, [3.6e6, 0.0]);
}

#[test]
fn a_threshold_is_compared_with_the_stored_number() {
    let model = Model::parse(PLANT).unwrap();
    let cases = [
        ("T <= 19.6 [degC]", 0, 19.6),
        ("T <= 20 [degC] - 0.4 [K]", 0, 19.6),
        ("T <= 292.75 [K]", 0, 19.6),
        ("power <= 0.1 [W]", 1, 0.1),
        ("dwell <= 0.7 [min]", 2, 42.0),
    ];
    for (guard, observed, threshold) in cases {
        let logic = model.parse_logic(&format!("switch A -> A when {guard}")).unwrap();
        let Op::Binary(Binary::LessEq, a, b) = logic.graph.op(logic.guards[0].condition) else {
            panic!("{guard} is no comparison");
        };
        assert_eq!(
            (a, logic.graph.as_constant(b)),
            (model.observed[observed].value, Some(threshold)),
            "{guard}"
        );
    }
}

#[test]
fn the_guards_that_synthesis_prints_mean_what_they_say() {
    let model = Model::parse(PLANT).unwrap();
    let inputs = [22.0, 5.0, 3.0, 4.0, 1.0];
    let borders = [
        ("T", "[degC] + 0.3 [K/(mm)] * (x - 3 [mm]) - 0.01 [K/(mm)^2] * (x - 3 [mm])^2", 21.44),
        ("T", "[degC] - 0.5 [K] * y + 1 [K/(h)] * (t - 1 [h])", 20.5),
        ("x", "[mm] + 0.3 [mm/(K)] * (T - 20 [degC]) - 0.1 [mm/(K)^2] * (T - 20 [degC])^2", 4.8),
        ("y", "+ 0.3 [1/(mm)] * x + 0.5 [1/(K)] * (T - 20 [degC])", 0.5),
    ];
    for (name, rest, border) in borders {
        for (shift, holds) in [(1e-9, 1.0), (-1e-9, 0.0)] {
            let text = format!("switch A -> A when {name} <= {} {rest}", border + shift);
            let logic = model.parse_logic(&text).unwrap();
            assert_eq!(
                logic.graph.evaluate(&inputs)[logic.guards[0].condition.index()],
                holds,
                "{text}"
            );
        }
    }
}

#[test]
fn flags_take_the_declared_unit_or_their_own() {
    let source = Source::new("m", format!("param L = 47 [uH] param twice = 2 * L {SKELETON}"));
    for value in ["22", "22[uH]", "0.022 [mH]", "2 * 11"] {
        let options =
            CompileOptions { set: vec![("L".into(), value.into())], ..Default::default() };
        let (model, _) = crate::check::compile(&source, &options, &NoFiles).unwrap();
        let params: Vec<_> = model.params.iter().map(|p| (p.value, &*p.unit.text)).collect();
        assert_eq!(params, [(22.0, "uH"), (44.0, "uH")], "{value}");
    }
    let mut model = Model::parse(PLANT).unwrap();
    model.pin("x", "0.7 [m]").unwrap();
    assert_eq!(model.inits[0].values[1], InitValue::Set(vec![700.0]));
    assert_eq!(model.duration("2[h]").unwrap(), 7200.0);
    assert_eq!(model.duration("90").unwrap(), 90.0);
}

#[test]
fn examples_with_units_have_the_rates_of_the_plain_ones() {
    let mut rng = fastrand::Rng::with_seed(2);
    for (name, period, tick) in [("buck_boost", 1.2, 1e-3), ("accumulator", 20.0, 1.0)] {
        let (plain, with_units) = (example(name), example(&format!("{name}_units")));
        for _ in 0..100 {
            let (t, a, b) = (period * rng.f64(), rng.f64(), 4.0 + rng.f64());
            for (one, other) in plain.modes.iter().zip(&with_units.modes) {
                let ours = one.rates[1..].iter().chain(&one.meter_rates);
                for (&x, &y) in ours.zip(other.rates[1..].iter().chain(&other.meter_rates)) {
                    assert_close(
                        at(&with_units, y, &[t, a, b]),
                        at(&plain, x, &[t * tick, a, b]),
                        name,
                    );
                }
            }
        }
    }
}

#[test]
fn the_si_spelling_of_any_dimension_reads_back_as_itself() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..200 {
        let factors =
            ["kg", "m", "s", "A", "K", "EUR"].map(|base| format!("{base}^({}/2)", rng.i8(-6..6)));
        let value = format!("1 [{}] * 1 [s] * 1 [Hz]", factors.join("*"));
        let model = Model::parse(&format!("param p = 1 [1/s] * {value} {SKELETON}")).unwrap();
        let unit = Some(&*model.params[0].unit.text).filter(|text| !text.is_empty()).unwrap_or("1");
        assert_eq!(answer(&format!("param answer [{unit}] = 1 [1/s] * {value}")), 1.0);
    }
}
