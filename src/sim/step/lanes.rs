//! Advances several simulators in turn, so that those in the same mode share a call of its kernel,
//! each in its own SIMD lane. Every run has the same bits that it would have alone.

use std::ops::ControlFlow;

use super::expansion::Expansion;
use crate::sim::fault::Fault;
use crate::sim::simulator::{Event, Simulator};

/// Enough simulators that most find a partner in their mode. More would crowd the cache.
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
    // The sets have a bit for each simulator.
    let (mut ready, mut waiting) = ((0..sims.len()).map(|index| 1 << index).sum::<u64>(), 0);
    while ready != 0 {
        'runs: for index in members(ready) {
            let sim = &mut sims[index];
            while !sim.needs_expansion() {
                let event = sim.advance(sim.until);
                if follow(index, sim, event).is_break() {
                    continue 'runs;
                }
            }
            waiting |= 1 << index;
        }
        // The most that wait for one kernel go first, and the others find partners meanwhile.
        let (mut rest, mut most) = (waiting, 0u64);
        while let Some(first) = members(rest).next() {
            let is_alike =
                |&other: &usize| std::ptr::eq(sims[other].dynamics, sims[first].dynamics);
            let alike = members(rest).filter(is_alike).map(|index| 1 << index).sum::<u64>();
            most = if alike.count_ones() > most.count_ones() { alike } else { most };
            rest ^= alike;
        }
        ready = if most == 0 { 0 } else { expand_in_pairs(sims, most) };
        waiting ^= ready;
    }
}

/// Returns those that it has expanded. An odd one waits for a partner, unless it is alone.
fn expand_in_pairs(sims: &mut [Simulator], set: u64) -> u64 {
    let (mut waiting, mut done) = (members(set), 0);
    while let (Some(first), Some(second)) = (waiting.next(), waiting.next())
        && let (earlier, [b, ..]) = sims.split_at_mut(second)
    {
        let (a, step) = (&mut earlier[first], b.dynamics.step());
        a.load_room();
        b.load_room();
        let outputs = [&mut a.series.data[..], &mut b.series.data];
        step.kernel.run_pair([&a.inputs, &b.inputs], outputs, &mut a.scratch);
        a.note_expanded(step);
        b.note_expanded(step);
        done |= 1 << first | 1 << second;
    }
    if done == 0 {
        sims[set.trailing_zeros() as usize].expand();
        return set;
    }
    done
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
