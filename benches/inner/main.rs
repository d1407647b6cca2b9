//! hybc's side of `scripts/benchmark`: times one stage that has no command of its own, for the case
//! in the variable `HYBC_CASE`, and prints the result. Both are JSON.

mod predators;

use std::hint::black_box;
use std::time::Instant;

use hybc::{Model, Options, bench};
use rayon::prelude::*;
use serde_json::{Value, json};

/// The shortest time per call over several batches, in seconds.
fn best_time<R>(mut work: impl FnMut() -> R) -> f64 {
    let mut batch = |calls: u32| {
        let started = Instant::now();
        (0..calls).for_each(|_| drop(black_box(work())));
        started.elapsed().as_secs_f64() / f64::from(calls)
    };
    // Long enough for every kernel that will be compiled to be so.
    let started = Instant::now();
    while started.elapsed().as_millis() < 40 {
        batch(1);
    }
    let calls = (2e-3 / batch(1)).clamp(1.0, 1e5) as u32;
    (0..15).map(|_| batch(calls)).fold(f64::MAX, f64::min)
}

fn field<T: serde::de::DeserializeOwned>(case: &Value, name: &str) -> T {
    serde_json::from_value(case[name].clone()).unwrap()
}

fn model(case: &Value) -> Model {
    Model::parse(&field::<String>(case, "source")).unwrap()
}

fn cycle(case: &Value) -> Value {
    let (modes, stays): (Vec<String>, Vec<f64>) = (field(case, "modes"), field(case, "stays"));
    let measure =
        |solve: &mut dyn FnMut() -> f64| json!({ "cost": solve(), "time": best_time(solve) });
    bench::with_cycle_solver(&model(case), &modes, &stays, measure).unwrap()
}

/// The end states, and the time for each.
fn trajectories(case: &Value) -> Value {
    let (starts, until): (Vec<Vec<f64>>, f64) = (field(case, "starts"), field(case, "until"));
    bench::with_integrator(&model(case), field(case, "tolerance"), |advance| {
        let mut ends = starts.clone();
        let time = best_time(|| {
            ends.clone_from_slice(&starts);
            advance(&mut ends, until);
        });
        json!({ "time": time / starts.len() as f64, "ends": ends })
    })
}

/// The mean cost of a logic, and the time for each run.
fn random_runs(case: &Value) -> Value {
    let (model, until) = (model(case), field(case, "until"));
    let logic = model.parse_logic(&field::<String>(case, "logic")).unwrap();
    let measure = |mean_cost: &mut dyn FnMut() -> f64| json!({ "cost": mean_cost(), "time": best_time(mean_cost) / bench::RUNS as f64 });
    bench::with_random_runs(&model, &logic, (until, field(case, "steps")), measure)
}

/// Per second: the moves of a value iteration, their bytes, and the bytes of a plain sum over a gigabyte.
fn sweep(case: &Value) -> Value {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(field(case, "threads")).build().unwrap();
    pool.install(|| {
        let ([moves, bytes], memory) =
            (bench::sweep(field(case, "nodes"), field(case, "phases")), vec![1u64; 1 << 27]);
        let sum = || memory.par_chunks(1 << 20).map(|part| part.iter().sum::<u64>()).sum::<u64>();
        json!({ "moves": moves, "bytes": bytes, "bandwidth": f64::from(1 << 30) / best_time(sum) })
    })
}

fn once(work: impl FnOnce()) -> Value {
    let started = Instant::now();
    work();
    json!({ "time": started.elapsed().as_secs_f64() })
}

fn first_result(case: &Value) -> Value {
    once(|| {
        let run = hybc::simulate(&model(case), None, field(case, "until"), &Options::default());
        assert!(run.unwrap().message.is_none());
    })
}

fn compile(case: &Value) -> Value {
    let model = model(case);
    once(|| bench::compile(&model, field(case, "lanes")))
}

/// A step from the same state, by the JIT or compiled ahead of time. The two must agree.
fn step(case: &Value) -> Value {
    bench::with_step(&Model::parse(predators::SOURCE).unwrap(), |jit| {
        let (inputs, mut ours, mut theirs) = (predators::INPUTS, [0.0; 80], [0.0; 80]);
        jit(&inputs, &mut ours);
        predators::step(&inputs, &mut theirs);
        assert!(
            ours.iter().zip(theirs).all(|(a, b)| (a - b).abs() <= 1e-9 * a.abs()),
            "{ours:?} {theirs:?}"
        );
        let step: &mut dyn FnMut(&[f64], &mut [f64]) =
            if field(case, "ahead") { &mut predators::step } else { jit };
        let time =
            best_time(|| (0..100).for_each(|_| step(black_box(&inputs), black_box(&mut ours))));
        json!({ "time": time / 100.0 })
    })
}

/// Resident memory in kB after 500 and after 1500 compilations of models that all differ.
fn memory() -> Value {
    let compile = |range: std::ops::Range<usize>| {
        range.into_par_iter().for_each(|variant| {
            let term = |bit: usize| if variant >> bit & 1 == 1 { " + sin(x)" } else { " - x" };
            let rate =
                (0..11).fold("1".to_string(), |rate, bit| format!("({rate}{}) / 2", term(bit)));
            let source = format!("state x  mode A {{ x' = {rate} }}  init A {{ x = 0 }}");
            bench::compile(&Model::parse(&source).unwrap(), true);
        });
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        status.lines().find_map(|line| {
            line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
        })
    };
    json!([compile(0..500), compile(500..1500)])
}

fn main() {
    let Ok(case) = std::env::var("HYBC_CASE") else {
        return eprintln!("This benchmark is driven by scripts/benchmark.");
    };
    let case: Value = serde_json::from_str(&case).unwrap();
    let result = match field::<String>(&case, "stage").as_str() {
        "cycle" => cycle(&case),
        "trajectories" => trajectories(&case),
        "first result" => first_result(&case),
        "random runs" => random_runs(&case),
        "sweep" => sweep(&case),
        "compile" => compile(&case),
        "step" => step(&case),
        "memory" => memory(),
        other => panic!("there is no stage `{other}`"),
    };
    println!("{result}");
}
