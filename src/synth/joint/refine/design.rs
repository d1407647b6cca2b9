//! A policy that is being refined, and how the evaluator sees it.

use std::sync::Arc;

use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::sim::{ClosedModel, Controller, Plant};
use crate::synth::evaluate::{FAILURE, Role, Scored, Shake, Template};
use crate::synth::policy::{Number, NumberKind, Policy};
use crate::synth::settings::*;
use crate::synth::task::Task;
use crate::synth::trace::Trace;

#[derive(Clone)]
pub struct Design {
    pub policy: Policy,
    pub proposer: &'static str,
    /// The cycles through which its guards, and those of its variations, are moved.
    pub(super) anchor: Option<Arc<[Trace]>>,
    /// The loss at which refining last came to rest.
    pub(super) rested_at: Option<f64>,
    /// The regret that the last search for a better anchor left it with.
    pub(super) reanchored_at: Option<f64>,
}

pub type Candidate = Scored<Design>;

impl PartialEq for Design {
    fn eq(&self, other: &Design) -> bool {
        self.policy == other.policy
    }
}

impl Design {
    pub fn new(proposer: &'static str, policy: Policy) -> Design {
        Design { policy, proposer, anchor: None, rested_at: None, reanchored_at: None }
    }

    pub(super) fn with(&self, policy: Policy) -> Design {
        Design { policy, anchor: self.anchor.clone(), ..*self }
    }

    pub fn price_of_size(&self) -> f64 {
        let size = self.policy.size();
        PRICE_OF_A_NUMBER * size as f64
            + PRICE_OF_CLUTTER * size.saturating_sub(READABLE_SIZE) as f64
    }
}

impl Template for Task<'_> {
    type Candidate = Design;
    type Structure = Policy;

    fn taken_apart(&self, design: &Design) -> (Policy, Vec<f64>) {
        design.policy.clone().taken_apart()
    }

    fn closed(&self, structure: &Policy, plant: &Plant) -> ClosedModel {
        structure.closed(plant)
    }

    fn controller(&self, design: &Design, plant: &Plant, shake: Shake) -> Controller {
        let shaken = |number: Number| {
            let direction = match number.kind {
                NumberKind::Slope => 0.0,
                NumberKind::Breakpoint => 1.0,
                NumberKind::Level(side) => side,
            };
            number.value + shake.sign() * direction * SHAKE * number.scale
        };
        match shake {
            Shake::None => design.policy.controller(plant),
            _ => design.policy.map_numbers(&self.frame, shaken).controller(plant),
        }
    }

    fn penalty(&self, design: &Design) -> f64 {
        design.price_of_size()
    }

    fn logic(&self, design: &Design, model: &Model) -> Result<Logic, Diagnostics> {
        model.parse_logic(&design.policy.text(model, self.frame.features))
    }
}

impl Candidate {
    /// The mean regret under jolts, and how far those runs pass a limit.
    pub fn jolted(&self) -> (f64, f64) {
        let regret = self.score.total(Role::Jolt, |run| run.weight * run.regret);
        (regret, self.score.total(Role::Jolt, |run| run.weight * run.violation))
    }

    /// Whether it is safe, but some start ends at another limit, which costs far more.
    pub fn strays(&self) -> bool {
        self.score.failures == 0
            && self.score.worst_regret > self.score.least_regret.max(0.0) + STRAY
    }

    /// About the loss that it could have once it is safe. Jolted runs go on past a limit, so they
    /// show the cost of a policy that narrowly fails.
    pub fn promise(&self) -> f64 {
        let ((regret, violation), least) = (self.jolted(), self.score.least_regret);
        let calm = if least.is_finite() { least } else { regret };
        let rest = self.score.loss - FAILURE * self.score.failures as f64;
        calm.min(10.0) + 0.3 * (regret + violation) + 0.003 * rest.min(10.0)
    }

    /// Whether it is exact, has no table or tilt to speak of, and hardly minds being jolted.
    pub fn is_untroubled(&self) -> bool {
        let (regret, violation) = self.jolted();
        self.score.is_exact()
            && self.policy.size() <= PLAIN_SIZE
            && regret != 0.0
            && regret + violation < UNTROUBLED.0
    }

    /// Whether it is safe, and some start costs no more than one of its anchor's cycles.
    pub(super) fn meets_anchor(&self) -> bool {
        let nominal = self.score.runs.iter().filter(|run| run.role == Role::Nominal);
        let least = nominal.map(|run| run.cost).fold(f64::INFINITY, f64::min);
        let is_met = |cycle: &Trace| least <= cycle.orbit.cost + EXACT * cycle.orbit.size;
        self.score.failures == 0 && self.anchor.iter().flat_map(|it| it.iter()).any(is_met)
    }
}
