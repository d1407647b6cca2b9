//! Schedules one machine that makes several products for stock: the economic lot scheduling problem.
//!
//! `shop` recognizes such a plant, and `plan` gives each item a regular turn. The logic then needs no
//! memory: the stock of the rarest item falls steadily, and so serves as the calendar. Each other item
//! is topped up whenever its stock would not last until its next turn, which also mends any upset.

mod plan;
mod shop;

use super::policy::{literal, ratio_unit, round_to};
use super::problem::{Problem, Watch};
use super::search::{Entry, Front, Measured};
use super::settings::*;
use super::{Synthesis, verdict};
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::number::{count, significant};
use crate::sim::{Margin, Plant, missing_objective};
use plan::Plan;
use shop::Item;

/// `flat` is `model` without parts. `None` if it is no such plant.
pub fn synthesize(
    model: &Model,
    flat: &Model,
    watch: &Watch,
) -> Result<Option<Synthesis>, Diagnostics> {
    let options = watch.options;
    if flat.modes.len() < 4 || options.method != super::Method::Auto {
        return Ok(None);
    }
    let objective = flat.objective.as_ref().ok_or_else(missing_objective)?;
    let plant = Plant::new(flat, options.run.setup(flat, None)?);
    let problem = Problem::new(&plant, objective, watch);
    let Some(mut items) = shop::items(&problem).and_then(|items| in_sequence(&problem, items))
    else {
        return Ok(None);
    };
    for item in &mut items {
        let room = match options.margin {
            Some(Margin::Absolute(room)) => room,
            Some(Margin::Share(share)) => share * (item.range.1 - item.range.0),
            None => 0.0,
        };
        item.range = (item.range.0 + room, item.range.1 - room);
    }
    let planner = Planner { model, problem: &problem, items };
    let most = if options.is_search_open() { MOST_DOUBLINGS } else { 0 };
    let mut plans = planner.plans(most)?;
    if plans.is_empty() {
        return Ok(None);
    }
    // The common cycle is easier to follow, and asks less of the first stocks.
    if most > 0 && !watch.is_past(TIME_SHARES.1) {
        plans.extend(planner.plans(0)?);
    }
    let (best, alternatives) = Front::of(plans).choose(options.simple);
    let if_unsafe = "only plans of lots were tried: narrow `init`, or relax the requirement";
    Ok(Some(Synthesis {
        alternatives,
        ..verdict::uncompared(model, &problem, best.measured, "lot plan", if_unsafe)
    }))
}

/// In the order that the user asked for. `None` unless that makes each item just once.
fn in_sequence(problem: &Problem, items: Vec<Item>) -> Option<Vec<Item>> {
    let Some(names) = &problem.options.sequence else {
        return problem.options.max_switches.is_none().then_some(items);
    };
    let walk = super::survey::walk_through(problem.model, names).ok()?.walk;
    let made = walk.iter().filter_map(|&switch| items.iter().find(|item| item.begin == switch));
    let made: Vec<Item> = made.cloned().collect();
    let is_made = |item: &Item| made.iter().any(|it| it.slot == item.slot);
    (made.len() == items.len() && items.iter().all(is_made)).then_some(made)
}

struct Planner<'a> {
    model: &'a Model,
    problem: &'a Problem<'a>,
    items: Vec<Item>,
}

impl Planner<'_> {
    /// Plans that keep ever more stock and time in reserve, up to the first that is safe. The size of one is
    /// the number of its lots.
    fn plans(&self, doublings: u32) -> Result<Vec<Entry<()>>, Diagnostics> {
        let (watch, mut tried) = (self.problem.watch, Vec::new());
        let spare = 1.0 - self.items.iter().map(|item| item.load).sum::<f64>();
        for (reserve, slack) in RESERVES {
            let slack = slack * spare;
            let anneal = |(most, again): (u32, usize)| {
                Plan::anneal(
                    &self.items,
                    most,
                    slack,
                    &mut self.problem.rng(&[most as usize, again]),
                )
            };
            let tries = (0..=doublings)
                .flat_map(|most| (0..2 << watch.options.depth).map(move |again| (most, again)));
            let in_time = tries.take_while(|it| it.0 == 0 || !watch.is_past(TIME_SHARES.0));
            let is_clear_gain =
                |new: &Plan, old: &Plan| new.cost < old.cost - PLAN_GAIN * new.cost.abs();
            let plan = in_time
                .map(anneal)
                .reduce(|old, new| if is_clear_gain(&new, &old) { new } else { old });
            let Some(plan) = plan.filter(|plan| plan.cost.is_finite()) else { break };
            let text = self.text(&plan, reserve * plan.period, slack);
            let measured = Measured::new(
                self.model,
                self.model.parse_logic(&text)?,
                watch,
                watch.options.run.samples,
            )?;
            let (run, turns) = (&measured.closed_loop, plan.turns.iter().map(|turn| turn.every));
            let periods = turns.clone().max().unwrap_or(1);
            let lots: usize = turns.map(|every| periods / every).sum();
            let finding = format!(
                "{} in {} of {}, fails from {} of {}",
                count(lots, "lot", "lots"),
                count(periods, "period", "periods"),
                self.model.time_text(significant(plan.period, 3).parse().unwrap_or(plan.period)),
                run.failures,
                count(run.samples, "start", "starts"),
            );
            watch.note("lot plan", finding);
            let is_done = run.is_ok() || watch.is_past(TIME_SHARES.1);
            tried.push(Entry::new((), measured, lots as f64));
            if is_done {
                break;
            }
            watch.spoil_sample();
        }
        Ok(tried)
    }

    /// `reserve` is how long each stock would still last when its run begins.
    fn text(&self, plan: &Plan, reserve: f64, slack: f64) -> String {
        let (model, items, order) = (self.problem.model, &self.items, plan.order());
        let (starts, rarest) = (plan.starts(items, slack), order[order.len() - 1]);
        let (calendar, clock) = (&items[rarest], &model.variables[items[rarest].slot]);
        // Rounding must shift no lot by more than the time that is spare.
        let spare = (slack * plan.period / items.len() as f64).min(reserve);
        let round =
            |stock: f64, item: &Item| round_to(stock, 0.5 * spare * item.demand, f64::round);
        let level =
            |item: &Item, time: f64| round(item.range.0 + item.demand * (item.lead + time), item);
        let mut lets = format!(
            "# Each item is topped up to last until its next turn. {} tells the time.\n",
            clock.name
        );
        let (mut guards, mut names) = (String::new(), Vec::<String>::new());
        for &index in &order {
            let (item, cycle) = (&items[index], plan.cycle(index));
            let (stock, unit) =
                (&model.variables[item.slot].name, &model.variables[item.slot].unit);
            let amount = |stock: f64| literal(stock, &unit.text);
            let (begin, end) = if index == rarest {
                let full = level(item, reserve + (1.0 - item.load) * cycle - item.lead);
                (amount(level(item, reserve)), amount(full))
            } else {
                let suffix: String =
                    stock.chars().filter(|c| c.is_alphanumeric() || *c == '_').collect();
                let taken: Vec<&str> = names.iter().map(String::as_str).collect();
                let need = self.model.unused_name(&format!("need_{suffix}"), &taken);
                let ratio = item.demand / calendar.demand;
                let factor = match (ratio, ratio_unit(unit, &clock.unit)) {
                    (1.0, unit) if unit.is_empty() => String::new(),
                    (_, unit) => format!(
                        "{} * ",
                        literal(
                            round_to(ratio, 0.1 * ratio * spare / plan.cycle(rarest), f64::round),
                            &unit
                        )
                    ),
                };
                let ahead = (starts[index] - starts[rarest]) * item.demand
                    - ratio * level(calendar, reserve);
                let lot = cycle * item.demand;
                lets += &format!(
                    "let {need} = mod({factor}{} + {}, {})\n",
                    clock.name,
                    amount(round(ahead.rem_euclid(lot), item)),
                    amount(round_to(
                        lot,
                        0.1 * spare * item.demand * cycle / plan.cycle(rarest),
                        f64::round
                    )),
                );
                let above = |time: f64| format!("{need} + {}", amount(level(item, time)));
                let levels = (above(0.5 * reserve), above(reserve));
                names.push(need);
                levels
            };
            guards +=
                &format!("switch {} when {stock} <= {begin}\n", model.switch_name(item.begin));
            guards += &format!("switch {} when {stock} >= {end}\n", model.switch_name(item.end));
            for &route in &item.routes {
                guards += &format!("switch {} when true\n", model.switch_name(route));
            }
        }
        format!("{lets}\n{guards}")
    }
}
