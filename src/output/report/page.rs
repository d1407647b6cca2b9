//! The report on a synthesis, an evaluation or a simulation.

use minijinja::{Value, context};

use super::{FRAME, Scene, bands, diagram, portrait, proven_set, shares, time_plot};
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::number::count;
use crate::output::comparison::Comparison;
use crate::output::provenance::Provenance;
use crate::output::{template, uncertainty, verification};
use crate::sim::{Behaviour, BehaviourKind, ClosedLoop, Outcome, Simulation, Spread, Story};
use crate::verify::{Verdict, Verification};

const PAGE: (&str, &str) = ("report.html", include_str!("../../../templates/report.html.jinja"));
const MAX_RULES: usize = 200;

#[derive(Clone, Copy)]
pub enum Subject<'a> {
    ClosedLoop(&'a ClosedLoop),
    Simulation(&'a Simulation),
    /// The report's verification alone.
    Verification,
}

/// What a page shows besides, if the plant is uncertain.
#[derive(Default)]
pub struct Uncertainty {
    pub spread: Option<Spread>,
    pub worst_run: Option<Story>,
    /// The run in which a verification found it to fail.
    pub refuted: Option<Story>,
}

#[derive(Clone)]
pub struct Report<'a> {
    pub model: &'a Model,
    pub logic: Option<&'a Logic>,
    pub subject: Subject<'a>,
    pub verification: Option<&'a Verification>,
    /// What the command printed about the result, without the logic.
    pub evidence: String,
    pub comparison: Option<&'a Comparison>,
    pub provenance: Provenance,
}

impl Report<'_> {
    /// Each story comes with the behaviour that it shows, unless it is that of a simulation.
    pub fn page(
        &self,
        stories: &[(Option<&Behaviour>, Story)],
        more: &Uncertainty,
        notes: &Diagnostics,
    ) -> String {
        let (model, scene) = (self.model, Scene::new(self.model, self.logic));
        let (parts, unplotted) = match self.subject {
            Subject::ClosedLoop(result) => {
                (shares::of_closed_loop(model, result), result.behaviours.len() - stories.len())
            }
            Subject::Simulation(run) => (shares::of_gains(model, run.end.meters.as_slice()), 0),
            Subject::Verification => (Vec::new(), 0),
        };
        let run = |(behaviour, story): &(Option<&Behaviour>, Story)| {
            let heading = behaviour.map(|behaviour| heading(model, behaviour));
            context! { heading, message => behaviour.and_then(|b| b.message.as_ref()), ..figures(&scene, story) }
        };
        let context = context! {
            name => model.name,
            verdict => self.verdict(),
            logic => self.logic.map(|logic| logic.text().trim()),
            comparison => self.comparison.map(|comparison| compared(model, comparison)),
            runs => stories.iter().map(run).collect::<Vec<_>>(),
            unplotted,
            proof => self.verification.map(|it| context! {
                sentence => verification::sentence(it),
                set => self.proven_set().map(Value::from_safe_string),
                run => more.refuted.as_ref().map(|run| Value::from_safe_string(scene.opening(run))),
            }),
            uncertainty => self.uncertainty(&scene, more),
            diagram => diagram::draw_all(&scene).map(Value::from_safe_string),
            rules => scene.rules.iter().take(MAX_RULES).map(|rule| &rule.text).collect::<Vec<_>>(),
            more_rules => scene.rules.len().saturating_sub(MAX_RULES),
            shares => shares::rows(model, &parts),
            is_simulation => matches!(self.subject, Subject::Simulation(_)),
            evidence => self.evidence.trim_matches('\n'),
            notes,
            provenance => self.provenance,
        };
        template::fill(&[PAGE, FRAME], context)
    }

    pub fn proven_set(&self) -> Option<String> {
        self.verification?.outline.as_ref().map(|outline| proven_set::draw(self.model, outline))
    }

    fn uncertainty(&self, scene: &Scene, more: &Uncertainty) -> Option<Value> {
        let Subject::ClosedLoop(result) = self.subject else { return None };
        result.worst_case.as_ref()?;
        let price = |calm| uncertainty::price(self.model, result, "this logic", calm);
        Some(context! {
            price => result.calm_cost.filter(|_| result.is_ok()).map(price),
            bands => more.spread.as_ref().and_then(|it| bands::draw(scene, it)).map(Value::from_safe_string),
            search => uncertainty::worst_case(result).join(" "),
            worst_run => more.worst_run.as_ref().map(|it| Value::from_safe_string(scene.opening(it))),
        })
    }

    /// Whether the news is good, a headline, and what it rests on.
    fn verdict(&self) -> Value {
        let model = self.model;
        let (is_good, headline, detail) = match self.subject {
            _ if let Some(it) = self.verification
                && (it.verdict == Verdict::Violated
                    || matches!(self.subject, Subject::Verification)) =>
            {
                (
                    it.verdict == Verdict::Proved,
                    verification::headline(it.verdict).into(),
                    capitalized(&it.reason),
                )
            }
            Subject::Verification => Default::default(),
            Subject::Simulation(run) => {
                let switches = count(run.counts.switches, "switch", "switches");
                let time = model.time_text(run.end.time);
                match &run.message {
                    Some(message) => {
                        (run.outcome == Outcome::Ok, "The run failed".into(), capitalized(message))
                    }
                    None => (
                        true,
                        format!("Ran to time {time}"),
                        format!("{switches}, and no requirement broken."),
                    ),
                }
            }
            Subject::ClosedLoop(result) => {
                let starts = count(result.samples, "simulated start", "simulated starts");
                let [mean, worst] =
                    [result.mean_cost, result.worst_cost].map(|c| model.cost_text(c));
                let error = result.cost_error.map(|it| {
                    format!(" ± {}", crate::number::significant(model.shown_cost(it), 2))
                });
                let error = error.unwrap_or_default();
                let (headline, detail) = match result.failures {
                    1.. => (
                        "Not safe to use".into(),
                        format!("{} of {starts} failed.", result.failures),
                    ),
                    _ if !result.is_ok() => {
                        ("No finite long-run cost".into(), "At least one start has none.".into())
                    }
                    _ if mean == worst => {
                        (format!("Long-run cost {mean}{error}"), format!("No failure in {starts}."))
                    }
                    _ => (
                        format!("Mean long-run cost {mean}{error}"),
                        format!("The worst start costs {worst}. No failure in {starts}."),
                    ),
                };
                let sentences = [vec![detail], uncertainty::worst_case(result)].concat();
                (result.is_ok(), headline, sentences.join(" "))
            }
        };
        context! { is_good, headline, detail }
    }
}

fn capitalized(message: &str) -> String {
    let mut letters = message.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

fn heading(model: &Model, behaviour: &Behaviour) -> String {
    let limit = &behaviour.limit;
    let ending = match behaviour.kind {
        BehaviourKind::Rest | BehaviourKind::Point => {
            format!("rest in {}", crate::values::abridged(&limit.mode))
        }
        BehaviourKind::Cycle => format!("a cycle of period {}", model.time_text(limit.period)),
        BehaviourKind::NoneFound if model.is_noisy() => "driven by chance".into(),
        BehaviourKind::NoneFound => "no repeating pattern found".into(),
        BehaviourKind::Failed => "failure".into(),
    };
    let cost = match limit.cost {
        cost if !cost.is_finite() => String::new(),
        cost if behaviour.kind == BehaviourKind::NoneFound => {
            format!(", running average cost {}", model.cost_text(cost))
        }
        cost if model.cost_text(behaviour.best_cost) != model.cost_text(cost) => {
            format!(", cost up to {}", model.cost_text(cost))
        }
        cost => format!(", cost {}", model.cost_text(cost)),
    };
    format!("From {}: {ending}{cost}", count(behaviour.starts, "start", "starts"))
}

fn figures(scene: &Scene, story: &Story) -> Value {
    let title = if story.repeats { "The cycle" } else { "Later in the run" };
    let later = [(&story.later, title), (&story.close_up, "Close-up of the last switches above")];
    let later = later.into_iter().filter_map(|(trace, title)| {
        trace.as_ref().map(|trace| time_plot::draw(scene, trace, title, None))
    });
    let plots = std::iter::once(scene.opening(story)).chain(later).map(Value::from_safe_string);
    let portrait = portrait::draw(scene, story);
    context! {
        plots => plots.collect::<Vec<_>>(),
        has_two_paths => story.later.is_some() || story.close_up.is_some(),
        is_slice => portrait.as_ref().is_some_and(|portrait| portrait.is_slice),
        portrait => portrait.map(|portrait| Value::from_safe_string(portrait.svg)),
    }
}

fn compared(model: &Model, comparison: &Comparison) -> Value {
    context! {
        rows => comparison.table(model),
        conclusion => comparison.conclusion(model),
        file => comparison.file,
        logic => comparison.logic.trim(),
    }
}
