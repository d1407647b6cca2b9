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

    pub fn entries(&mut self) -> &mut [Entry<C>] {
        &mut self.0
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
        let most = chosen.cost() + SIMPLE_EXCESS * chosen.cost().abs();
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
