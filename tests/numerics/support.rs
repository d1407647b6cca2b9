//! Shorthands that the tests share.

use hybc::{Backend, ClosedLoop, CompileOptions, Model, Options, Simulation, Source};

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
    let source = Source::new(name, &read(&format!("examples/{name}.hyb")));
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
