//! Follows held inputs past the end of a run, where a state creeps towards a limit too slowly to
//! get there: projective integration (Gear and Kevrekidis, SIAM J. Sci. Comput. 24, 2003).

use crate::model::Objective;
use crate::sim::{Effort, Event, Fault, Limit, Simulator, Start, long_run};

/// The longest hop, in spans, and the most hops.
const HOP: f64 = 0.1;
const MAX_HOPS: usize = 40;
/// A drift is steady if its growth from one eighth of a run to the next varies by less than this.
const STEADY: f64 = 0.05;
/// A failure within fewer switches and wraps than this may be the hop's own doing.
const SURVIVED_MARKS: usize = 8;

pub struct Follower<'a> {
    pub objective: &'a Objective,
    pub relevant: &'a [bool],
    pub effort: Effort,
    /// Per slot: the size of its range.
    pub spans: &'a [f64],
}

/// The state after each switch and wrap of a run.
type Marks = Vec<(Event, Start)>;

impl Follower<'_> {
    /// Runs `sim` on from its start. If it fails after a hop, also gives where that hop landed;
    /// `sim` is then at the failure. `watch` sees the run up to the first hop.
    pub fn failure(
        &self,
        sim: &mut Simulator,
        mut watch: impl FnMut(&Simulator, Event),
    ) -> Option<(Fault, Option<Start>)> {
        let (limit, marks) = self.run(sim, self.effort, &mut watch);
        let (mut last, mut drift) = match limit {
            Limit::Failed(fault) => return Some((fault, None)),
            Limit::Unsettled(_) => self.drift(&marks)?,
            _ => return None,
        };
        let steps = self.effort.max_steps / 4;
        let (effort, mut share) =
            (Effort { patience: steps, max_steps: steps, ..self.effort }, 1.0);
        for _ in 0..MAX_HOPS {
            let state = last.state.iter().zip(&drift).map(|(x, drift)| x + share * drift).collect();
            let landing = Start { mode: last.mode, state };
            sim.restart(landing.mode, &landing.state);
            match self.run(sim, effort, &mut |_, _| {}) {
                (Limit::Failed(fault), marks) if marks.len() >= SURVIVED_MARKS => {
                    return Some((fault, Some(landing)));
                }
                (Limit::Failed(_), _) => share /= 2.0,
                (Limit::Unsettled(_), marks) => {
                    let next = self.drift(&marks)?;
                    if next.1.iter().zip(&drift).any(|(new, old)| new * old < 0.0) {
                        return None;
                    }
                    (last, drift) = next;
                }
                _ => return None,
            }
        }
        None
    }

    fn run(
        &self,
        sim: &mut Simulator,
        effort: Effort,
        watch: &mut dyn FnMut(&Simulator, Event),
    ) -> (Limit, Marks) {
        let mut marks = Marks::new();
        let run = long_run(sim, self.objective, self.relevant, effort, |sim, event| {
            watch(sim, event);
            if matches!(event, Event::Switched(_) | Event::Wrapped(_)) {
                let state = sim.state()[..sim.slots - 1].to_vec();
                marks.push((event, Start { mode: sim.mode, state }));
            }
        });
        (run.limit, marks)
    }

    /// The last mark, and a hop along the steady drift between marks like it.
    fn drift(&self, marks: &Marks) -> Option<(Start, Vec<f64>)> {
        let wrap = marks.iter().rfind(|mark| matches!(mark.0, Event::Wrapped(_)));
        let kind = wrap.or(marks.last())?.0;
        let alike: Vec<&Start> = marks.iter().filter(|it| it.0 == kind).map(|it| &it.1).collect();
        let eighth = Some(alike.len() / 8).filter(|&eighth| eighth > 0)?;
        let back = |eighths: usize| alike[alike.len() - 1 - eighths * eighth];
        // Its last move, and how many such moves are left if they keep shrinking (Aitken, 1926).
        let of = |slot: usize| {
            let moves = [0, 1, 2, 3].map(|k| back(k).state[slot] - back(k + 1).state[slot]);
            let growth = moves[0] / moves[1];
            let is_steady = (1..3).all(|k| (moves[k] / moves[k + 1] / growth - 1.0).abs() < STEADY);
            let left = growth / (1.0 - growth).max(0.0);
            let matters = moves[0].abs() * left.min(1e4) > 1e-4 * self.spans[slot];
            if is_steady && matters && self.relevant[slot] { (moves[0], left) } else { (0.0, 0.0) }
        };
        let drifts: Vec<(f64, f64)> = (0..back(0).state.len()).map(of).collect();
        let sizes = drifts.iter().zip(self.spans).map(|(drift, span)| drift.0.abs() / span);
        let most = HOP / sizes.reduce(f64::max).filter(|&size| size > 0.0)?;
        Some((back(0).clone(), drifts.iter().map(|(step, left)| step * left.min(most)).collect()))
    }
}
