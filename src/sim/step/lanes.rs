//! Advances several simulators in turn, so that two in the same mode share a call of its kernel,
//! each in its own SIMD lane. Every run has the same bits that it would have alone.

use std::ops::ControlFlow;

use super::expansion::Expansion;
use crate::sim::fault::Fault;
use crate::sim::simulator::{Event, Simulator};

/// The most simulators that run together. More than two, so that most find a partner in their mode.
pub const ABREAST: usize = 8;

/// Runs each simulator until `follow` breaks off. That is given the simulator's index and each of
/// its events, and may restart it. The time to run to is set by [`Simulator::aim_at`].
#[inline]
pub fn run_together<'p>(
    sims: &mut [Simulator<'p>],
    mut follow: impl FnMut(usize, &mut Simulator<'p>, Result<Event, Fault>) -> ControlFlow<()>,
) {
    assert!(sims.len() <= ABREAST);
    if let [sim] = sims {
        while let event = sim.advance(sim.until)
            && follow(0, sim, event).is_continue()
        {}
        return;
    }
    let mut running: u64 = (0..sims.len()).map(|index| 1 << index).sum();
    while running != 0 {
        let mut waiting = 0u64;
        for index in members(running) {
            let (earlier, [sim, ..]) = sims.split_at_mut(index) else { break };
            let mut is_over = false;
            while !is_over && !sim.needs_expansion() {
                let event = sim.advance(sim.until);
                is_over = follow(index, sim, event).is_break();
            }
            let is_alike = |&other: &usize| std::ptr::eq(earlier[other].dynamics, sim.dynamics);
            if is_over {
                running ^= 1 << index;
            } else if let Some(partner) = members(waiting).find(is_alike) {
                waiting ^= 1 << partner;
                expand_pair(&mut earlier[partner], sim);
            } else {
                waiting |= 1 << index;
            }
        }
        members(waiting).for_each(|single| sims[single].expand());
    }
}

/// The positions of the bits that are set.
#[inline]
fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}

#[inline(always)]
fn expand_pair<'p>(a: &mut Simulator<'p>, b: &mut Simulator<'p>) {
    let step = a.dynamics.step();
    a.load_room();
    b.load_room();
    let outputs = [&mut a.series.data[..], &mut b.series.data];
    step.kernel.run_pair([&a.inputs, &b.inputs], outputs, &mut a.scratch);
    a.note_expanded(step);
    b.note_expanded(step);
}

impl Simulator<'_> {
    /// Sets the time that [`run_together`] runs to.
    pub fn aim_at(&mut self, until: f64) {
        self.until = until;
    }

    /// Whether the next call of `advance` is sure to begin by expanding the state as it is now.
    #[inline(always)]
    fn needs_expansion(&mut self) -> bool {
        if self.expansion == Expansion::Full || self.time >= self.until {
            return false;
        }
        if self.is_settled || self.draw_quietly() {
            return !self.stiffness.is_implicit();
        }
        if self.due_clock().is_some() {
            return false;
        }
        self.draw_if_due();
        self.guess_locks();
        !self.may_end_here()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Backend;
    use crate::model::Model;
    use crate::sim::{Plant, Setup};

    /// Between them: calls, inline functions, clocks, branches, sliding, stiffness, a fault and draws.
    const RATES: [&str; 6] = [
        "y' = -y + exp(-x^2) * cos(3 * t) + atan(x)",
        "y' = if t < 2 then abs(x) - y else floor(3 * x) - y",
        "y' = x - 0.7 * sign(y)",
        "y' = 1e6 * (x - y)",
        "y' = 0.2 * y^2",
        "y' = w - abs(y - w) - y",
    ];

    #[test]
    fn native_runs_in_lanes_have_the_bits_of_interpreted_runs_alone() {
        for (rate, sample_time) in
            RATES.into_iter().flat_map(|rate| [(rate, None), (rate, Some(0.07))])
        {
            let w = if rate.contains('w') { "disturbance w in -1..1 every 0.25" } else { "" };
            let model = Model::parse(&format!(
                "state x, y  clock t period 5  {w}  penalty p  flow {{ {rate}; p' = x^2 }}
                 mode UP {{ x' = 2 - x }}  mode DOWN {{ x' = -2 - sin(x) }}
                 switch UP <-> DOWN {{ p += y }}  init UP {{ x = 0; y = 0 }}"
            ))
            .unwrap();
            let logic = "switch UP -> DOWN when x >= 1 or x + 0.01 * y^2 >= 1.1 and t > 1  switch DOWN -> UP when x <= -1";
            let logic = model.parse_logic(logic).unwrap();
            let [native, interpreted] = [Backend::Jit, Backend::Interpreter].map(|backend| {
                Plant::new(
                    &model,
                    Setup { logic: Some(&logic), backend, sample_time, ..Setup::default() },
                )
            });
            for kernel in [0, 1].map(|mode| native.mode(mode).step_kernel()) {
                kernel.compile();
                kernel.compile_lanes();
            }
            let start = |plant, lane: usize| {
                let mut sim = Simulator::new(
                    plant,
                    None,
                    lane % 2,
                    &[0.1 * lane as f64, 0.05 * lane as f64, 0.0, 0.0],
                );
                sim.draw_from(lane as u64);
                sim.aim_at(20.0 + lane as f64);
                sim
            };
            let describe = |sim: &Simulator, event: &Result<Event, Fault>| {
                format!(
                    "{event:?} {} {:?} {:?} {:?}",
                    sim.time,
                    sim.state(),
                    sim.meters,
                    sim.counts
                )
            };
            let is_last =
                |event: &Result<Event, Fault>| matches!(event, Ok(Event::Reached) | Err(_));
            let mut alone: Vec<_> =
                (0..ABREAST - 1).map(|lane| start(&interpreted, lane)).collect();
            let mut together: Vec<_> = (0..ABREAST - 1).map(|lane| start(&native, lane)).collect();
            run_together(&mut together, |lane, sim, event| {
                let expected = alone[lane].advance(sim.until);
                assert_eq!(describe(sim, &event), describe(&alone[lane], &expected), "{rate}");
                if is_last(&event) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            assert!(together.iter().all(|sim| sim.counts.switches > 5), "{rate}");
        }
    }
}
