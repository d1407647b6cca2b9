//! Times the lower bound against the synthesis that guides it, and shows the gap that is left.
//!
//! Run with `cargo bench --bench bound`, and name examples after `--` to choose among them.

use std::time::Instant;

use hybc::Model;

const EXAMPLES: [&str; 6] =
    ["thermostat", "inventory", "pulse_glide", "oil_pump", "two_rooms", "boost"];

/// The most memory that the process has held, where the system tells.
fn peak_megabytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? / 1024)
}

fn main() {
    let chosen: Vec<String> = std::env::args().collect();
    let is_chosen = |name: &&str| chosen.iter().any(|argument| argument == name);
    let runs_all = !EXAMPLES.iter().any(is_chosen);
    println!(
        "{:12} {:>12} {:>8} {:>8} {:>8} {:>7} {:>8}",
        "", "bound", "gap", "synth s", "bound s", "ratio", "peak MB"
    );
    for name in EXAMPLES.into_iter().filter(|name| runs_all || is_chosen(name)) {
        let path = format!("{}/examples/{name}.hyb", env!("CARGO_MANIFEST_DIR"));
        let model = Model::parse(&std::fs::read_to_string(path).unwrap()).unwrap();
        let started = Instant::now();
        let cycles = hybc::synthesize(&model, &Default::default()).unwrap().known_cycles();
        let searching = started.elapsed().as_secs_f64();
        let bound = hybc::bound(&model, &cycles, &Default::default()).unwrap();
        let proving = started.elapsed().as_secs_f64() - searching;
        let proven = bound.lower_bound.unwrap_or(f64::NAN);
        let best = cycles.iter().map(|cycle| cycle.cost).fold(f64::NAN, f64::min);
        println!(
            "{name:12} {proven:12.6e} {:7.3}% {searching:8.2} {proving:8.2} {:7.1} {:>8}",
            100.0 * (1.0 - proven / best),
            proving / searching,
            peak_megabytes().map_or("?".into(), |peak| peak.to_string()),
        );
    }
}
