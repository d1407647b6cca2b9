//! `hybc synth --data` and `hybc tune --data`.

use std::path::Path;

use super::compare::Rival;
use super::console::{Console, Failure, Status};
use super::data::Driven;
use super::files::{Output, is_standard_stream};
use crate::data::record::EARLIER_SHARE;
use crate::data::replay::{Replay, replay};
use crate::diagnostic::Severity;
use crate::model::{Logic, Model};
use crate::output::{advice, data, text, tuning};
use crate::sim::History;
use crate::synth::{SynthOptions, Synthesis};

pub fn run(
    declared: &Model,
    Driven { model, record, history }: &Driven,
    options: &SynthOptions,
    [before, rival]: [Option<Rival>; 2],
    output: Option<(Output, &Path)>,
    console: &mut Console,
) -> Result<Status, Failure> {
    let split = EARLIER_SHARE * history.span;
    let rows = (EARLIER_SHARE * history.rows as f64) as usize;
    let training = History { span: split, rows, ..history.clone() };
    let over = |logic: &Logic, stretch| replay(model, Some(logic), history, stretch, &options.run);
    let mut found = Vec::new();
    for synthesis in crate::synth::synthesize_on(declared, model, &training, options)? {
        let logic = model.compile_logic(&synthesis.logic.source(), &console.files)?.0;
        found.push((over(&logic, (0.0, split))?, logic, synthesis));
    }
    // The later part plays no part in the choice.
    let rank = |(earlier, _, synthesis): &(Replay, _, Synthesis)| {
        (!earlier.is_ok(), synthesis.faults(), earlier.mean_cost)
    };
    let is_rival_better = found.get(1).is_some_and(|it| rank(it) < rank(&found[0]));
    let (earlier, logic, synthesis) = found.swap_remove(usize::from(is_rival_better));
    let (validation, later) = (&synthesis.closed_loop, over(&logic, (split, history.span))?);
    let is_safe = earlier.is_ok() && later.is_ok() && validation.failures == 0;
    let warnings = synthesis.diagnostics.iter().filter(|it| it.severity == Severity::Warning);
    warnings.for_each(|warning| console.note(warning.clone()));
    if validation.failures > 0 {
        console.note(advice::about_closed_loop(validation));
        console.note(data::unsafe_as_declared());
    }
    let parts = [("earlier", &earlier), ("later", &later)];
    parts
        .iter()
        .for_each(|(name, part)| console.note(data::failure(part, &format!("on the {name} part"))));
    let is_logic_printed = output.as_ref().is_some_and(|it| is_standard_stream(it.1));
    match output {
        Some((output, _)) if is_safe => output.write(&options.as_saved(&logic))?,
        Some(_) => console.note(advice::logic_not_written()),
        None => {}
    }
    let on_later = |own: Option<Rival>| {
        own.map(|it| over(&it.logic, (split, history.span)).map(|replay| (it.file, replay)))
            .transpose()
    };
    let (before, theirs) = (on_later(before)?, on_later(rival)?);
    let numbers = synthesis.tuning.as_ref().filter(|_| !is_rival_better).map(|it| &it.numbers);
    let saving = theirs
        .as_ref()
        .filter(|it| it.1.is_ok() && later.is_ok())
        .map(|it| it.1.mean_cost - later.mean_cost);
    let mut fields = serde_json::json!({ "logic": logic.text(), "data": record.summary, "training": earlier, "closed_loop": later, "as_declared": validation, "complete": synthesis.complete });
    if let Some(((_, own), numbers)) = before.as_ref().zip(numbers) {
        (fields["before"], fields["numbers"]) =
            (serde_json::json!(own), serde_json::json!(numbers));
    }
    if let Some((file, own)) = &theirs {
        let share = saving.map(|it| it / own.mean_cost.abs());
        fields["compare"] = serde_json::json!({ "file": file, "closed_loop": own, "synthesized": later, "saving": saving, "relative_saving": share });
    }
    let text = || {
        let warning = if is_safe {
            ""
        } else {
            "# NOT SAFE TO USE: the closest logic found, which fails as is said below.\n"
        };
        let stated = |(name, part): &(&str, &Replay)| {
            let [from, to] = [part.from, part.to].map(|time| record.time_text(model, time));
            let role =
                if part.from == 0.0 { "which it was tuned on" } else { "which it had not seen" };
            format!("\nThe {name} part, {from} to {to}, {role}:\n{}", data::replay(model, part))
        };
        let compared =
            before.iter().chain(&theirs).map(|(file, own)| data::saving(model, file, own, &later));
        let sections = String::from_iter(parts.iter().map(stated).chain(compared));
        format!(
            "{warning}{}\n{}{}{sections}\nApart from the record, with each input as the model declares it:{}",
            logic.text(),
            numbers.map_or(String::new(), |it| tuning::numbers(it)),
            data::summary(&record.summary).trim_end_matches('\n').to_owned() + "\n",
            text::safety(declared, validation),
        )
    };
    if !is_logic_printed {
        console.result(&fields, text)?;
    }
    Ok(Status::good_if(is_safe))
}
