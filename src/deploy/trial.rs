//! Tries and proves the closed loop as it is exported, and finds the longest tick that it bears.

use super::controller::Controller;
use super::given::{Taker, is_entered};
use super::names::targets;
use super::rules::Rule;
use super::wiring::{Extreme, closed_loop};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::model::{Ends, Logic, Model, Objective};
use crate::number::rounded_down;
use crate::sim::scales::Scales;
use crate::sim::{ClosedLoop, Options, Pace, Plant, Setup, evaluate, guard_windows};
use crate::verify::{Verdict, Verification, VerifyOptions, is_soon_refuted, verify};

/// Random starts from which a controller is tried; `hybc eval` tries more.
const STARTS: usize = 20;
/// The shortest and the longest tick that are considered, as shares of a cycle. A logic that needs a
/// shorter one runs so close to a limit that no real sensor could keep it there.
const TICKS: (f64, f64) = (1e-3, 0.25);
/// The starts seldom include the worst phase of the ticks, so the longest tick that they bear is cut by
/// this factor; and by the second one whenever a thorough trial fails, or a proof lacks room.
const BACK_OFF: (f64, f64) = (0.9, 0.7);

/// The shares of the longest tick that are tried too, where no proof covers them.
const SHORTER_TICKS: [f64; 4] = [0.93, 0.85, 0.73, 0.6];

/// What was found out about a controller.
pub struct Findings {
    /// The tick at which it was tried. Without one, the logic was tried as the model has it.
    pub tick: Option<f64>,
    /// The longest time between two ticks that it may be given, if anything limits that.
    pub longest_tick: Option<f64>,
    pub trial: ClosedLoop,
    /// The verdict of a brief proof, or why none can cover the controller.
    pub proof: Result<Verification, &'static str>,
    /// Present if it is a brief guard that sets the longest tick.
    pub warning: Option<Diagnostic>,
}

impl Findings {
    fn new(
        tick: Option<f64>,
        trial: ClosedLoop,
        proof: Result<Verification, &'static str>,
    ) -> Findings {
        Findings { tick, longest_tick: None, trial, proof, warning: None }
    }

    fn verdict(&self) -> Verdict {
        self.proof.as_ref().map_or(Verdict::Unknown, |it| it.verdict)
    }

    pub fn is_safe(&self) -> bool {
        self.trial.failures == 0 && self.verdict() != Verdict::Violated
    }
}

pub struct Trial<'a> {
    controller: &'a Controller<'a>,
    options: Options,
    /// About how long a part takes to come back to a mode.
    pub cycle: f64,
}

impl<'a> Trial<'a> {
    pub fn new(controller: &'a Controller<'a>, options: &Options) -> Trial<'a> {
        let (model, logic) = (controller.model, Some(controller.logic));
        let setup = Setup { logic, backend: options.backend, ..Setup::default() };
        let plant = Plant::new(model, setup);
        let stay = Pace::of(&plant, None, &Scales::new(&plant)).stay * model.part_count() as f64;
        Trial {
            controller,
            options: Options { samples: STARTS, ..options.clone() },
            cycle: 2.0 * stay,
        }
    }

    /// The inner error is the bad news that the logic bears no sampling.
    pub fn run(&self) -> Result<Result<Findings, Diagnostic>, Diagnostics> {
        let Controller { model, logic, takers, sample_time, .. } = self.controller;
        let (window, warning) = self.briefest_guard()?.unzip();
        let at_most = window.unwrap_or(f64::INFINITY).min(takers.longest_tick);
        let has_limits = model.all_requirements().next().is_some();
        let sampled = match *sample_time {
            Some(tick) => Some(self.at(tick)?),
            None if has_limits => self.at_longest_tick(at_most)?,
            None => None,
        };
        let mut findings = match sampled {
            Some(findings) => findings,
            None => match self.simulate(model, logic, None)? {
                ideal if has_limits && ideal.failures == 0 => {
                    return Ok(Err(self.bears_no_sampling()));
                }
                ideal => Findings::new(None, ideal, Err("it has no sample time")),
            },
        };
        let found = findings.tick.filter(|_| sample_time.is_none());
        findings.longest_tick = found.or(at_most.is_finite().then_some(at_most));
        findings.warning =
            warning.filter(|_| sample_time.is_none() && findings.longest_tick == window);
        Ok(Ok(findings))
    }

    fn options_at(&self, tick: Option<f64>) -> Options {
        Options { sample_time: tick, ..self.options.clone() }
    }

    fn simulate(
        &self,
        model: &Model,
        logic: &Logic,
        tick: Option<f64>,
    ) -> Result<ClosedLoop, Diagnostics> {
        let objective = Some(model.objective.clone().unwrap_or_else(Objective::none));
        evaluate(&Model { objective, ..model.clone() }, Some(logic), &self.options_at(tick))
    }

    /// The late one comes first.
    fn loops(&self, tick: f64) -> Vec<(Model, Logic)> {
        let has_choice =
            self.controller.is_delayed || self.controller.takers.of.contains(&Taker::Either);
        let extremes = [Extreme::Late].into_iter().chain(has_choice.then_some(Extreme::Early));
        extremes.map(|extreme| closed_loop(self.controller, tick, extreme)).collect()
    }

    fn at(&self, tick: f64) -> Result<Findings, Diagnostics> {
        let loops = self.loops(tick);
        let mut trials = Vec::new();
        for (model, logic) in &loops {
            trials.push(self.simulate(model, logic, Some(tick))?);
        }
        let trial = trials.swap_remove(trials.iter().position(|it| !it.is_ok()).unwrap_or(0));
        let proof = match self.beyond_proof() {
            _ if trial.failures > 0 => Err("a run fails"),
            Some(why) => Err(why),
            None => {
                let run = self.options_at(Some(tick));
                let options = VerifyOptions { run, is_brief: true, ..Default::default() };
                Ok(verify(&loops[0].0, Some(&loops[0].1), &options)?)
            }
        };
        Ok(Findings::new(Some(tick), trial, proof))
    }

    /// A proof at one tick holds for all shorter ones, since it allows the ticks any phase.
    fn at_longest_tick(&self, at_most: f64) -> Result<Option<Findings>, Diagnostics> {
        let longest = at_most.min(TICKS.1 * self.cycle);
        let shortest = longest.min(TICKS.0 * self.cycle);
        let Some(borne) = self.longest_borne(shortest, longest)? else { return Ok(None) };
        let mut tick = rounded_down(if borne < longest { BACK_OFF.0 * borne } else { borne }, 2);
        let mut unproven = None;
        while tick >= rounded_down(BACK_OFF.0 * shortest, 2) {
            let found = self.at(tick)?;
            let lacks_room = found.proof.as_ref().is_ok_and(|it| it.lacks_room);
            match unproven {
                _ if !found.is_safe() => unproven = None,
                _ if found.verdict() != Verdict::Proved && self.fails_below(tick)? => {
                    unproven = None
                }
                None if lacks_room => unproven = Some(found),
                Some(_) if found.verdict() != Verdict::Proved => break,
                _ => return Ok(Some(found)),
            }
            tick = rounded_down(BACK_OFF.1 * tick, 2);
        }
        Ok(unproven)
    }

    fn fails_soon(&self, tick: f64) -> Result<bool, Diagnostics> {
        let mut fails = false;
        for (model, logic) in self.loops(tick) {
            fails = fails || is_soon_refuted(&model, &logic, &self.options_at(Some(tick)))?;
        }
        Ok(fails)
    }

    /// Whether a somewhat shorter tick fails. The worst is one that a timer outlasts by a hair.
    fn fails_below(&self, tick: f64) -> Result<bool, Diagnostics> {
        let just_short = |wait: f64| (1.0 - 1e-3) * wait / (wait / tick).ceil();
        let timed = self.controller.waits().into_iter().map(just_short);
        for shorter in timed.chain(SHORTER_TICKS.map(|share| share * tick)) {
            if self.fails_soon(shorter)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// By quick simulations. It climbs from the shortest, since a long tick can be safe by luck.
    fn longest_borne(&self, shortest: f64, longest: f64) -> Result<Option<f64>, Diagnostics> {
        let (mut borne, mut tick, mut factor) = (None, shortest, 2.0f64);
        while factor > 1.05 && borne != Some(longest) {
            let fails = self.fails_soon(tick)?;
            borne = if fails { borne } else { Some(tick) };
            factor = if fails || factor < 2.0 { factor.sqrt() } else { factor };
            let Some(borne) = borne else { break };
            tick = longest.min(factor * borne);
        }
        Ok(borne)
    }

    /// Why a proof of the closed loop as a model would not cover every timing of the controller.
    fn beyond_proof(&self) -> Option<&'static str> {
        let controller = self.controller;
        let own = || controller.own_switches();
        let is_taken = |it: &&Rule| controller.takers.of[it.index] != Taker::Plant;
        let races = |ends: Ends| {
            let mut taken = controller.rules.iter().filter(is_taken).map(|it| it.switch.ends());
            is_entered(ends, own())
                || taken.any(|it| it != ends && Ends { to: ends.to, ..it } == ends)
        };
        match () {
            _ if !controller.gaps.is_empty() => {
                Some("a tick sees an `==` only as a change of sign")
            }
            _ if controller.is_delayed && own().any(races) => {
                Some("the plant can switch by itself while an output is on its way")
            }
            _ => None,
        }
    }

    /// Refuses a guard that comes and goes between ticks, or else says how short a tick must be, and why.
    fn briefest_guard(&self) -> Result<Option<(f64, Diagnostic)>, Diagnostics> {
        let Controller { model, logic, graph, levels, rules, .. } = self.controller;
        let windows = guard_windows(model, logic, (graph, levels), &self.options);
        let guards = rules.iter().filter_map(|rule| Some((windows[rule.guard?], rule)));
        let briefest = guards.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|it| it.0.is_finite());
        let Some((window, rule)) = briefest else { return Ok(None) };
        let (window, tick) = (rounded_down(window, 2), self.controller.sample_time);
        let lasts = match window {
            0.0 => "an instant".into(),
            _ => format!("as little as {}", model.time_text(window)),
        };
        let message = format!("`{}` holds for {lasts}, so a tick can miss it", rule.text);
        let widen = "widen the guard, or synthesize it with --sample-time";
        if window <= 0.0 || tick.is_some_and(|dt| dt > window) {
            let hint = if window > 0.0 { format!("sample faster, {widen}") } else { widen.into() };
            return Err(Diagnostic::error("missed-guard", message).hint(hint).into());
        }
        let hint = "keep dt below that; --sample-time DT checks it, and tries the controller";
        Ok(Some((window, Diagnostic::warning("brief-guard", message).hint(hint))))
    }

    fn bears_no_sampling(&self) -> Diagnostic {
        let model = self.controller.model;
        let message = format!(
            "the logic runs so close to a limit that it fails if it is read only every {}, a thousandth of its cycle",
            model.time_text(rounded_down(TICKS.0 * self.cycle, 2))
        );
        Diagnostic::error("no-room-to-sample", message)
            .hint("say how often the controller runs, by `sample every DT` in the model or by --sample-time DT")
            .hint("if the logic fails at that tick too, `hybc synth` then keeps the room that it needs")
            .hint("or move the thresholds of your own logic further from the limits")
            .hints(self.remedies())
    }

    /// What may help a controller that is unsafe although its logic is safe in the model.
    pub fn remedies(&self) -> Vec<String> {
        let Controller { model, takers, is_delayed, .. } = self.controller;
        let open =
            Vec::from_iter((0..takers.of.len()).filter(|&it| takers.of[it] == Taker::Either));
        let given = open.first().map(|&first| {
            format!(
                "the controller takes a given switch such as `{}` only at its next tick; if the plant takes those by itself, add `--by-plant {}`; or else make each wait a whole number of ticks, or synthesize with --margin",
                model.switch_name(first),
                targets(model, open.iter().copied()),
            )
        });
        let delayed = "an FMU's outputs reach the plant one step late, so export it with half the sample time that the logic was made for";
        given.into_iter().chain(is_delayed.then(|| delayed.into())).collect()
    }
}
