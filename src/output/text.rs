//! Results for a person to read.

use std::fmt::Write;

use super::{tuning, uncertainty};
use crate::model::Model;
use crate::number::{count, modest_percent, percent, short, significant};
use crate::sim::{Behaviour, BehaviourKind, ClosedLoop, Cycle, Luck, Outcome, Simulation};
use crate::synth::Synthesis;
use crate::synth::{Stage, ValueEstimate};
use crate::values::abridged;

/// How many switches a listing shows.
pub const LISTED_SWITCHES: usize = 20;
const LISTED_BEHAVIOURS: usize = 10;

/// Appends a line; writing to a `String` cannot fail.
macro_rules! line {
    ($out:expr, $($argument:tt)*) => {{ let _ = writeln!($out, $($argument)*); }};
}

pub fn summary(model: &Model) -> String {
    let free = model.switches.iter().filter(|switch| !switch.is_given).count();
    let mut modes = count(
        (0..model.part_count()).map(|part| model.mode_count(part)).sum::<usize>(),
        "mode",
        "modes",
    );
    if model.has_parts() {
        modes += &format!(" in {}", count(model.parts.len(), "part", "parts"));
    }
    format!(
        "{}: {}, {}, {} and {}; no errors\n",
        model.name,
        count(model.shown_variables().len(), "variable", "variables"),
        modes,
        count(free, "free switch", "free switches"),
        count(model.switches.len() - free, "given one", "given ones"),
    )
}

/// Rows of cells in aligned columns, indented.
pub(super) fn table(out: &mut String, indent: usize, rows: &[[String; 3]]) {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let (first, second) = (width(0), width(1));
    for [a, b, c] in rows {
        line!(out, "{}", format!("{:indent$}{a:first$}  {b:second$}  {c}", "").trim_end());
    }
}

/// A switch as a logic file writes it, with its part named once.
fn arrow(from: &str, to: &str) -> String {
    format!("{from} -> {}", to.rsplit('.').next().unwrap_or(to))
}

pub fn simulation(model: &Model, simulation: &Simulation) -> String {
    let Simulation { start, end, counts, .. } = simulation;
    let mut rows = vec![[
        model.time_text(0.0),
        format!("start in {}", abridged(&start.mode)),
        start.state.to_string(),
    ]];
    for switch in simulation.switches.iter().take(LISTED_SWITCHES) {
        rows.push([
            model.time_text(switch.time),
            arrow(&switch.from, &switch.to),
            switch.state.to_string(),
        ]);
    }
    if let unlisted @ 1.. = counts.switches.saturating_sub(LISTED_SWITCHES as u64) {
        rows.push(["...".into(), format!("{unlisted} more"), String::new()]);
    }
    rows.push([
        model.time_text(end.time),
        format!("end in {}", abridged(&end.mode)),
        end.state.to_string(),
    ]);
    let mut out = String::new();
    table(&mut out, 0, &rows);
    let outcome = match simulation.outcome {
        Outcome::Ok => "ok",
        Outcome::Unsafe => "unsafe",
        Outcome::Zeno => "zeno",
        Outcome::Diverged => "diverged",
        Outcome::Stopped => "stopped",
    };
    line!(
        out,
        "\nOutcome: {outcome}, after {} and {}",
        count(counts.switches, "switch", "switches"),
        count(counts.steps, "step", "steps")
    );
    line!(out, "Meters: {}", end.meters);
    if model.is_random() && matches!(simulation.luck, Luck::Drawn(_)) {
        line!(
            out,
            "This is one run of an uncertain plant; --seed picks another, and `hybc eval` seeks the worst."
        );
    }
    out
}

fn cycle_switches(out: &mut String, model: &Model, cycle: &Cycle) {
    const LISTED: usize = 12;
    let row = |switch: &crate::sim::CycleSwitch| {
        let stay = format!(
            "after {}",
            model.time_text(significant(switch.dwell, 5).parse().unwrap_or(switch.dwell))
        );
        [arrow(&switch.from, &switch.to), stay, format!("at {}", switch.state)]
    };
    let mut rows: Vec<[String; 3]> = cycle.switches.iter().take(LISTED).map(row).collect();
    if let unlisted @ 1.. = cycle.switches.len().saturating_sub(LISTED) {
        rows.push([format!("and {unlisted} more"), String::new(), String::new()]);
    }
    table(out, 4, &rows);
}

/// What follows a cost and `±`.
fn error_text(model: &Model, uncertainty: f64) -> String {
    match uncertainty.is_finite() {
        true => significant(model.shown_cost(uncertainty), 2),
        false => "an unknown error".into(),
    }
}

fn cost_range(model: &Model, low: f64, high: f64) -> String {
    match () {
        _ if !low.is_finite() => "no finite cost".into(),
        _ if significant(low, 5) == significant(high, 5) => {
            format!("cost {}", model.cost_text(high))
        }
        _ => format!("cost {} to {}", short(model.shown_cost(low)), model.cost_text(high)),
    }
}

fn behaviour(out: &mut String, model: &Model, behaviour: &Behaviour) {
    let Behaviour { limit, start, .. } = behaviour;
    let cost = cost_range(model, behaviour.best_cost, limit.cost);
    let (period, mode) = (model.time_text(limit.period), abridged(&limit.mode));
    let what = match behaviour.kind {
        BehaviourKind::Rest if model.shown_variables().is_empty() => {
            format!("{cost}, resting in {mode}")
        }
        BehaviourKind::Rest => format!("{cost}, resting in {mode} at {}", limit.state),
        BehaviourKind::Point => format!("{cost}, approaching {} in {mode}", limit.state),
        BehaviourKind::Cycle if limit.switches.is_empty() => {
            format!("{cost}, a cycle of period {period} within {mode}")
        }
        BehaviourKind::Cycle if cost.contains(" to ") => {
            format!("{cost}, in cycles; the costliest has period {period}")
        }
        BehaviourKind::Cycle => format!("{cost}, a cycle of period {period}"),
        BehaviourKind::NoneFound if model.is_noisy() => format!(
            "running average {cost} ± {}, from runs to about time {}",
            error_text(model, behaviour.uncertainty.unwrap_or(f64::NAN)),
            model.time_text(significant(behaviour.horizon, 2).parse().unwrap_or(behaviour.horizon)),
        ),
        BehaviourKind::NoneFound => format!(
            "no repeating cycle by time {}; running average {cost} ± {}",
            model.time_text(behaviour.horizon),
            error_text(model, behaviour.uncertainty.unwrap_or(f64::NAN)),
        ),
        BehaviourKind::Failed => {
            format!("from {start}, {}", behaviour.message.as_deref().unwrap_or_default())
        }
    };
    line!(out, "  {}: {what}", count(behaviour.starts, "start", "starts"));
    cycle_switches(out, model, limit);
    if !behaviour.drifting.is_empty() {
        line!(
            out,
            "    not counting {}, which nothing reads and which drifts",
            behaviour.drifting.join(", ")
        );
    }
}

pub fn closed_loop(model: &Model, closed_loop: &ClosedLoop) -> String {
    let ClosedLoop { mean_cost, worst_cost, failures, behaviours, .. } = closed_loop;
    let mut out = String::new();
    let over = if *failures > 0 { " over the starts that did not fail" } else { "" };
    let mut mean = model.cost_text(*mean_cost);
    if let Some(error) = closed_loop.cost_error {
        mean += &format!(" ± {}", error_text(model, error));
    }
    match () {
        _ if !mean_cost.is_finite() => {
            line!(out, "Long-run cost: none that is finite from every start")
        }
        _ if short(*mean_cost) == short(*worst_cost) => {
            line!(out, "Long-run cost: {mean}{over}")
        }
        _ => line!(out, "Long-run cost: mean {mean}, worst {}{over}", model.cost_text(*worst_cost)),
    }
    behaviours.iter().take(LISTED_BEHAVIOURS).for_each(|each| behaviour(&mut out, model, each));
    if let Some(rest @ [_, ..]) = behaviours.get(LISTED_BEHAVIOURS..) {
        let starts: usize = rest.iter().map(|behaviour| behaviour.starts).sum();
        line!(
            out,
            "  {} in {} more ways; --json lists them",
            count(starts, "start ends", "starts end"),
            rest.len()
        );
    }
    out + &safety(model, closed_loop)
}

/// Which runs were tried, how many failed, and how strong that evidence is.
pub fn safety(model: &Model, closed_loop: &ClosedLoop) -> String {
    let mut out = String::new();
    let samples = closed_loop.samples - closed_loop.sought;
    let failures = closed_loop.failures - closed_loop.sought;
    let failed = if failures == 0 { "none".into() } else { failures.to_string() };
    let tried = match closed_loop.random_samples {
        0 if samples == 1 => "the one start".into(),
        0 if closed_loop.caveats.iter().any(|it| it.code == "few-starts") => {
            format!("{samples} starts")
        }
        0 => format!("all {samples} starts"),
        random => format!(
            "{samples} starts ({random} random, {})",
            count(samples - random, "corner", "corners")
        ),
    };
    match (failures, closed_loop.sought) {
        (0, 1..) => {
            line!(out, "\nSimulated in closed loop from {tried}, which missed the failure.")
        }
        _ => line!(out, "\nSimulated in closed loop from {tried}: {failed} failed."),
    }
    if closed_loop.worst_case.as_ref().is_some_and(|search| search.runs > 0) {
        uncertainty::worst_case(closed_loop).iter().for_each(|sentence| line!(out, "{sentence}"));
        if closed_loop.failures == 0 {
            line!(out, "That is evidence, not proof: a search can miss a narrow way to fail.");
        }
    } else if closed_loop.sought > 0 {
        line!(out, "A search found a further start that fails.");
    } else if closed_loop.random_samples > 0 && failures < samples {
        let bound = percent(closed_loop.failure_bound);
        let all = if model.is_noisy() { "runs this long" } else { "all starts" };
        line!(
            out,
            "That is evidence, not proof: at 95% confidence, at most {bound} of {all} fail."
        );
    }
    out
}

/// What a safe logic was compared with, and how far that can be trusted.
fn comparison(out: &mut String, model: &Model, synthesis: &Synthesis) {
    if let Some(shortest) = synthesis.alternatives.last() {
        let (cost, best) = (shortest.cost, synthesis.closed_loop.mean_cost);
        let drawback = match (cost - best) / best.abs().max(f64::MIN_POSITIVE) {
            excess @ 1e-4.. => {
                format!("which is {} more", modest_percent(excess).unwrap_or("far".into()))
            }
            _ => "which is about the same in the model as written".into(),
        };
        line!(
            out,
            "A simpler logic costs {}, {drawback}; --json lists it, and --simple seeks others.",
            model.cost_text(cost)
        );
    }
    match synthesis.gap {
        Some(gap @ ..0.005) => {
            line!(
                out,
                "Every start costs within {} of the best cycle found for it.",
                percent(gap.max(1e-5))
            )
        }
        Some(gap @ ..10.0) => {
            line!(out, "Some starts cost up to {} more than the best cycle found.", percent(gap))
        }
        Some(_) => line!(out, "Some starts cost far more than the best cycle found."),
        None if model.switches.iter().all(|switch| switch.is_given) => return,
        None => {
            let calm = synthesis
                .cycles
                .iter()
                .filter(|_| synthesis.closed_loop.worst_case.is_some() && !synthesis.clocks_frozen);
            if let [best] = calm.collect::<Vec<_>>()[..] {
                line!(
                    out,
                    "{}",
                    uncertainty::price(
                        model,
                        &synthesis.closed_loop,
                        "the best cycle found",
                        best.cost
                    )
                );
            }
            if synthesis.closed_loop.worst_case.is_some() {
                return line!(
                    out,
                    "The best cost under uncertainty is not known, so a cheaper logic may exist; --depth 1 searches again."
                );
            }
            return line!(
                out,
                "No best cycle is known to compare it with, so a cheaper logic may well exist."
            );
        }
    }
    match &synthesis.value_function {
        Some(ValueEstimate { cost, grid }) => {
            let grid = grid.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ");
            let rough = |cost: f64| model.cost_text(significant(cost, 3).parse().unwrap_or(cost));
            let estimate = cost.map(|cost| format!(", which estimates {}", rough(cost)));
            line!(
                out,
                "Cycles were sought over all states, by a value function on {grid} nodes{}.",
                estimate.unwrap_or_default()
            );
            line!(
                out,
                "A grid can miss a cheaper logic; --certify proves how much one could save."
            );
        }
        None => line!(
            out,
            "That search is local, and can miss a cheaper cycle; --certify proves how much one could save."
        ),
    }
}

/// Each stage of a synthesis, with its time and what it found.
pub fn stages(synthesis: &Synthesis) -> String {
    let row = |stage: &Stage| {
        [
            stage.name.into(),
            format!("{:6.3} s", stage.duration.as_secs_f64()),
            stage.finding.clone(),
        ]
    };
    let mut out = String::new();
    table(&mut out, 0, &synthesis.stages.iter().map(row).collect::<Vec<_>>());
    out
}

pub fn synthesis(model: &Model, synthesis: &Synthesis) -> String {
    let mut out = String::new();
    if !synthesis.is_ok() {
        line!(out, "# NOT SAFE TO USE: the closest logic found, which fails from some starts.");
    } else if !synthesis.complete {
        line!(out, "# The best logic so far: the search was stopped early.");
    }
    line!(out, "{}", synthesis.logic.text());
    out.extend(synthesis.tuning.iter().map(|it| tuning::numbers(&it.numbers)));
    out += &closed_loop(model, &synthesis.closed_loop);
    if synthesis.is_ok() {
        out.extend(synthesis.tolerance.iter().map(|it| uncertainty::tolerance(model, it)));
        match &synthesis.tuning {
            Some(tuned) => out += &tuning::saving(model, tuned, &synthesis.closed_loop),
            None => comparison(&mut out, model, synthesis),
        }
    } else if let Some(cycle) = synthesis.cycles.first() {
        let clocks = if synthesis.clocks_frozen { " with the clocks held still" } else { "" };
        line!(out, "\nThe best cycle found{clocks} costs {}:", model.cost_text(cycle.cost));
        cycle_switches(&mut out, model, cycle);
    }
    if let Some(guarantee) = &synthesis.guarantee {
        line!(
            out,
            "\nFrom {} samples, at {} confidence, a trajectory departs from the optimal one with a chance of\nat most m·ε = {} × {} = {}, provided that:",
            guarantee.samples,
            format_args!("{}%", short(100.0 * (1.0 - guarantee.delta))),
            guarantee.guards,
            short(guarantee.epsilon),
            short(guarantee.error_bound),
        );
        for assumption in &guarantee.assumptions {
            let held = assumption
                .held
                .map_or("cannot be checked", |held| if held { "held" } else { "DID NOT HOLD" });
            line!(out, "  {} ({held})", assumption.statement);
        }
    }
    out
}
