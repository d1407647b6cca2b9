//! Gives each of many actuators a short rule of its own, and never forms the product of their modes.
//!
//! `wiring` finds the actuators, `layout` what each could read, and `interlock` what the requirements
//! ask of them. `search` shapes and tunes a `rule` for each.

mod edit;
mod interlock;
mod knobs;
mod layout;
mod rule;
mod search;
mod wiring;

use super::evaluate::Record;
use super::policy::Features;
use super::problem::{Problem, Watch};
use super::search::{Entry, Front, Repair, validate};
use super::settings::{ALTERNATIVE_EXCESS, SIMPLE_EXCESS, TIME_SHARES};
use super::{Synthesis, verdict};
use crate::diagnostic::{Diagnostic, Diagnostics, quoted_list};
use crate::model::{Model, Objective};
use crate::sim::{History, Plant, Setup, Start, check_for_long_run, missing_objective};
use interlock::Interlock;
use layout::Layout;
use rule::Rules;
use search::Search;

const ONLY_SHORT_RULES: &str = "only a short rule for each actuator was tried, and some other logic may be safe: try --depth 1, narrow `init`, or relax the requirement";

/// A model with all that its rules may read.
struct Wired {
    model: Model,
    features: Features,
    interlocks: Vec<Interlock>,
}

impl Wired {
    fn new(mut model: Model) -> Wired {
        let mut features = Features::observed(&mut model);
        let interlocks = interlock::interlocks(&mut model, &mut features);
        Wired { model, features, interlocks }
    }

    fn plant(&self, watch: &Watch) -> Result<(Plant<'_>, &Objective), Diagnostics> {
        let setup = watch.options.run.setup(&self.model, None)?;
        let plant = Plant::new(&self.model, Setup { features: &self.features.nodes, ..setup });
        Ok((plant, self.model.objective.as_ref().ok_or_else(missing_objective)?))
    }
}

/// `None` if the model has no parts, and its modes are not the product of a few actuators either;
/// unless no other search can take it.
pub fn synthesize(
    model: &Model,
    watch: &Watch,
    is_last_resort: bool,
) -> Result<Option<Synthesis>, Diagnostics> {
    let wired = Wired::new(watch.options.run.judged(model, None).0.into_owned());
    let (plant, objective) = wired.plant(watch)?;
    check_for_long_run(&plant, objective, &Start::middle(&wired.model))?;
    let problem = Problem::new(&plant, objective, watch);
    let layout = Layout::new(&problem, &wired.features, wired.interlocks.clone());
    // In a product, an actuator is switched in several modes.
    let shared = layout.actuators.iter().filter(|it| it.engaging.len().max(it.releasing.len()) > 1);
    let is_product = 2 * shared.count() >= layout.actuators.len().max(2);
    if !model.has_parts() && !is_product && (!is_last_resort || layout.actuators.is_empty()) {
        return Ok(None);
    }

    let mut search = Search::new(&layout, &problem, None);
    let plain = search.shape();
    let samples = watch.options.run.samples;
    let entry = |rules: Rules, measured| Entry::new(rules.clone(), measured, rules.size());
    let (rules, measured) = validate(model, &mut search, samples)?;
    let (is_ok, is_shorter) = (measured.closed_loop.is_ok(), plain.size() < rules.size());
    // Measuring can take as long as the whole search, so it is then spent only on rules that may be chosen.
    let simple = if watch.options.simple { SIMPLE_EXCESS } else { 0.0 };
    let excess = if measured.was_quick() { ALTERNATIVE_EXCESS } else { simple };
    let mut front = Front::of([entry(rules.candidate.clone(), measured)]);
    if is_shorter && !is_ok {
        // The plain rules were shaped with safety first, so they may serve where those with additions do not.
        search.rules = plain;
        let (plain, measured) = validate(model, &mut search, samples)?;
        front.offer(entry(plain.candidate, measured));
    } else if is_shorter && !watch.is_past(TIME_SHARES.1) {
        search.rules = plain;
        let plain = search.finalist();
        let regret = -search.evaluator.score(&rules).regret;
        if plain.score.is_safe() && regret <= excess && !search.falsify(&plain) {
            let measured = search.evaluator.measure(&plain, model, samples)?;
            front.offer(entry(plain.candidate, measured));
        }
    }
    let (Entry { candidate: rules, measured: best, .. }, alternatives) =
        front.choose(watch.options.simple);
    let is_in_margin = watch.options.margin.is_some() && search.evaluator.passes_a_limit(&rules);
    let is_in_margin = is_in_margin && best.closed_loop.is_ok();
    let mut synthesis = verdict::uncompared(model, &problem, best, "actuators", ONLY_SHORT_RULES);
    synthesis.diagnostics.extend(warnings(&layout, &rules));
    synthesis.diagnostics.extend(is_in_margin.then(verdict::margin_not_kept));
    Ok(Some(Synthesis { alternatives, ..synthesis }))
}

/// The same where the cost is that of a record, which `driven` follows. The logic is validated on the
/// model as it is `declared`.
pub fn tune_on(
    declared: &Model,
    driven: &Model,
    history: &History,
    watch: &Watch,
) -> Result<Synthesis, Diagnostics> {
    let wired = Wired::new(driven.clone());
    let (plant, objective) = wired.plant(watch)?;
    let problem = Problem::new(&plant, objective, watch);
    let layout = Layout::new(&problem, &wired.features, wired.interlocks.clone());

    // Rules refer to features by their places, so the declared plant must have the same ones.
    let mut model = declared.clone();
    let features = wired.features.restated(&mut model);
    let twin = Wired { model, features, interlocks: Vec::new() };
    let (plant, objective) = twin.plant(watch)?;
    let twin = Problem::new(&plant, objective, watch);

    let mut search = Search::new(&layout, &twin, Some(Record { history, problem: &problem }));
    search.shape();
    let measured = validate(declared, &mut search, watch.options.run.samples)?.1;
    Ok(verdict::uncompared(declared, &twin, measured, "actuators", ONLY_SHORT_RULES))
}

fn warnings(layout: &Layout, rules: &Rules) -> Vec<Diagnostic> {
    let (model, mut warnings) = (layout.problem.model, Vec::new());
    let unguided =
        layout.blind.iter().filter_map(|it| it.engaging.iter().chain(&it.releasing).next());
    let names: Vec<String> = unguided.take(3).map(|&switch| model.switch_name(switch)).collect();
    if !names.is_empty() {
        let message = format!(
            "the logic never takes {}, since that changes nothing that guards may read",
            quoted_list(names.iter().map(String::as_str))
        );
        warnings.push(
            Diagnostic::warning("unguided-switch", message)
                .hint("add to `observe` a state that it acts on, or give it a `when`"),
        );
    }
    let is_at_floor = |&actuator: &usize| {
        let band = &rules.0[actuator][0];
        let floor = band.least_gap(layout, actuator);
        layout.reaches[actuator].is_free && band.rows.iter().all(|row| row.radius() < floor)
    };
    let narrowest = (0..rules.0.len()).find(is_at_floor);
    warnings.extend(
        narrowest.map(|it| verdict::free_switching(model, layout.actuators[it].engaging[0])),
    );
    warnings
}
