//! Puts a synthesis into words: what was found, what falls short, and what might help.

use super::joint::Finding;
use super::orbit::{Catalog, Orbit, is_free_switching};
use super::problem::Problem;
use super::reach::{can_survive, is_doomed, second_choice};
use super::search::{Entry, Measured};
use super::settings::{GRID_ERROR, NOTABLE_GAP, SIMPLE_EXCESS};
use super::survey::Survey;
use super::{Learner, Synthesis, ValueEstimate};
use crate::diagnostic::{Diagnostic, Diagnostics, quoted_list};
use crate::ir::Node;
use crate::model::{Model, VariableKind};
use crate::number::{count, percent};
use crate::sim::{Behaviour, BehaviourKind, Cycle, Start, Trial};
use crate::sorting::Sort;
use crate::values::{Labels, abridged};

pub fn conclude(
    model: &Model,
    survey: &Survey,
    best: Entry<Finding>,
    estimate: Option<ValueEstimate>,
) -> Synthesis {
    let Entry { candidate: Finding { candidate, warnings, guarantee }, measured, .. } = best;
    let catalog = &survey.catalog;
    let (problem, mut diagnostics) = (catalog.problem, Diagnostics::default());
    diagnostics.extend(warnings);
    let has_choice = model.switches.iter().any(|switch| !switch.is_given);
    diagnostics.extend((!has_choice).then(nothing_to_choose));
    // The calm plant's cycles say little about one that is uncertain.
    let is_comparable = has_choice && survey.is_trusted() && !problem.model.is_uncertain();
    let largest = catalog
        .scenarios
        .iter()
        .flat_map(|scenario| scenario.orbits.iter().take(2))
        .map(|orbit| orbit.size);
    let largest_size = largest.filter(|size| size.is_finite()).fold(0.0, f64::max);
    let floor = 1e-6 * largest_size;
    // A grid that is far dearer than a real logic has not understood the plant.
    let cost = measured.closed_loop.mean_cost;
    let estimate = estimate
        .filter(|estimate| estimate.cost.is_none_or(|rough| rough < cost + 0.5 * largest_size));
    let regret = |trial: &Trial| {
        let best = catalog.best_for(&trial.start).filter(|_| is_comparable)?;
        let regret = (trial.run.cost - best.cost) / best.size.max(floor).max(f64::MIN_POSITIVE);
        Some(regret).filter(|regret| regret.is_finite())
    };
    let mut regrets: Vec<(&Trial, f64)> =
        measured.evidence.with_outlier().filter_map(|t| Some((t, regret(t)?))).collect();
    regrets.order_by(|a, b| b.1.total_cmp(&a.1));
    let short = &regrets[..regrets.partition_point(|entry| entry.1 > NOTABLE_GAP)];
    let fallback = short.first().and_then(|worst| second_choice(catalog, &worst.0.start));

    let frozen =
        survey.frozen.as_ref().filter(|_| survey.leans_on_frozen()).map(|frozen| &frozen.1[..]);
    let (cycles, is_frozen) = cycles(model, catalog, frozen, &measured, fallback.as_ref());
    let verdict = Verdict { model, catalog, measured: &measured };
    let is_uncertain = problem.model.is_uncertain() && measured.closed_loop.failures > 0;
    let blame = is_uncertain.then(|| super::blame::blame(model, &measured.logic, problem));
    // A search that was cut short is no ground for blaming the plant.
    match blame.flatten().filter(|_| !problem.watch.was_cut_short()) {
        Some(blame) => diagnostics.push(blame),
        None => diagnostics
            .extend(verdict.no_cycle(frozen.is_some()).into_iter().chain(verdict.unsaved())),
    }
    diagnostics.extend(match short.first() {
        // The user has asked to pay a little for a short logic.
        Some(&(_, regret)) if problem.options.simple && regret < NOTABLE_GAP + SIMPLE_EXCESS => {
            None
        }
        Some(&(trial, regret)) => {
            Some(verdict.falls_short(trial, regret, short.len(), fallback.is_some()))
        }
        None => estimate
            .as_ref()
            .filter(|_| is_comparable)
            .and_then(|estimate| verdict.better_exists(estimate.cost?)),
    });
    diagnostics.extend(verdict.no_optimum());
    if catalog.is_cut_off() {
        let message = "the best cycle has more switches than the search can compare, so the guards were only tuned in closed loop, and may not be the best";
        diagnostics.push(
            Diagnostic::warning("long-cycle", message)
                .hint("other values of --seed show how much the cost varies"),
        );
    }
    if problem.options.margin.is_some()
        && measured.closed_loop.is_ok()
        && !candidate.score.is_safe()
    {
        diagnostics.push(margin_not_kept());
    }
    let complete = !problem.watch.was_cut_short();
    diagnostics.extend((!complete).then(cut_short));
    Synthesis {
        clocks_frozen: frozen.is_some() && is_frozen,
        cycles,
        gap: regrets.first().map(|worst| worst.1.max(0.0)),
        tolerance: None,
        proposer: candidate.proposer,
        logic: measured.logic,
        closed_loop: measured.closed_loop,
        complete,
        guarantee,
        value_function: estimate,
        alternatives: Vec::new(),
        tuning: None,
        stages: Vec::new(),
        diagnostics,
    }
}

/// For a logic that was found without a survey of the best cycles.
pub fn uncompared(
    model: &Model,
    problem: &Problem,
    measured: Measured,
    proposer: &'static str,
    if_unsafe: &str,
) -> Synthesis {
    let Measured { logic, evidence, closed_loop } = measured;
    let (mut diagnostics, complete) = (Diagnostics::default(), !problem.watch.was_cut_short());
    diagnostics.extend(model.switches.iter().all(|switch| switch.is_given).then(nothing_to_choose));
    if let Some(example) = evidence.trials.iter().find(|trial| trial.has_failed()) {
        // A sketch may fail for want of a rule, however small the uncertainty is.
        let is_blamed =
            problem.model.is_uncertain() && complete && proposer != super::sketch::SKETCH;
        let blame = is_blamed.then(|| super::blame::blame(model, &logic, problem)).flatten();
        let hint = match is_doomed(problem, &example.start) {
            true => "that start breaks a requirement from the outset: narrow `init`",
            false if !complete => "the search was stopped early, and may find one with more time",
            false => if_unsafe,
        };
        diagnostics.push(
            blame.unwrap_or_else(|| no_safe_logic(model, &evidence.trials, example).hint(hint)),
        );
    }
    diagnostics.extend((!complete).then(cut_short));
    let is_settled = |each: &&Behaviour| {
        each.kind <= BehaviourKind::Cycle
            && each.limit.cost.is_finite()
            && closed_loop.worst_case.is_none()
    };
    Synthesis {
        cycles: Vec::from_iter(
            closed_loop.behaviours.iter().find(is_settled).map(|it| it.limit.clone()),
        ),
        logic,
        closed_loop,
        clocks_frozen: false,
        gap: None,
        tolerance: None,
        complete,
        guarantee: None,
        proposer,
        value_function: None,
        alternatives: Vec::new(),
        tuning: None,
        stages: Vec::new(),
        diagnostics,
    }
}

/// The cycles to report, cheapest first, and whether they are frozen ones.
fn cycles(
    model: &Model,
    catalog: &Catalog,
    frozen: Option<&[Orbit]>,
    measured: &Measured,
    fallback: Option<&Orbit>,
) -> (Vec<Cycle>, bool) {
    let is_clocked = !catalog.problem.scales.clocks.is_empty();
    let behaviours = measured.closed_loop.behaviours.iter();
    let settled =
        behaviours.filter(|each| each.kind <= BehaviourKind::Cycle && each.limit.cost.is_finite());
    let mut best: Vec<&Orbit> =
        catalog.surveyed().iter().filter_map(|scenario| scenario.best()).collect();
    if let Some(fallback) = fallback {
        // A cycle that no start can reach does not count.
        let is_reached = |orbit: &&Orbit| {
            measured
                .evidence
                .trials
                .iter()
                .any(|trial| trial.run.cost <= orbit.cost + NOTABLE_GAP * orbit.size)
        };
        best.retain(is_reached);
        best.push(fallback);
    }
    let least =
        best.iter().map(|orbit| orbit.cost - 1e-4 * orbit.size).fold(f64::INFINITY, f64::min);
    let mut cycles: Vec<Cycle> = settled
        .filter(|each| each.limit.cost < least && !model.is_random())
        .map(|each| each.limit.clone())
        .collect();
    let is_beaten = !cycles.is_empty() && catalog.scenarios.len() <= 1;
    if !is_beaten && frozen.is_none() {
        cycles.extend(best.iter().map(|orbit| orbit.to_cycle(model, is_clocked)));
    }
    let is_frozen = cycles.is_empty();
    if is_frozen {
        cycles.extend(frozen.into_iter().flatten().map(|orbit| orbit.to_cycle(model, false)));
    }
    cycles.order_by(|a, b| a.cost.total_cmp(&b.cost));
    cycles.dedup_by(|a, b| is_frozen && (a.cost - b.cost).abs() <= 1e-3 * b.cost.abs());
    (cycles, is_frozen)
}

struct Verdict<'a> {
    model: &'a Model,
    catalog: &'a Catalog<'a>,
    measured: &'a Measured,
}

impl Verdict<'_> {
    fn place(&self, trial: &Trial) -> String {
        Labels::variables(self.model).with(&trial.start.state).to_string()
    }

    fn hidden_variables(&self) -> Vec<&str> {
        let (model, scales) = (self.model, &self.catalog.problem.scales);
        let matters = scales
            .moving
            .iter()
            .chain(&scales.constant)
            .copied()
            .chain(scales.clocks.iter().map(|clock| clock.0));
        let names = matters
            .filter(|&slot| slot < model.shown_variables().len())
            .map(|slot| model.variables[slot].name.as_str());
        names.filter(|name| model.observed.iter().all(|observed| observed.name != *name)).collect()
    }

    fn observe_hint(&self) -> String {
        match self.hidden_variables() {
            hidden if hidden.is_empty() => {
                "name a telling quantity with `let`, and add it or `dwell` to `observe`".into()
            }
            hidden => format!(
                "the guards cannot read {}; add to `observe` what can be measured",
                quoted_list(hidden)
            ),
        }
    }

    /// Why the plant has no behaviour worth aiming at, if it has none.
    fn no_cycle(&self, has_frozen: bool) -> Option<Diagnostic> {
        let (problem, scenarios) = (self.catalog.problem, &self.catalog.scenarios);
        if self.measured.closed_loop.is_ok() || has_frozen || self.catalog.has_cycle() {
            return None;
        }
        let model = problem.model;
        let closest = scenarios
            .iter()
            .filter_map(|scenario| scenario.orbits.first())
            .find(|orbit| orbit.cost.is_finite());
        let is_reward = |meter: &usize| {
            problem.objective.ratios.iter().any(|ratio| ratio.denominator[*meter] != 0.0)
        };
        let rewards: Vec<usize> = (0..model.meters.len() - 1).filter(is_reward).collect();
        let broken = closest.and_then(|orbit| orbit.tightest).filter(|tightest| tightest.2 < -1e-6);
        let is_all_safe = self.measured.closed_loop.failures == 0;
        if !rewards.is_empty() && (closest.is_none() || (is_all_safe && broken.is_none())) {
            let is_unwritten = |&meter: &usize| {
                model.modes.iter().all(|mode| mode.meter_rates[meter] == Node::ZERO)
                    && model
                        .switches
                        .iter()
                        .all(|switch| switch.charges.iter().all(|charge| charge.0 != meter))
            };
            let unwritten: Vec<usize> = rewards.iter().copied().filter(is_unwritten).collect();
            let blamed = if unwritten.is_empty() { &rewards } else { &unwritten };
            let names = quoted_list(blamed.iter().map(|&meter| model.meters[meter].name.as_str()));
            let message = format!(
                "the reward {names} never grows in any lasting behaviour that was found, so the cost per reward is undefined"
            );
            let hint = if unwritten.is_empty() {
                "check the sign of its rate, and that its modes can be reached"
            } else {
                "give it a rate in some mode, or add to it at a switch"
            };
            return Some(Diagnostic::error("no-reward", message).hint(hint));
        }
        let cause = match broken {
            Some((mode, index, _)) => {
                let requirement =
                    model.requirements.iter().chain(&model.modes[mode].requirements).nth(index)?;
                format!("the closest breaks {}", requirement.site)
            }
            None => {
                "no sequence of modes that was tried brings the state back to where it began while meeting every limit and `within`".into()
            }
        };
        let error = Diagnostic::error(
            "no-safe-behaviour",
            format!("the search found no safe behaviour that can go on for ever: {cause}"),
        );
        Some(error.hint("that does not prove that there is none; check that the modes can move each state both ways within its limits, and that `within` allows it; --depth and --max-switches search further"))
    }

    fn unsaved(&self) -> Option<Diagnostic> {
        let (problem, trials) = (self.catalog.problem, &self.measured.evidence.trials);
        let failed: Vec<&Trial> = trials.iter().filter(|trial| trial.has_failed()).collect();
        let is_saveable = |trial: &&&Trial| can_survive(self.catalog, &trial.start);
        let saveable = failed.iter().step_by(failed.len().div_ceil(8).max(1)).find(is_saveable);
        let example = saveable.or(failed.first())?;
        let hint = match saveable {
            Some(_) => format!("some switching does keep that start safe: {}", self.observe_hint()),
            None if is_doomed(problem, &example.start) => "that start breaks a requirement from the outset: narrow `init`".into(),
            None => "no switching that was tried keeps that start safe, though some other may: try --depth 1, narrow `init`, or relax the requirement".into(),
        };
        Some(no_safe_logic(self.model, trials, example).hint(hint))
    }

    fn falls_short(
        &self,
        worst: &Trial,
        regret: f64,
        how_many: usize,
        is_unreachable: bool,
    ) -> Diagnostic {
        let best = self.catalog.best_for(&worst.start).map_or(f64::NAN, |orbit| orbit.cost);
        let message = format!(
            "from {} the logic costs {} than the best cycle: {} against {}, from {}",
            count(how_many, "start", "starts"),
            if regret < 10.0 {
                format!("up to {} more", percent(regret))
            } else {
                "far more".into()
            },
            self.model.cost_text(worst.run.cost),
            self.model.cost_text(best),
            self.place(worst),
        );
        let options = self.catalog.problem.options;
        let hint = match () {
            _ if is_unreachable => "no safe way from there to that cycle was found; a wider limit or another mode might open one".into(),
            _ if self.catalog.problem.watch.was_cut_short() => "a longer search may close the gap".into(),
            _ if options.learner == Learner::Perceptron => "the default learner is not limited to one halfspace per switch".into(),
            _ if options.run.sample_time_of(self.model).is_some() => "a shorter sample time, or --depth 1, may narrow the gap".into(),
            _ => self.observe_hint(),
        };
        Diagnostic::warning(
            if is_unreachable { "unreachable-cycle" } else { "falls-short" },
            message,
        )
        .hint(hint)
    }

    fn better_exists(&self, estimate: f64) -> Option<Diagnostic> {
        let (run, size) =
            (&self.measured.closed_loop, self.catalog.scenarios.first()?.best()?.size);
        (run.is_ok() && run.mean_cost > estimate + GRID_ERROR * size).then(|| {
            let message = format!(
                "a value function over all states suggests that some logic costs about {}, against {} for this one",
                self.model.cost_text(estimate),
                self.model.cost_text(run.mean_cost),
            );
            Diagnostic::warning("better-exists", message).hint("--depth 1 searches harder, and --certify bounds what could be saved")
        })
    }

    fn no_optimum(&self) -> Option<Diagnostic> {
        let problem = self.catalog.problem;
        let best = || self.catalog.surveyed().iter().filter_map(|scenario| scenario.best());
        let is_far = |orbit: &Orbit| {
            let is_far = |&slot: &usize| {
                (orbit.legs[0].end[slot] - self.model.init_hull(slot).0).abs()
                    > 1e5 * problem.scales.spans[slot]
            };
            problem.scales.moving.iter().any(is_far)
        };
        if best().any(is_far) {
            let warning = Diagnostic::warning(
                "no-optimum",
                "the cost seems to fall without end as the state runs away, so there is no best logic",
            );
            return Some(warning.hint("give the states ranges, as in `state x in 0..10`"));
        }
        let is_clocked = !problem.scales.clocks.is_empty();
        let orbit = best().find(|orbit| {
            orbit.is_at_floor || (is_clocked && is_free_switching(problem, &orbit.walk()))
        })?;
        Some(free_switching(self.model, orbit.walk()[0]))
    }
}

pub fn free_switching(model: &Model, switch: usize) -> Diagnostic {
    let switch = model.switch_name(switch);
    let message = "free switching has no optimum: switching costs nothing, so switching more often can always do as well or better";
    let hint = format!(
        "add a switch cost, as in `switch {switch} {{ wear += 0.1 }}`, or a minimum dwell, as in `switch {switch} within dwell >= 1`"
    );
    Diagnostic::warning("free-switching", message).hint(hint)
}

pub fn margin_not_kept() -> Diagnostic {
    let message = "from some starts the logic comes closer to a limit than the margin allows";
    let hint = "ask for a smaller margin, or move `init` away from the limits";
    Diagnostic::warning("margin-not-kept", message).hint(hint)
}

fn nothing_to_choose() -> Diagnostic {
    let message = "the model has no free switch, so there is no logic to find";
    Diagnostic::warning("nothing-to-choose", message).hint("a switch with no `when` is free")
}

fn cut_short() -> Diagnostic {
    let message =
        "the search was stopped early: this is the best logic so far, simulated as printed";
    Diagnostic::warning("cut-short", message)
}

fn no_safe_logic(model: &Model, trials: &[Trial], example: &Trial) -> Diagnostic {
    let message = format!(
        "found no logic that is safe from every start: this one fails from {} of {}, such as {}",
        trials.iter().filter(|trial| trial.has_failed()).count(),
        count(trials.len(), "start", "starts"),
        Labels::variables(model).with(&example.start.state),
    );
    Diagnostic::error("no-safe-logic", message)
}

/// For a logic that stays in `mode` while the plant runs away from `start`.
pub fn dead_end(model: &Model, start: &Start, mode: usize) -> Diagnostic {
    let is_shown = |&slot: &usize| {
        matches!(
            model.variables[slot].kind,
            VariableKind::State { .. } | VariableKind::Clock { .. }
        )
    };
    let slots = Vec::from_iter((0..model.variables.len()).filter(is_shown));
    let values = Vec::from_iter(slots.iter().map(|&slot| start.state[slot]));
    let message = format!(
        "after an upset to {} in {}, the logic stays in {} while the plant runs far past a limit, although another mode would turn it back",
        Labels::some_variables(model, &slots).with(&values),
        abridged(&model.modes[start.mode].name),
        abridged(&model.modes[mode].name),
    );
    Diagnostic::warning("dead-end", message).hint(
        "no start from `init` was seen to get there; add to `observe`, try another --seed, or give the model a switch with `when` for that case",
    )
}
