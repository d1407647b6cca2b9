//! How long a run must last to meet every phase of its clocks.

use crate::diagnostic::Diagnostic;
use crate::model::Model;
use crate::sim::Plant;

/// Two clocks have met in all their phases once the slower has wrapped this often at distinct ones,
/// or the faster this often.
const PHASES: (f64, f64) = (100.0, 1e4);

/// The least span over which the clocks that matter show all that they do.
#[derive(Clone, Copy, Debug)]
pub struct Round {
    /// The clock that takes longest, and the one that it beats against, if any.
    slot: usize,
    other: Option<usize>,
    /// In periods of the slowest clock, and in seconds.
    pub wraps: u64,
    pub time: f64,
}

impl Round {
    pub fn of(plant: &Plant, relevant: &[bool]) -> Option<Round> {
        let clocks = || plant.clocks().filter(|it| relevant[it.0]).map(|it| (it.0, it.1 / it.2));
        let (slot, period) = clocks().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let pairs = clocks()
            .flat_map(|slow| clocks().filter(move |it| it.1 < slow.1).map(move |it| (slow, it)));
        let beats =
            pairs.map(|(slow, fast)| (beat(slow.1 / fast.1) as f64 * slow.1, slow.0, Some(fast.0)));
        let (time, slot, other) =
            beats.fold((period, slot, None), |a, b| if b.0 > a.0 { b } else { a });
        let wraps = (time / period - 1e-6).ceil() as u64;
        Some(Round { slot, other, wraps, time: wraps as f64 * period })
    }

    pub fn text(&self, model: &Model) -> String {
        let (name, time) = (|slot: usize| &model.variables[slot].name, model.time_text(self.time));
        match self.other {
            Some(other) => {
                format!(
                    "the beat of the clocks `{}` and `{}`, {time}",
                    name(self.slot),
                    name(other)
                )
            }
            None => format!("the period of the clock `{}`, {time}", name(self.slot)),
        }
    }

    /// For when `runs` ended before it was over.
    pub fn unseen(&self, model: &Model, runs: &str) -> Diagnostic {
        let message =
            format!("{runs} ended within {}; what comes later is unknown", self.text(model));
        Diagnostic::warning("clock-not-covered", message)
            .hint("give the clocks a range in `init`, so that runs start at all phases, or run `hybc sim` for that long")
    }
}

/// After how many periods of a clock one that is `ratio` times as fast is back in step with it, or
/// has met it in all phases: a convergent of the ratio's continued fraction (Khinchin, 1935).
fn beat(ratio: f64) -> u64 {
    let (mut fast, mut slow, mut rest) = ([1.0, ratio.floor()], [0.0, 1.0], ratio.fract());
    while slow[1] < PHASES.0
        && fast[1] < PHASES.1
        && (slow[1] * ratio - fast[1]).abs() > 1e-12 * fast[1]
    {
        let term = rest.recip().floor();
        rest = rest.recip().fract();
        (fast, slow) = ([fast[1], term * fast[1] + fast[0]], [slow[1], term * slow[1] + slow[0]]);
    }
    slow[1] as u64
}

#[cfg(test)]
mod tests {
    use super::beat;

    #[test]
    fn clocks_beat_as_their_periods_say() {
        for (ratio, wraps) in [(1.0, 1), (7.0, 1), (365.25, 4), (1.5, 2), (0.7 / 0.1, 1), (1.25, 4)]
        {
            assert_eq!(beat(ratio), wraps, "{ratio}");
        }
        assert!(beat(10.0002 / 10.0).abs_diff(50_000) <= 1);
    }
}
