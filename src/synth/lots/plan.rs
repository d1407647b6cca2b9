//! A production plan in which each item is made every 1, 2, 4, … basic periods: the extended basic
//! period approach of Elmaghraby (*Management Science* 24, 1978), in powers of two, by annealing.

use fastrand::Rng;

use super::shop::Item;
use crate::portable::Portable;
use crate::sorting::Sort;

/// The moves of one annealing per item, and its first temperature as a share of the cost.
const MOVES: usize = 3000;
const HEAT: f64 = 0.02;

/// An item is made in each period whose number, divided by `every`, leaves `first`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Turn {
    pub every: usize,
    pub first: usize,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub turns: Vec<Turn>,
    pub period: f64,
    pub cost: f64,
}

impl Plan {
    /// With the cheapest period in which all lots fit, while the machine keeps this share of its time
    /// to spare. The cost is infinite if there is none.
    fn new(items: &[Item], turns: Vec<Turn>, slack: f64) -> Plan {
        let all = || items.iter().zip(&turns).map(|(item, turn)| (item, turn.every as f64));
        let least = (0..turns.iter().map(|turn| turn.every).max().unwrap_or(1)).map(|number| {
            let made = all().zip(&turns).filter(|(_, turn)| number % turn.every == turn.first);
            let (setup, load) = made.fold((0.0, slack), |(setup, load), ((item, every), _)| {
                (setup + item.setup, load + item.load * every)
            });
            if load < 1.0 { setup / (1.0 - load) } else { f64::INFINITY }
        });
        let least = least.fold(0.0, f64::max);
        let most = all()
            .map(|(item, every)| (1.0 - slack) * item.longest_cycle() / every)
            .fold(f64::MAX, f64::min);
        let setups: f64 = all().map(|(item, every)| item.setup_cost / every).sum();
        let holding: f64 =
            all().map(|(item, every)| item.holding_cost * (1.0 - item.load) * every).sum();
        // The economic order quantity of Harris (1913), for all items at once.
        let period = (2.0 * setups / holding).sqrt().min(most).max(least);
        let cost = all().map(|(item, every)| item.cost(every * period)).sum();
        let is_possible = period <= most && period > 0.0 && period < f64::MAX;
        Plan { cost: if is_possible { cost } else { f64::INFINITY }, turns, period }
    }

    /// Each item once in each period.
    pub fn common_cycle(items: &[Item], slack: f64) -> Plan {
        Plan::new(items, vec![Turn { every: 1, first: 0 }; items.len()], slack)
    }

    /// The best that was found with no item rarer than every `2^doublings` periods.
    pub fn anneal(items: &[Item], doublings: u32, slack: f64, rng: &mut Rng) -> Plan {
        let mut plan = Plan::common_cycle(items, slack);
        let (mut best, moves) = (plan.clone(), MOVES * items.len());
        for step in 0..if doublings == 0 { 0 } else { moves } {
            let mut turns = plan.turns.clone();
            for _ in 0..rng.usize(1..=2) {
                let turn = &mut turns[rng.usize(..items.len())];
                turn.every = [turn.every / 2, turn.every, 2 * turn.every][rng.usize(..3)]
                    .clamp(1, 1 << doublings);
                turn.first = rng.usize(..turn.every);
            }
            let next = Plan::new(items, turns, slack);
            let heat = HEAT * best.cost.abs() * (1.0 - step as f64 / moves as f64).powi(3);
            if plan.cost == f64::INFINITY || next.cost <= plan.cost - heat * rng.f64().portable_ln()
            {
                plan = next;
            }
            if plan.cost < best.cost {
                best = plan.clone();
            }
        }
        best
    }

    pub fn cycle(&self, item: usize) -> f64 {
        self.turns[item].every as f64 * self.period
    }

    /// The items as they are made within a period. With the more frequent first, each one's lot
    /// begins at the same time in all of its periods.
    pub fn order(&self) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.turns.len());
        order.order_by_key(|&item| self.turns[item].every);
        order
    }

    /// Per item: when its first lot is begun. The spare time is spread evenly over the lots.
    pub fn starts(&self, items: &[Item], slack: f64) -> Vec<f64> {
        let (order, mut starts) = (self.order(), vec![0.0; items.len()]);
        let spare = slack * self.period / items.len() as f64;
        for (place, &item) in order.iter().enumerate() {
            let number = self.turns[item].first;
            let before = order[..place]
                .iter()
                .filter(|&&it| number % self.turns[it].every == self.turns[it].first);
            let busy = before.map(|&it| items[it].setup + items[it].load * self.cycle(it) + spare);
            starts[item] = number as f64 * self.period + busy.sum::<f64>() + items[item].wait;
        }
        starts
    }
}
