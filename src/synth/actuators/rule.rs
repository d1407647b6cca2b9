//! The rule of each actuator: bands of hysteresis, joined so that they cannot chatter.
//!
//! It is engaged when one of its demands calls for it and all of its permits allow it. It is released
//! when all demands are met, or a permit is withdrawn. No state can satisfy both.

use std::collections::BTreeSet;

use super::layout::{Layout, Signal};
use crate::diagnostic::Diagnostics;
use crate::model::{Logic, Model};
use crate::portable::Portable;
use crate::sim::{ClosedModel, Controller, Plant};
use crate::sorting::Sort;
use crate::synth::evaluate::{Shake, Template};
use crate::synth::policy::{Clause, Comparison, Form, Policy, Table, round_to};
use crate::synth::settings::actuators::*;

#[derive(Clone, Debug, PartialEq)]
pub struct Band {
    pub signal: Signal,
    pub is_permit: bool,
    /// Other features that are added to the signal, as (feature, slope).
    pub terms: Vec<(usize, f64)>,
    /// By the clock. The first begins at zero.
    pub rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub from: f64,
    pub low: f64,
    pub high: f64,
}

/// Per actuator: its bands. The first is a demand, and only that one follows the clock.
#[derive(Clone, Debug, PartialEq)]
pub struct Rules(pub Vec<Vec<Band>>);

impl Row {
    pub fn centre(&self) -> f64 {
        self.low.midpoint(self.high)
    }

    pub fn radius(&self) -> f64 {
        0.5 * (self.high - self.low)
    }

    pub fn place(&mut self, centre: f64, radius: f64) {
        (self.low, self.high) = (centre - radius, centre + radius);
    }

    pub fn shift(&mut self, by: f64) {
        (self.low, self.high) = (self.low + by, self.high + by);
    }
}

impl Band {
    pub fn new(signal: Signal, centre: f64, radius: f64) -> Band {
        let rows = vec![Row { from: 0.0, low: centre - radius, high: centre + radius }];
        Band { signal, is_permit: false, terms: Vec::new(), rows }
    }

    /// The narrowest that it may be.
    pub fn least_gap(&self, layout: &Layout, actuator: usize) -> f64 {
        let gauge = &layout.gauges[self.signal.0];
        let terms = self.terms.iter().map(|term| term.1.abs() * layout.gauges[term.0].least_gap);
        let floor = if layout.reaches[actuator].is_free { FREE_BAND * gauge.width() } else { 0.0 };
        (gauge.least_gap + terms.sum::<f64>()).max(floor)
    }

    /// Keeps the levels apart and within the limits, and the rows in order.
    fn confine(&mut self, layout: &Layout, actuator: usize) {
        let gap = self.least_gap(layout, actuator);
        let gap = round_to(gap, 0.3 * gap, f64::ceil);
        let (least, most) = match self.terms[..] {
            [] => layout.gauges[self.signal.0].bounds,
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        };
        let tidy = |level: f64| round_to(level, 1e-4 * gap, f64::round);
        for row in &mut self.rows {
            if row.high - row.low < 0.999 * gap {
                (row.low, row.high) =
                    (tidy(row.centre() - 0.5 * gap), tidy(row.centre() + 0.5 * gap));
            }
            row.low = row.low.min(tidy(most - gap)).max(least);
            row.high = row.high.min(most).max(tidy(least + gap));
        }
        let period = layout.clock.map_or(f64::INFINITY, |clock| clock.1);
        self.rows[1..].order_by(|a, b| a.from.total_cmp(&b.from));
        self.rows.retain(|row| (0.0..period).contains(&row.from));
        self.rows.dedup_by(|later, earlier| later.from == earlier.from);
    }

    /// The test for engaging the actuator, or else for releasing it.
    fn test(&self, layout: &Layout, engages: bool) -> Comparison {
        let is_low = engages == (self.signal.1 > 0.0);
        let rows = self
            .rows
            .iter()
            .map(|row| (row.from, if is_low { row.low } else { row.high }))
            .collect();
        Comparison {
            form: Form { lead: self.signal.0, terms: self.terms.clone() },
            side: if is_low { -1.0 } else { 1.0 },
            level: Table { axis: layout.clock.map_or(0, |it| it.0), is_interpolated: false, rows },
        }
    }
}

impl Template for Layout<'_> {
    type Candidate = Rules;
    type Structure = Policy;

    fn taken_apart(&self, rules: &Rules) -> (Policy, Vec<f64>) {
        rules.spelt_out(self).taken_apart()
    }

    fn closed(&self, structure: &Policy, plant: &Plant) -> ClosedModel {
        structure.closed(plant)
    }

    fn controller(&self, rules: &Rules, plant: &Plant, _: Shake) -> Controller {
        rules.policy(self).controller(plant)
    }

    fn penalty(&self, rules: &Rules) -> f64 {
        PRICE_OF_A_LEVEL * rules.size() + PRICE_OF_NARROWNESS * rules.narrowness(self)
    }

    fn logic(&self, rules: &Rules, model: &Model) -> Result<Logic, Diagnostics> {
        model.parse_logic(&rules.policy(self).text(model, self.features))
    }
}

impl Rules {
    pub fn confined(mut self, layout: &Layout) -> Rules {
        for (actuator, bands) in self.0.iter_mut().enumerate() {
            bands.iter_mut().for_each(|band| band.confine(layout, actuator));
        }
        self
    }

    /// How many numbers were chosen, per actuator.
    pub fn size(&self) -> f64 {
        let size = |band: &Band| 2 * band.rows.len() + band.terms.len();
        self.0.iter().flatten().map(size).sum::<usize>() as f64 / self.0.len().max(1) as f64
    }

    /// How many levels repeat another on the same signal.
    pub fn ties(&self) -> usize {
        let levels = |band: &Band| {
            let place =
                |row: &Row, level: f64| (band.signal.0, row.from.to_bits(), level.to_bits());
            Vec::from_iter(
                band.rows.iter().flat_map(|row| [place(row, row.low), place(row, row.high)]),
            )
        };
        let all: Vec<_> = self.0.iter().flatten().flat_map(levels).collect();
        all.len() - BTreeSet::from_iter(all).len()
    }

    /// How far the bands fall short of a comfortable width, as a mean of logarithms. A band that no run
    /// reaches could otherwise end up so narrow that it flutters once the plant goes off plan.
    pub fn narrowness(&self, layout: &Layout) -> f64 {
        let (mut sum, mut rows) = (0.0, 0.0f64);
        for band in self.0.iter().flatten() {
            let comfortable = COMFORTABLE_RADIUS * layout.gauges[band.signal.0].width();
            for row in &band.rows {
                sum += (comfortable / row.radius()).max(1.0).portable_ln();
                rows += 1.0;
            }
        }
        sum / rows.max(1.0)
    }

    pub fn policy(&self, layout: &Layout) -> Policy {
        let mut policy = self.spelt_out(layout);
        policy
            .tests_mut()
            .for_each(|test| test.level.rows.dedup_by(|later, earlier| later.1 == earlier.1));
        policy.clauses.iter_mut().for_each(Clause::drop_implied_tests);
        policy
    }

    /// With nothing left out that its numbers happen to make needless, so that its structure does not depend on them.
    fn spelt_out(&self, layout: &Layout) -> Policy {
        let holds = |&feature: &usize| Comparison::threshold(feature, 1.0, 0.5);
        let mut clauses = Vec::new();
        for (actuator, bands) in layout.actuators.iter().zip(&self.0) {
            for (switches, engages) in [(&actuator.engaging, true), (&actuator.releasing, false)] {
                let tests = |is_permit: bool| {
                    let bands = bands.iter().filter(move |band| band.is_permit == is_permit);
                    bands.map(move |band| band.test(layout, engages))
                };
                let reasons: Vec<Vec<Comparison>> = if engages {
                    tests(false).map(|it| [it].into_iter().chain(tests(true)).collect()).collect()
                } else {
                    [tests(false).collect()]
                        .into_iter()
                        .chain(tests(true).map(|it| vec![it]))
                        .collect()
                };
                for &switch in switches {
                    let interlock = &layout.interlocks[switch];
                    let compelled = interlock.compulsions.iter().map(|it| vec![holds(it)]);
                    for mut tests in reasons.iter().cloned().chain(compelled) {
                        tests.extend(interlock.needs.iter().map(holds));
                        clauses.push(Clause { switch, tests });
                    }
                }
            }
        }
        for &switch in &layout.routes {
            clauses.push(Clause {
                switch,
                tests: layout.interlocks[switch].needs.iter().map(holds).collect(),
            });
        }
        Policy { clauses }
    }
}
