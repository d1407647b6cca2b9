//! What the meters gain over a stretch of a run, weighted by a window that fades in and out, so that a
//! part of a lap at either end barely shows (Das and Yorke, *Nonlinearity* 31, 2018).

use crate::sim::{Event, Simulator};

pub struct Window {
    /// When it begins to open, and when it has closed.
    span: (f64, f64),
    gains: Vec<f64>,
    before: Vec<f64>,
    pub switches: f64,
}

impl Window {
    /// For a run that has not passed the first of `span`.
    pub fn new(sim: &Simulator, span: (f64, f64)) -> Window {
        Window {
            span,
            gains: vec![0.0; sim.meters.len()],
            before: sim.meters.clone(),
            switches: 0.0,
        }
    }

    #[inline]
    pub fn note(&mut self, sim: &Simulator, event: Event) {
        let (from, until) = self.span;
        let middle = sim.time - if event == Event::Flowed { 0.5 * sim.length } else { 0.0 };
        let weight = (4.0 * (middle - from).min(until - middle) / (until - from)).clamp(0.0, 1.0);
        for ((gain, before), now) in self.gains.iter_mut().zip(&mut self.before).zip(&sim.meters) {
            *gain += weight * (now - std::mem::replace(before, *now));
        }
        self.switches += if matches!(event, Event::Switched(_)) { weight } else { 0.0 };
    }

    /// The last is the time.
    pub fn gains(&self) -> &[f64] {
        // One piece may span the whole run, as at rest.
        if self.gains[self.gains.len() - 1] > 0.0 { &self.gains } else { &self.before }
    }
}
