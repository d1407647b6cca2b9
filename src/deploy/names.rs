//! The modes that a flag names.

use crate::diagnostic::{Diagnostic, did_you_mean, quoted_list};
use crate::model::Model;

fn all_modes(model: &Model) -> impl Iterator<Item = (usize, usize)> {
    (0..model.part_count()).flat_map(|part| (0..model.mode_count(part)).map(move |it| (part, it)))
}

/// Each as (part, mode). `pump(2).OFF` names one part's mode, `pump.OFF` that of a family, and `OFF`
/// that of any part.
pub fn modes_named(
    model: &Model,
    flag: &str,
    name: &str,
) -> Result<Vec<(usize, usize)>, Diagnostic> {
    let is_named = |&(part, mode): &(usize, usize)| {
        model.mode_name(part, mode) == name
            || model.parts.get(part).is_some_and(|part| {
                let short = part.short_name(mode);
                name == short || name == format!("{}.{short}", part.family())
            })
    };
    let named: Vec<_> = all_modes(model).filter(is_named).collect();
    if !named.is_empty() {
        return Ok(named);
    }
    let known = || all_modes(model).map(|(part, mode)| model.mode_name(part, mode));
    let message = format!("{flag} names `{name}`, which is no mode of the model");
    let hint = did_you_mean(name, known())
        .unwrap_or_else(|| format!("its modes include {}", quoted_list(known().take(6))));
    Err(Diagnostic::error("bad-option", message).hint(hint))
}

/// The value of a flag that names the modes which these switches enter, and their likes in a family.
pub fn targets(model: &Model, switches: impl IntoIterator<Item = usize>) -> String {
    let mut names: Vec<String> = Vec::new();
    for ends in switches.into_iter().map(|it| model.switches[it].ends()) {
        let name = match model.parts.get(ends.part).filter(|part| !part.name.is_empty()) {
            Some(part) => format!("{}.{}", part.family(), part.short_name(ends.to)),
            None => model.mode_name(ends.part, ends.to).into(),
        };
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names.join(",")
}
