//! `hybc synth --data`.

use std::path::Path;

use super::compare::Rival;
use super::console::{Console, Failure, Status};
use super::data::Driven;
use super::files::{Output, is_standard_stream};
use crate::data::record::EARLIER_SHARE;
use crate::data::replay::{Replay, replay};
use crate::model::{Logic, Model};
use crate::output::{advice, data, text};
use crate::sim::History;
use crate::synth::SynthOptions;

pub fn run(
    declared: &Model,
    Driven { model, record, history }: &Driven,
    options: &SynthOptions,
    rival: Option<Rival>,
    output: Option<(Output, &Path)>,
    console: &mut Console,
) -> Result<Status, Failure> {
    let split = EARLIER_SHARE * history.span;
    let rows = (EARLIER_SHARE * history.rows as f64) as usize;
    let training = History { span: split, rows, ..history.clone() };
    let (logic, validation) = crate::synth::tune_on(declared, model, &training, options)?;
    let over = |logic: &Logic, stretch| replay(model, Some(logic), history, stretch, &options.run);
    let (earlier, later) = (over(&logic, (0.0, split))?, over(&logic, (split, history.span))?);
    let is_safe = earlier.is_ok() && later.is_ok() && validation.failures == 0;
    if validation.failures > 0 {
        console.note(advice::about_closed_loop(&validation));
        console.note(data::unsafe_as_declared());
    }
    let parts = [("earlier", &earlier), ("later", &later)];
    parts
        .iter()
        .for_each(|(name, part)| console.note(data::failure(part, &format!("on the {name} part"))));
    let is_logic_printed = output.as_ref().is_some_and(|it| is_standard_stream(it.1));
    match output {
        Some((output, _)) if is_safe => output.write(logic.text())?,
        Some(_) => console.note(advice::logic_not_written()),
        None => {}
    }
    let theirs: Option<(String, Replay)> = rival
        .map(|it| over(&it.logic, (split, history.span)).map(|replay| (it.file, replay)))
        .transpose()?;
    let saving = theirs
        .as_ref()
        .filter(|it| it.1.is_ok() && later.is_ok())
        .map(|it| it.1.mean_cost - later.mean_cost);
    let mut fields = serde_json::json!({ "logic": logic.text(), "data": record.summary, "training": earlier, "closed_loop": later, "as_declared": validation });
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
        let compared = theirs.iter().map(|(file, own)| data::saving(model, file, own, &later));
        let sections = String::from_iter(parts.iter().map(stated).chain(compared));
        format!(
            "{warning}{}\n{}{sections}\nApart from the record, with each input as the model declares it:{}",
            logic.text(),
            data::summary(&record.summary).trim_end_matches('\n').to_owned() + "\n",
            text::safety(declared, &validation),
        )
    };
    if !is_logic_printed {
        console.result(&fields, text)?;
    }
    Ok(Status::good_if(is_safe))
}
