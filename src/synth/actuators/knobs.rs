//! The directions in which the numbers of rules are tuned, each alone or together with its like in a family.

use super::layout::Layout;
use super::rule::{Band, Rules};
use crate::portable::Portable;
use crate::synth::settings::actuators::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Knob {
    /// Of a row.
    Shift(usize),
    Widen(usize),
    Start(usize),
    /// Of a term.
    Slope(usize),
    /// Spreads the actuators that share a signal, as in a bank of pumps.
    Stagger,
}

/// One knob of one band, on all of these actuators.
#[derive(Clone, Debug)]
pub struct Gene {
    actuators: Vec<usize>,
    band: usize,
    knob: Knob,
}

/// For each group, the knobs that its first actuator has.
pub fn genes(layout: &Layout, rules: &Rules, groups: &[Vec<usize>]) -> Vec<Gene> {
    let mut genes = Vec::new();
    for actuators in groups {
        for (index, band) in rules.0[actuators[0]].iter().enumerate() {
            let rows = 0..band.rows.len();
            let mut knobs: Vec<Knob> =
                rows.clone().flat_map(|row| [Knob::Shift(row), Knob::Widen(row)]).collect();
            let is_movable = |&row: &usize| !layout.jumps.contains(&band.rows[row].from);
            knobs.extend(rows.skip(1).filter(is_movable).map(Knob::Start));
            knobs.extend((0..band.terms.len()).map(Knob::Slope));
            let is_bank = actuators.iter().any(|&it| place_in_bank(rules, actuators, it) != 0.0);
            knobs.extend((index == 0 && is_bank).then_some(Knob::Stagger));
            let gene = |knob| Gene { actuators: actuators.clone(), band: index, knob };
            genes.extend(knobs.into_iter().map(gene));
        }
    }
    genes
}

/// Counted from the middle of those among `actuators` that share its first signal.
pub fn place_in_bank(rules: &Rules, actuators: &[usize], actuator: usize) -> f64 {
    let is_mate = |&&other: &&usize| rules.0[other][0].signal == rules.0[actuator][0].signal;
    let place = |&other: &usize| 0.5 * (actuator as f64 - other as f64).clamp(-1.0, 1.0);
    actuators.iter().filter(is_mate).map(place).sum()
}

/// Changes a slope so that the band stays where it is while the term has its ideal value.
pub fn tilt(layout: &Layout, band: &mut Band, term: usize, by: f64) {
    let (lead, other) = (&layout.gauges[band.signal.0], &layout.gauges[band.terms[term].0]);
    let change = by * lead.width() / other.width();
    band.terms[term].1 += change;
    band.rows.iter_mut().for_each(|row| row.shift(change * other.ideal));
}

pub fn turned(layout: &Layout, rules: &Rules, genes: &[Gene], turns: &[f64]) -> Rules {
    let mut new = rules.clone();
    for (gene, &turn) in genes.iter().zip(turns).filter(|it| *it.1 != 0.0) {
        for &actuator in &gene.actuators {
            let Some(band) = new.0[actuator].get_mut(gene.band) else { continue };
            let old = &rules.0[actuator][gene.band];
            let least = LEAST_STRIDE * layout.gauges[old.signal.0].width();
            let stride = |row: usize| turn * old.rows[row].radius().max(least);
            match gene.knob {
                Knob::Shift(row) | Knob::Widen(row) | Knob::Start(row) if row >= old.rows.len() => {
                }
                Knob::Shift(row) => band.rows[row].shift(stride(row)),
                Knob::Widen(row) => {
                    let row = &mut band.rows[row];
                    row.place(row.centre(), row.radius() * turn.clamp(-5.0, 5.0).portable_exp());
                }
                Knob::Start(row) => {
                    band.rows[row].from += turn * START_STRIDE * layout.clock.map_or(0.0, |it| it.1)
                }
                Knob::Slope(term) if term < old.terms.len() => {
                    tilt(layout, band, term, turn * SLOPE_STRIDE)
                }
                Knob::Slope(_) => {}
                Knob::Stagger => {
                    let shift = place_in_bank(rules, &gene.actuators, actuator) * stride(0);
                    band.rows.iter_mut().for_each(|row| row.shift(shift));
                }
            }
        }
    }
    new.confined(layout)
}
