//! hybc's side of `scripts/benchmark`: times the stages that have no command of their own, for the
//! cases in the JSON file named by `HYBC_CASES`, and prints the results as JSON.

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
    batch(1);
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

/// For each tolerance: the end state, the time for one trajectory, and the time each for many.
fn trajectory(case: &Value) -> Value {
    let (starts, until): (Vec<Vec<f64>>, f64) = (field(case, "starts"), field(case, "until"));
    let started = Instant::now();
    let first = hybc::simulate(&model(case), None, until, &Options::default()).unwrap();
    let first_result = started.elapsed().as_secs_f64();
    assert!(first.message.is_none());
    let at = |tolerance: f64| {
        bench::with_integrator(&model(case), tolerance, |advance| {
            let mut ends = starts.clone();
            let mut run = |count: usize| {
                ends[..count].clone_from_slice(&starts[..count]);
                advance(&mut ends[..count], until);
            };
            let many = best_time(|| run(starts.len())) / starts.len() as f64;
            json!({ "many": many, "time": best_time(|| run(1)), "end": ends[0] })
        })
    };
    let runs: Vec<Value> = field::<Vec<f64>>(case, "tolerances").into_iter().map(at).collect();
    json!({ "first_result": first_result, "runs": runs })
}

const TERMS: usize = 16;

/// The series of x' = 1.5 x - x y, y' = x y - 3 y, unrolled for the compiler as the JIT unrolls it.
#[inline(always)]
fn predator_series(state: &[f64], series: &mut [f64]) {
    let (mut x, mut y) = ([0.0; TERMS], [0.0; TERMS]);
    (x[0], y[0]) = (state[0], state[1]);
    macro_rules! orders {
        ($($k:literal)*) => {$(
            let inner = (1..$k).fold(0.0, |sum, j: usize| x[j].mul_add(y[$k - j], sum));
            let product = x[$k].mul_add(y[0], if $k > 0 { x[0].mul_add(y[$k], inner) } else { 0.0 });
            x[$k + 1] = (1.5 * x[$k] - product) * (1.0 / ($k + 1) as f64);
            y[$k + 1] = (product - 3.0 * y[$k]) * (1.0 / ($k + 1) as f64);
        )*};
    }
    #[allow(clippy::reversed_empty_ranges, unused_comparisons)]
    {
        orders!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14);
    }
    series[..TERMS].copy_from_slice(&x);
    series[TERMS..2 * TERMS].copy_from_slice(&y);
}

/// With the fused multiply-add that the JIT uses too.
fn ahead_of_time(state: &[f64], series: &mut [f64]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("fma") {
        #[target_feature(enable = "fma")]
        fn fused(state: &[f64], series: &mut [f64]) {
            predator_series(state, series);
        }
        // SAFETY: the feature was just detected.
        return unsafe { fused(state, series) };
    }
    predator_series(state, series);
}

fn step() -> Value {
    let source =
        "state x, y  mode A { x' = 1.5 * x - x * y; y' = x * y - 3 * y }  init A { x = 1; y = 1 }";
    bench::with_step(&Model::parse(source).unwrap(), |expand, order| {
        assert_eq!(order + 1, TERMS);
        let (state, mut ours, mut theirs) = ([1.1, 0.9, 0.0], [0.0; 4 * TERMS], [0.0; 4 * TERMS]);
        let jit =
            best_time(|| (0..100).for_each(|_| expand(black_box(&state), black_box(&mut ours))));
        let aot = best_time(|| {
            (0..100).for_each(|_| ahead_of_time(black_box(&state), black_box(&mut theirs)))
        });
        let difference = (0..2 * TERMS).map(|k| (ours[k] - theirs[k]).abs()).fold(0.0, f64::max);
        json!({ "jit": jit / 100.0, "ahead": aot / 100.0, "difference": difference })
    })
}

/// Resident memory in kB after 500 and after 1500 compilations of models that all differ.
fn memory() -> Value {
    let compile = |range: std::ops::Range<usize>| {
        range.into_par_iter().for_each(|variant| {
            let term = |bit: usize| if variant >> bit & 1 == 1 { " + sin(x)" } else { " - x" };
            let rate =
                (0..11).fold("1".to_string(), |rate, bit| format!("({rate}{}) / 2", term(bit)));
            let model =
                Model::parse(&format!("state x  mode A {{ x' = {rate} }}  init A {{ x = 0 }}"))
                    .unwrap();
            hybc::simulate(&model, None, 1.0, &Options::default()).unwrap();
        });
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        status.lines().find_map(|line| {
            line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
        })
    };
    json!([compile(0..500), compile(500..1500)])
}

fn main() {
    let Some(path) = std::env::var_os("HYBC_CASES") else {
        return eprintln!("This benchmark is driven by scripts/benchmark.");
    };
    let cases: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let each = |name: &str, measure: fn(&Value) -> Value| {
        field::<Vec<Value>>(&cases, name).iter().map(measure).collect::<Vec<_>>()
    };
    let (trajectories, cycles) = (each("trajectories", trajectory), each("cycles", cycle));
    if std::env::var("QUICK").is_ok() {
        return println!("{}", json!({ "trajectories": trajectories, "cycles": cycles }));
    }
    println!(
        "{}",
        json!({ "trajectories": trajectories, "cycles": cycles, "step": step(), "memory": memory() })
    );
}
