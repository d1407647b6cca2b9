//! The modes that a controller takes while it cannot trust its readings.

use super::sampled::Controller;
use crate::diagnostic::{Diagnostic, did_you_mean, quoted_list};
use crate::model::Model;

fn all_modes(model: &Model) -> impl Iterator<Item = (usize, usize)> {
    (0..model.part_count()).flat_map(|part| (0..model.mode_count(part)).map(move |it| (part, it)))
}

/// `pump(2).OFF` names one part's mode, `pump.OFF` that of a family, and `OFF` that of any part.
fn is_named(model: &Model, (part, mode): (usize, usize), name: &str) -> bool {
    model.mode_name(part, mode) == name
        || model.parts.get(part).is_some_and(|part| {
            let short = part.short_name(mode);
            name == short || name == format!("{}.{short}", part.family())
        })
}

/// Parts with their modes, in the order of the parts. A later name overrides one for more parts.
pub fn modes(model: &Model, names: &[String]) -> Result<Vec<(usize, usize)>, Diagnostic> {
    let mut chosen = std::collections::BTreeMap::new();
    for name in names {
        let named: Vec<_> = all_modes(model).filter(|&it| is_named(model, it, name)).collect();
        if named.is_empty() {
            let known = || all_modes(model).map(|(part, mode)| model.mode_name(part, mode));
            let message = format!("--fail-safe names `{name}`, which is no mode of the model");
            let hint = did_you_mean(name, known())
                .unwrap_or_else(|| format!("its modes include {}", quoted_list(known().take(6))));
            return Err(Diagnostic::error("bad-option", message).hint(hint));
        }
        for &(part, mode) in &named {
            if let Some((other, _)) = chosen
                .insert(part, (mode, named.len()))
                .filter(|it| it.0 != mode && it.1 <= named.len())
            {
                let [first, second] = [other, mode].map(|it| model.mode_name(part, it));
                return Err(Diagnostic::error(
                    "bad-option",
                    format!("--fail-safe names both `{first}` and `{second}`"),
                ));
            }
        }
    }
    Ok(chosen.into_iter().map(|(part, (mode, _))| (part, mode)).collect())
}

/// One bad reading would end the control of a part for good.
pub fn warn_of_traps(controller: &Controller, modes: &[(usize, usize)]) -> Option<Diagnostic> {
    let is_left = |&(part, mode): &(usize, usize)| {
        let mut ends = controller.rules.iter().chain(&controller.unseen).map(|it| it.switch.ends());
        ends.any(|ends| (ends.part, ends.from) == (part, mode) && ends.to != mode)
    };
    let &(part, mode) = modes.iter().find(|it| !is_left(it))?;
    let message = format!(
        "no rule leaves the fail-safe mode `{}`, so the controller stays there after one bad reading",
        controller.model.mode_name(part, mode)
    );
    Some(
        Diagnostic::warning("fail-safe-latches", message)
            .hint("if that is meant, call its `_init` function to start again"),
    )
}
