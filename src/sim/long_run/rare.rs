//! Notices switches by chance that are too rare for the runs to have measured their cost.

use crate::diagnostic::Diagnostic;
use crate::ir::Gate;
use crate::model::Model;
use crate::number::count;
use crate::sim::{Event, Simulator};

/// Fewer firings than this give its frequency no better than to a third.
const FEW: u64 = 30;
/// With fewer than this, the scatter of the runs says nothing of the error.
const HARDLY_ANY: u64 = 5;

/// Per switch of a model that has chance: how often it fired in one run, and when it last could.
#[derive(Clone, Default)]
pub struct Tally(Vec<(u64, f64)>);

/// Per mode: its switches by chance, each with the slot that counts down to it.
pub struct Exits(Vec<Vec<(usize, usize)>>);

impl Exits {
    pub fn of(model: &Model) -> Exits {
        let mut exits = vec![Vec::new(); model.modes.len()];
        for (index, switch) in model.switches.iter().enumerate() {
            exits[switch.from].extend(switch.hazard.map(|hazard| (index, hazard.slot)));
        }
        Exits(exits)
    }
}

impl Tally {
    pub fn new(model: &Model) -> Tally {
        Tally(vec![(0, 0.0); if model.has_chance_switches() { model.switches.len() } else { 0 }])
    }

    #[inline]
    pub fn note(&mut self, exits: &Exits, sim: &Simulator, event: Event) {
        match event {
            _ if self.0.is_empty() => {}
            Event::Switched(switch) => self.0[switch].0 += 1,
            Event::Flowed => {
                let possible = exits.0[sim.mode].iter().filter(|it| {
                    sim.series.slope(it.1) < 0.0
                        && !Gate::is_shut(sim.plant.model.gate(it.0), sim.state())
                });
                possible.for_each(|it| self.0[it.0].1 = sim.time);
            }
            _ => {}
        }
    }
}

/// A warning, and whether the error of the cost is unknown. Each run comes with its length.
pub fn caveat(model: &Model, runs: &[(&Tally, f64)]) -> Option<(Diagnostic, bool)> {
    // One line may stand for many switches, as `* -> BROKEN` does.
    let kind = |switch: usize| {
        let switch = &model.switches[switch];
        switch.hazard.map(|hazard| (switch.ends().part, switch.ends().to, hazard.rate))
    };
    let switches = || (0..model.switches.len()).filter(|&switch| kind(switch).is_some());
    let firings = |switch: usize| -> u64 {
        let alike = switches().filter(|&other| kind(other) == kind(switch));
        alike.flat_map(|other| runs.iter().map(move |run| run.0.0[other].0)).sum()
    };
    // What can happen only in the lead-in has no bearing on the long run.
    let lasts = |&switch: &usize| runs.iter().any(|(tally, time)| tally.0[switch].1 > 0.25 * time);
    let (seen, rarest) = switches().filter(lasts).map(|it| (firings(it), it)).min()?;
    let message = format!(
        "`{}` happened {} in all runs together, so the cost may be far off",
        model.switch_name(rarest),
        if seen == 0 {
            "not once".into()
        } else {
            format!("only {}", count(seen as usize, "time", "times"))
        },
    );
    let warning = Diagnostic::warning("rare-chance", message).hint(
        "raise --samples, or replace the switch by its expected cost: a penalty that grows at its rate times its cost",
    );
    (seen < FEW).then_some((warning, seen < HARDLY_ANY))
}
