//! Says where a proof got stuck, and what would help.

use super::automaton::Role;
use super::hop::{Cause, Doubt};
use super::system::System;
use crate::diagnostic::join_words;
use crate::model::Model;
use crate::number::significant;

const MORE_ROOM: &str =
    "leave more room between the runs and that limit, by the guards or by the limit itself";

pub struct Reason {
    pub text: String,
    pub hint: String,
    /// Whether more room from the limits might let a proof through.
    pub is_about_room: bool,
}

impl Reason {
    pub fn too_large(system: &System, most: usize) -> Reason {
        let text = format!(
            "part by part the proof does not go through, and as a whole it would have to follow {} states, clocks and timers, where it can follow {most}",
            system.axes.len()
        );
        let hint = "give each state a range that it keeps whatever its neighbours do within theirs";
        Reason { text, hint: hint.into(), is_about_room: false }
    }

    pub fn stopped() -> Reason {
        let text = "the proof was stopped before it was finished".into();
        Reason { text, hint: "give it a longer --time-limit".into(), is_about_room: false }
    }

    /// `is_spent` says that the work ran out, rather than the precision.
    pub fn stuck(model: &Model, system: &System, doubt: Option<&Doubt>, is_spent: bool) -> Reason {
        let Some(doubt) = doubt else {
            let text = "the states that can be reached take more boxes to cover than the proof allows itself".into();
            return Reason {
                text,
                hint: "give it a longer --time-limit, or the states narrower ranges".into(),
                is_about_room: false,
            };
        };
        let slots = &system.automaton.slots;
        let (what, hint) = match doubt.cause {
            Cause::Limit(limit) => {
                (format!("{} is broken", system.automaton.limits[limit].site), MORE_ROOM)
            }
            Cause::Chatter => (
                "switching never ends".into(),
                "leave a gap between opposite guards, or give the switches a minimum stay",
            ),
            Cause::Escape(slot) if slots[slot].role == (Role::State { is_required: true }) => {
                (format!("`{}` leaves its range", slots[slot].name), MORE_ROOM)
            }
            Cause::Escape(slot) => (
                format!("`{}` leaves its bounds", slots[slot].name),
                "the proof needs each state that a guard or a limit reads to stay within some range",
            ),
            Cause::Undefined => (
                "a rate or a guard is not a finite number".into(),
                "keep the argument of a root or a logarithm above zero, as in `sqrt(max(h, 0))`",
            ),
        };
        let how = if is_spent { "in the time that it had, the proof" } else { "the proof" };
        Reason {
            text: format!("{how} cannot rule out that {what}{}", place(model, system, doubt)),
            hint: format!(
                "{hint}{}",
                if is_spent { "; or give it a longer --time-limit" } else { "" }
            ),
            is_about_room: hint == MORE_ROOM,
        }
    }
}

fn place(model: &Model, system: &System, Doubt { region, .. }: &Doubt) -> String {
    let mode = |(part, slot): (usize, &usize)| {
        Some(model.mode_name(part, region.modes[system.discrete.iter().position(|it| it == slot)?]))
    };
    let modes: Vec<&str> = system.automaton.parts.iter().enumerate().filter_map(mode).collect();
    let value = |axis: usize| {
        let variable = &model.variables[system.axes[axis]];
        let value = significant(region.sides[axis].middle(), 5);
        format!("{} = {value} {}", variable.name, variable.unit.text).trim_end().to_string()
    };
    let shown = (0..system.axes.len())
        .filter(|&axis| !matches!(system.slot(axis).role, Role::Timer { .. }));
    let values: Vec<String> = shown.map(value).collect();
    let modes =
        if modes.is_empty() { String::new() } else { format!(", in mode {}", modes.join(" ")) };
    if values.is_empty() { modes } else { format!("{modes} near {}", join_words(&values, "and")) }
}
