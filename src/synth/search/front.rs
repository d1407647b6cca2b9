//! The logics that have been measured, as a front of cost against size. The result, the logic of `--simple`
//! and the alternatives are all picked from it.

use super::Measured;
use crate::sorting::Sort;
use crate::synth::Alternative;
use crate::synth::result::is_better;
use crate::synth::settings::{ALTERNATIVES, EXACT, NOTABLE_GAP, SIMPLE_EXCESS};

/// One logic, with whatever its search keeps of it.
pub struct Entry<C> {
    pub candidate: C,
    pub measured: Measured,
    /// How much a reader has to take in.
    pub size: f64,
    /// What its measured cost does not show, such as how it does off plan, as a share of that cost.
    pub hidden_loss: f64,
    /// Whether some run goes badly wrong, although no start of the sample may.
    pub is_flawed: bool,
}

/// The best comes first.
pub struct Front<C>(Vec<Entry<C>>);

impl<C> Entry<C> {
    /// One of which nothing more is known.
    pub fn new(candidate: C, measured: Measured, size: f64) -> Entry<C> {
        Entry { candidate, measured, size, hidden_loss: 0.0, is_flawed: false }
    }

    fn cost(&self) -> f64 {
        self.measured.closed_loop.mean_cost
    }
}

impl<C> Front<C> {
    /// There must be at least one.
    pub fn of(entries: impl IntoIterator<Item = Entry<C>>) -> Front<C> {
        let mut entries = entries.into_iter();
        let mut front = Front(Vec::from_iter(entries.next()));
        entries.for_each(|entry| front.offer(entry));
        front
    }

    pub fn best(&self) -> &Entry<C> {
        &self.0[0]
    }

    pub fn into_entries(self) -> Vec<Entry<C>> {
        self.0
    }

    /// A cheaper logic takes the lead if it makes up for its hidden loss, and a shorter one wins a tie. A dearer
    /// one does so only to be rid of a flaw, and for little.
    pub fn offer(&mut self, new: Entry<C>) {
        let best = self.best();
        let tie = if new.size < best.size { 2.0 * EXACT } else { 0.0 };
        let handicap = (new.hidden_loss - best.hidden_loss).max(if best.is_flawed {
            -NOTABLE_GAP
        } else {
            0.0
        });
        let leads =
            is_better(&new.measured.closed_loop, &best.measured.closed_loop, handicap - tie);
        self.0.insert(if leads { 0 } else { self.0.len() }, new);
    }

    /// The best, or if it `is_simple` the shortest that costs little more; and the shorter ones that are safe
    /// too, the shortest last.
    pub fn choose(mut self, is_simple: bool) -> (Entry<C>, Vec<Alternative>) {
        let mut chosen = self.0.remove(0);
        let most = chosen.cost() + SIMPLE_EXCESS * chosen.measured.closed_loop.cost_scale;
        self.0.retain(|it| it.measured.closed_loop.is_ok());
        self.0.order_by(|a, b| b.size.total_cmp(&a.size).then(a.cost().total_cmp(&b.cost())));
        let (mut size, mut shorter) = (chosen.size, Vec::<Alternative>::new());
        for entry in self.0 {
            if entry.size >= size {
                continue;
            }
            size = entry.size;
            if is_simple && entry.cost() <= most {
                (chosen, shorter) = (entry, Vec::new());
            } else {
                shorter.retain(|longer| longer.cost < entry.cost());
                shorter.push(Alternative { cost: entry.cost(), logic: entry.measured.logic });
            }
        }
        shorter.truncate(ALTERNATIVES.0);
        (chosen, shorter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::synth::SynthOptions;
    use crate::synth::problem::Watch;

    /// A swing of ±a costs a² / 3 + 1 / (2 a), which is least at a = 0.909. Beyond 2 it is unsafe. The constant
    /// in the cost must not hide any saving.
    fn entry(swing: f64, size: f64) -> Entry<f64> {
        let model = Model::parse(
            "state x in -2..2  penalty p  flow { p' = x^2 + 300 }  mode UP { x' = 1 }  mode DOWN { x' = -1 }
             switch UP <-> DOWN { p += 1 }  init UP { x = 0 }  minimize p / time",
        )
        .unwrap();
        let text =
            format!("switch UP -> DOWN when x >= {swing}  switch DOWN -> UP when x <= -{swing}");
        let (logic, options) = (model.parse_logic(&text).unwrap(), SynthOptions::default());
        Entry::new(swing, Measured::new(&model, logic, &Watch::new(&options), 1).unwrap(), size)
    }

    fn chosen(entries: Vec<Entry<f64>>, is_simple: bool) -> (f64, usize) {
        let (best, alternatives) = Front::of(entries).choose(is_simple);
        (best.candidate, alternatives.len())
    }

    #[test]
    fn the_cheapest_safe_logic_wins_in_any_order_and_the_shorter_safe_ones_are_listed() {
        let mut swings = [(0.9, 9.0), (1.0, 5.0), (1.5, 3.0), (3.0, 1.0), (0.5, 12.0)];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..10 {
            rng.shuffle(&mut swings);
            let entries = || Vec::from_iter(swings.map(|(swing, size)| entry(swing, size)));
            assert_eq!(chosen(entries(), false), (0.9, 2));
            // A swing of 1 costs 0.95% more, and one of 1.5 costs 31% more.
            assert_eq!(chosen(entries(), true), (1.0, 1));
        }
    }

    #[test]
    fn a_saving_must_make_up_for_a_hidden_loss_and_a_tie_goes_to_the_shorter() {
        let with = |hidden_loss| vec![entry(1.0, 5.0), Entry { hidden_loss, ..entry(0.9, 5.0) }];
        assert_eq!((chosen(with(0.005), false).0, chosen(with(0.02), false).0), (0.9, 1.0));
        assert_eq!(chosen(vec![entry(0.909, 5.0), entry(0.908, 2.0)], false), (0.908, 0));
    }
}
