//! What the meters gain over a stretch of a run, weighted by a window that fades in and out, so that a
//! part of a lap at either end barely shows (Das and Yorke, *Nonlinearity* 31, 2018).

use crate::model::VariableKind;
use crate::sim::{Event, Simulator};
use crate::synth::problem::Problem;

/// The cost counts after the first of so many equal parts of a run.
pub const PARTS: f64 = 5.0;
/// A disturbance that is this many times slower than the plant acts as a constant, and is not waited for.
const MOST_WAIT: f64 = 100.0;

/// The least and the greatest length of a run. The plant must have time to move, and each disturbance to
/// change in each part of the run.
pub fn horizons(problem: &Problem) -> (f64, f64) {
    let period =
        |kind| if let VariableKind::Disturbance { every, .. } = kind { every } else { 0.0 };
    let slowest = problem.model.variables.iter().map(|it| period(it.kind)).fold(0.0, f64::max);
    let (settings, time) = (&problem.options.settings, problem.scales.time);
    let own = settings.least_horizon * time;
    let least = (PARTS * slowest).clamp(own, MOST_WAIT * own);
    (least, least.max(settings.most_horizon * time))
}

/// When the cost begins and ends to count, in a run whose start-up has lasted this long. With a clock,
/// the window fades in and out over whole periods.
pub fn window_after(problem: &Problem, start_up: f64) -> (f64, f64) {
    let periods = problem.scales.clocks.iter().map(|clock| clock.1 / clock.2);
    let start_up = match problem.scales.common_period().or(periods.reduce(f64::max)) {
        Some(period) => period * (start_up / period - 1e-9).ceil().max(1.0),
        None => start_up,
    };
    (start_up, PARTS * start_up)
}

/// That of a moment, in a window that begins to open at one time and has closed at another.
#[inline]
pub fn weight((from, until): (f64, f64), time: f64) -> f64 {
    (4.0 * (time - from).min(until - time) / (until - from)).clamp(0.0, 1.0)
}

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
        let middle = sim.time - if event == Event::Flowed { 0.5 * sim.length } else { 0.0 };
        let weight = weight(self.span, middle);
        for ((gain, before), now) in self.gains.iter_mut().zip(&mut self.before).zip(&sim.meters) {
            *gain += weight * (now - std::mem::replace(before, *now));
        }
        self.switches += if matches!(event, Event::Switched(_)) { weight } else { 0.0 };
    }

    /// Whether any time has counted.
    pub fn is_open(&self) -> bool {
        self.gains[self.gains.len() - 1] > 0.0
    }

    /// The last is the time.
    pub fn gains(&self) -> &[f64] {
        &self.gains
    }
}
