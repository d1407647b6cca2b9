//! Shorthands that the tests share.

use hybc::{Backend, ClosedLoop, CompileOptions, Model, Options, Simulation, Source};
use hybc::{SynthOptions, Synthesis};

struct NoFiles;

impl hybc::Files for NoFiles {
    fn read(&self, _: &std::path::Path) -> std::io::Result<Vec<u8>> {
        Err(std::io::ErrorKind::NotFound.into())
    }
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn example(name: &str, set: &[(&str, &str)]) -> Model {
    let mut options = CompileOptions::default();
    options.set = set.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    let source = Source::new(name, read(&format!("examples/{name}.hyb")));
    hybc::compile(&source, &options, &NoFiles).unwrap().0
}

/// Simulates on both back ends, which must agree to the last bit.
pub fn run_with(model: &str, logic: &str, until: f64, options: &Options) -> Simulation {
    let model = Model::parse(model).unwrap();
    let logic = model.parse_logic(logic).unwrap();
    let [native, interpreted] = [Backend::Jit, Backend::Interpreter].map(|backend| {
        let mut options = options.clone();
        options.backend = backend;
        hybc::simulate(&model, Some(&logic), until, &options).unwrap()
    });
    assert_eq!(format!("{:?}", native.end), format!("{:?}", interpreted.end));
    assert_eq!(native.counts, interpreted.counts);
    native
}

pub fn run(model: &str, until: f64) -> Simulation {
    run_with(model, "", until, &Options::default())
}

pub fn evaluate(model: &str, logic: &str) -> ClosedLoop {
    let model = Model::parse(model).unwrap();
    let mut options = Options::default();
    options.samples = 12;
    hybc::evaluate(&model, Some(&model.parse_logic(logic).unwrap()), &options).unwrap()
}

pub fn last(simulation: &Simulation, name: &str) -> f64 {
    simulation.end.state.get(name).or(simulation.end.meters.get(name)).unwrap()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "found {found}, expected {expected} ± {tolerance}"
    );
}

pub fn test_model(name: &str) -> Model {
    Model::parse(&read(&format!("tests/models/{name}.hyb"))).unwrap()
}

pub fn synthesize(model: &Model) -> Synthesis {
    hybc::synthesize(model, &SynthOptions::default()).unwrap()
}

pub fn synthesize_with(model: &Model, choose: impl FnOnce(&mut SynthOptions)) -> Synthesis {
    let mut options = SynthOptions::default();
    choose(&mut options);
    hybc::synthesize(model, &options).unwrap()
}

/// Checks the printed logic on starts that its synthesis never saw: none may fail, and each must
/// end within `share` of one of `optima`, all of which must occur.
#[track_caller]
pub fn assert_optimal(model: &Model, synthesis: &Synthesis, optima: &[f64], share: f64) {
    let text = synthesis.logic.text();
    let mut options = Options::default();
    (options.seed, options.samples) = (987, 60);
    let fresh = hybc::evaluate(model, Some(&model.parse_logic(text).unwrap()), &options).unwrap();
    for closed_loop in [&synthesis.closed_loop, &fresh] {
        assert_eq!(closed_loop.failures, 0, "{text}");
        let costs: Vec<f64> =
            closed_loop.behaviours.iter().flat_map(|b| [b.best_cost, b.limit.cost]).collect();
        let is_near = |cost: &f64, optimum: &f64| (cost - optimum).abs() <= share * optimum.abs();
        assert!(
            costs.iter().all(|cost| optima.iter().any(|o| is_near(cost, o))),
            "{costs:?} for {optima:?}\n{text}"
        );
        assert!(
            optima.iter().all(|o| costs.iter().any(|cost| is_near(cost, o))),
            "{costs:?} for {optima:?}\n{text}"
        );
    }
}

pub fn codes(synthesis: &Synthesis) -> Vec<&'static str> {
    synthesis.diagnostics.iter().map(|diagnostic| diagnostic.code).collect()
}

/// The number in a guard that is one plain threshold, such as `OFF -> HEAT when temp <=`.
#[track_caller]
pub fn threshold(synthesis: &Synthesis, guard: &str) -> f64 {
    let text = synthesis.logic.text();
    let number = text.lines().find_map(|line| line.strip_prefix("switch ")?.strip_prefix(guard));
    number
        .and_then(|number| number.trim().parse().ok())
        .unwrap_or_else(|| panic!("no `{guard}` in\n{text}"))
}

/// How many numbers a logic's text has.
pub fn numbers_in(text: &str) -> usize {
    let words = text.split(|c: char| !c.is_alphanumeric() && !"._".contains(c));
    words.filter(|word| word.starts_with(|c: char| c.is_ascii_digit())).count()
}

pub fn between(rng: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}
