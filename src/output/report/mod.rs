//! Self-contained HTML pages, and the SVG figures in them.

mod axes;
mod bands;
mod contour;
mod diagram;
pub mod fit;
mod lanes;
mod levels;
mod page;
mod portrait;
mod proven_set;
mod shares;
mod svg;
mod time_plot;
pub mod trade_off;

pub use page::{Report, Subject, Uncertainty};

use crate::deploy::rules::{Rule, rules};
use crate::ir::Graph;
use crate::model::{Logic, Model};
use crate::sim::Story;
use crate::values::abridged;

const FRAME: (&str, &str) = ("frame.html", include_str!("../../../templates/frame.html.jinja"));

/// A model under a logic, as the figures need it.
struct Scene<'m> {
    model: &'m Model,
    graph: Graph,
    rules: Vec<Rule<'m>>,
}

impl<'m> Scene<'m> {
    fn new(model: &'m Model, logic: Option<&Logic>) -> Scene<'m> {
        let (mut graph, mut rules) = rules(model, logic);
        for rule in &mut rules {
            rule.condition = model.nominal(&mut graph, &[rule.condition])[0];
        }
        Scene { model, graph, rules }
    }

    fn opening(&self, story: &Story) -> String {
        let model = self.model;
        let at =
            story.start.iter().next().map_or(String::new(), |_| format!(" at {}", story.start));
        let title = format!("{}, from {}{at}", model.name, abridged(&story.start_mode));
        time_plot::draw(self, &story.opening, &title, story.arrival)
    }
}

/// The time plot of a run from its start, as an SVG file.
pub fn plot(model: &Model, logic: Option<&Logic>, story: &Story) -> String {
    Scene::new(model, logic).opening(story)
}
