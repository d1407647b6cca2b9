//! Tunes the numbers in rules, each alone or together with its like in the same kin.

use super::judge::{Judge, Score};
use super::layout::Layout;
use super::rule::{Band, Rules};
use crate::portable::Portable;
use crate::sorting::Sort;
use crate::synth::optimize::Cmaes;
use crate::synth::settings::TIME_SHARES;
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

fn turned(layout: &Layout, rules: &Rules, genes: &[Gene], turns: &[f64]) -> Rules {
    let mut new = rules.clone();
    for (gene, &turn) in genes.iter().zip(turns) {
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

/// What an evolution strategy makes of `rules` within this much work: the best that it saw, and its
/// last mean, which owes less to the luck of these runs.
pub fn evolve(judge: &Judge, rules: &Rules, genes: &[Gene], step: f64, work: u64) -> [Rules; 2] {
    let (layout, until) = (judge.layout, judge.spent() + work);
    let mut rng = layout.problem.rng(&[2, judge.spent() as usize]);
    let mut search = Cmaes::new(genes.len(), step);
    let mut best: (Rules, Score) = (rules.clone(), judge.score(rules));
    let mut idle = 0;
    while idle < IDLE_GENERATIONS + genes.len() / 2
        && judge.spent() < until
        && !layout.problem.watch.is_past(TIME_SHARES.0)
    {
        let all: Vec<Rules> =
            search.ask(&mut rng).iter().map(|it| turned(layout, rules, genes, it)).collect();
        let scores = judge.scores(&all);
        let mut order: Vec<usize> = (0..all.len()).collect();
        order.order_by(|&a, &b| scores[a].loss.total_cmp(&scores[b].loss));
        search.tell(&order);
        let gain = best.1.loss - scores[order[0]].loss;
        idle = if gain > NOTABLE_GAIN { 0 } else { idle + 1 };
        if gain > 0.0 {
            best = (all[order[0]].clone(), scores[order[0]].clone());
        }
    }
    [turned(layout, rules, genes, search.mean()), best.0]
}

/// Steps of several lengths down the slope of the loss. A two-level orthogonal design turns all genes in
/// each run, so each run tells of all (Box and Wilson, *J. R. Stat. Soc. B* 13, 1951).
pub fn descend(judge: &Judge, rules: &Rules, genes: &[Gene]) -> Vec<Rules> {
    let (layout, turn) = (judge.layout, PROBING_TURN.0);
    let mut rng = layout.problem.rng(&[5, judge.spent() as usize]);
    let flips: Vec<bool> = genes.iter().map(|_| rng.bool()).collect();
    let columns = (genes.len() + 1).next_power_of_two();
    // With each run's mirror image too, the effect of a pair is not taken for that of a third gene.
    let runs = if genes.len() <= MOST_GENES { 2 * columns } else { columns };
    let side = |run: usize, gene: usize| {
        let is_odd = (run & (columns + gene + 1)).count_ones() % 2 == 1;
        if is_odd == flips[gene] { 1.0 } else { -1.0 }
    };
    let probe = |run: usize| {
        let turns: Vec<f64> = (0..genes.len()).map(|gene| turn * side(run, gene)).collect();
        turned(layout, rules, genes, &turns)
    };
    let mut losses = Vec::new();
    for some in Vec::from_iter(0..runs).chunks(MOST_GENES) {
        if layout.problem.watch.is_past(TIME_SHARES.0) {
            return Vec::new();
        }
        let probes: Vec<Rules> = some.iter().map(|&run| probe(run)).collect();
        losses.extend(judge.scores(&probes).iter().map(|score| score.loss));
    }
    let mean = |weight: &dyn Fn(usize) -> f64| {
        (0..runs).map(|run| weight(run) * losses[run]).sum::<f64>() / runs as f64
    };
    let slopes: Vec<f64> = (0..genes.len()).map(|gene| mean(&|run| side(run, gene))).collect();
    let steepest = slopes.iter().fold(f64::MIN_POSITIVE, |most, slope| slope.abs().max(most));
    let step = |share: f64| {
        let turns = slopes.iter().map(|slope| -share * PROBING_TURN.1 * slope / steepest);
        turned(layout, rules, genes, &Vec::from_iter(turns))
    };
    [1.0, 0.5, 0.25, 0.12, 0.06].map(step).into()
}
