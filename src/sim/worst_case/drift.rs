//! Follows a run past its end, with its inputs held, where a state creeps towards a limit too slowly to
//! get there: projective integration (Gear and Kevrekidis, SIAM J. Sci. Comput. 24, 2003).

use crate::model::Objective;
use crate::sim::{Effort, Event, Fault, Limit, Simulator, Start, long_run};

/// The longest hop, in spans; and the most hops, of which many go into halving the last stretch.
const HOP: f64 = 0.1;
const MAX_HOPS: usize = 100;
/// A drift is steady if its growth from one eighth of a run to the next varies by less than this.
const STEADY: f64 = 0.05;
/// A drift counts if it may yet cover this many spans, in at most so many more eighths of a run.
const NOTABLE: (f64, f64) = (1e-4, 1e6);
/// A failure within fewer switches and wraps than this, for each part, may be the hop's own doing.
const SURVIVED_MARKS: usize = 8;

pub struct Follower<'a> {
    pub objective: &'a Objective,
    pub relevant: &'a [bool],
    pub effort: Effort,
    /// Per slot: the size of its range.
    pub spans: &'a [f64],
}

/// The time and the state after each switch and wrap of a run.
type Marks = Vec<(Event, f64, Start)>;

/// Where a hop ends, and about how long the plant itself would take to get there.
pub struct Landing {
    pub start: Start,
    pub time: f64,
    /// The slot that drifts the most.
    pub slot: usize,
}

/// A hop from the last mark of a run.
struct Hop {
    from: Landing,
    moves: Vec<f64>,
    duration: f64,
}

impl Follower<'_> {
    /// Runs `sim` on from its start. If it fails after a hop, also gives where that hop landed;
    /// `sim` is then at the failure. `watch` sees the run up to the first hop.
    pub fn failure(
        &self,
        sim: &mut Simulator,
        mut watch: impl FnMut(&Simulator, Event),
    ) -> Option<(Fault, Option<Landing>)> {
        let (limit, marks) = self.run(sim, self.effort, &mut watch);
        let mut hop = match limit {
            Limit::Failed(fault) => return Some((fault, None)),
            Limit::Unsettled(_) => self.hop(&marks, 0.0)?,
            _ => return None,
        };
        let (steps, survived) =
            (self.effort.max_steps / 4, SURVIVED_MARKS * sim.plant.model.part_count());
        let (effort, mut share) =
            (Effort { patience: steps, max_steps: steps, ..self.effort }, 1.0);
        for _ in 0..MAX_HOPS {
            let Start { mode, state } = &hop.from.start;
            let state = state.iter().zip(&hop.moves).map(|(x, moved)| x + share * moved).collect();
            let landing = Landing {
                start: Start { mode: *mode, state },
                time: hop.from.time + share * hop.duration,
                slot: hop.from.slot,
            };
            sim.restart(*mode, &landing.start.state);
            match self.run(sim, effort, &mut |_, _| {}) {
                (Limit::Failed(fault), marks) if marks.len() >= survived => {
                    return Some((fault, Some(landing)));
                }
                (Limit::Failed(_), _) => share /= 2.0,
                (Limit::Unsettled(_), marks) => {
                    let next = self.hop(&marks, landing.time)?;
                    if next.moves.iter().zip(&hop.moves).any(|(new, old)| new * old < 0.0) {
                        return None;
                    }
                    hop = next;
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
                marks.push((event, sim.time, Start { mode: sim.mode, state }));
            }
        });
        (run.limit, marks)
    }

    /// Along the steady drift between the marks that are like the last. The run `began` at this time.
    fn hop(&self, marks: &Marks, began: f64) -> Option<Hop> {
        let wrap = marks.iter().rfind(|mark| matches!(mark.0, Event::Wrapped(_)));
        let kind = wrap.or(marks.last())?.0;
        let alike = Vec::from_iter(marks.iter().filter(|it| it.0 == kind));
        let eighth = Some(alike.len() / 8).filter(|&eighth| eighth > 0)?;
        let back = |eighths: usize| alike[alike.len() - 1 - eighths * eighth];
        // Its last move, and how many such moves are left if they keep shrinking (Aitken, 1926).
        let of = |slot: usize| {
            let moves = [0, 1, 2, 3].map(|k| back(k).2.state[slot] - back(k + 1).2.state[slot]);
            let growth = moves[0] / moves[1];
            let is_steady = (1..3).all(|k| (moves[k] / moves[k + 1] / growth - 1.0).abs() < STEADY);
            let left = growth / (1.0 - growth).max(0.0);
            let matters = moves[0].abs() * left.min(NOTABLE.1) > NOTABLE.0 * self.spans[slot];
            if is_steady && matters && self.relevant[slot] { (moves[0], left) } else { (0.0, 0.0) }
        };
        let drifts: Vec<(f64, f64)> = (0..back(0).2.state.len()).map(of).collect();
        let sizes = drifts.iter().zip(self.spans).map(|(drift, span)| drift.0.abs() / span);
        let (slot, size) = sizes.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let most = HOP / Some(size).filter(|&size| size > 0.0)?;
        let eighths = drifts.iter().map(|drift| drift.1.min(most)).fold(0.0, f64::max);
        Some(Hop {
            from: Landing { start: back(0).2.clone(), time: began + back(0).1, slot },
            moves: drifts.iter().map(|(step, left)| step * left.min(most)).collect(),
            duration: eighths * (back(0).1 - back(1).1),
        })
    }
}
