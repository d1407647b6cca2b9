//! Advances several simulators in turn, so that those in the same mode share a call of its kernel,
//! each in its own SIMD lane. Every run has the same bits that it would have alone.

use std::ops::ControlFlow;
use std::ptr::from_ref;

use super::convoy::Convoy;
use super::expansion::Expansion;
use crate::backend::WIDTH;
use crate::sim::fault::Fault;
use crate::sim::simulator::{Event, Simulator};

/// Enough simulators that most find a partner in their mode. More would crowd the cache.
pub const ABREAST: usize = 8;
/// The most that run together, for runs with unwatched steps: enough that one of two modes fills a convoy.
pub const MOST_ABREAST: usize = 2 * WIDTH;

/// Simulators that wait for the same kernel. The sets have a bit for each.
struct Queue<'p> {
    /// The addresses of their dynamics and events, and whether they can board a convoy.
    kind: (usize, usize, bool),
    members: u64,
    count: usize,
    /// Those of them that are in the convoy.
    aboard: u64,
    convoy: Option<Box<Convoy<'p>>>,
}

/// Runs each simulator until `follow` breaks off. That is given the simulator's index and each of
/// its events, and may restart it. The time to run to is set by [`Simulator::aim_at`].
#[inline]
pub fn run_together<'p>(
    sims: &mut [Simulator<'p>],
    mut follow: impl FnMut(usize, &mut Simulator<'p>, Result<Event, Fault>) -> ControlFlow<()>,
) {
    assert!(sims.len() <= MOST_ABREAST);
    if let [sim] = sims {
        while let event = sim.advance(sim.until)
            && follow(0, sim, event).is_continue()
        {}
        return;
    }
    let may_board = sims.len() > ABREAST && sims.iter().all(|sim| sim.clocks == sims[0].clocks);
    let mut ready: u64 = (0..sims.len()).map(|index| 1 << index).sum();
    let (mut queues, mut used) = ([const { Queue::EMPTY }; MOST_ABREAST], 0);
    while ready != 0 {
        'runs: for index in members(ready) {
            let sim = &mut sims[index];
            while !sim.needs_expansion() {
                let event = sim.advance(sim.until);
                if follow(index, sim, event).is_break() {
                    continue 'runs;
                }
            }
            let kind = (
                from_ref(sim.dynamics).addr(),
                from_ref(sim.events).addr(),
                may_board && sim.can_board(),
            );
            let place =
                queues[..used].iter().position(|queue| queue.kind == kind).unwrap_or_else(|| {
                    // With a queue for each simulator, one is empty.
                    let place = if used < MOST_ABREAST {
                        used
                    } else {
                        queues.iter().take_while(|it| it.count > 0).count()
                    };
                    (queues[place], used) = (Queue { kind, ..Queue::EMPTY }, used.max(place + 1));
                    place
                });
            queues[place].members |= 1 << index;
            queues[place].count += 1;
        }
        // Convoys wait for the stragglers, and short queues fill up meanwhile.
        let next = queues[..used]
            .iter_mut()
            .max_by_key(|queue| (!queue.kind.2 && queue.count > 1, queue.count));
        ready = next.filter(|queue| queue.count > 0).map_or(0, |queue| queue.serve(sims));
    }
}

impl<'p> Queue<'p> {
    const EMPTY: Self =
        Queue { kind: (0, 0, false), members: 0, count: 0, aboard: 0, convoy: None };

    /// Expands some of its members, which leave it. Returns them.
    fn serve(&mut self, sims: &mut [Simulator<'p>]) -> u64 {
        let first = &sims[self.members.trailing_zeros() as usize];
        let served =
            match self.kind.2.then(|| first.dynamics.step().kernel.wide(self.count)).flatten() {
                Some(wide) => {
                    let convoy =
                        self.convoy.get_or_insert_with(|| Box::new(Convoy::new(wide, first)));
                    for index in members(self.members ^ self.aboard) {
                        if convoy.has_room() {
                            convoy.board(index, &sims[index]);
                            self.aboard |= 1 << index;
                        }
                    }
                    let landed = convoy.travel(sims);
                    self.aboard ^= landed;
                    landed
                }
                None => {
                    self.aboard ^= self.convoy.as_mut().map_or(0, |convoy| convoy.disband(sims));
                    expand_in_pairs(sims, self.members)
                }
            };
        self.members ^= served;
        self.count -= members(served).count();
        served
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
pub(super) fn members(mut set: u64) -> impl Iterator<Item = usize> {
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

    #[test]
    fn runs_in_a_convoy_have_the_bits_of_runs_alone() {
        let more = [
            "y' = w * cos(t) - y",
            "y' = 300 * (w - y)",
            "y' = 1 - y * sin(40 * x)",
            "y' = y^2 + w",
        ];
        let (mut steps, mut seen) = (0, 0);
        for (rate, sample_time) in
            RATES.into_iter().chain(more).flat_map(|rate| [(rate, None), (rate, Some(0.7))])
        {
            let w = if rate.contains('w') { "disturbance w in -1..1 every 0.125" } else { "" };
            let model = Model::parse(&format!(
                "state x in -9..9, y  clock t period 5  {w}  penalty p  flow {{ {rate}; p' = x^2 + y }}
                 mode UP {{ x' = 0.3 + sin(9 * t) }}  mode DOWN {{ x' = -0.5 - 0.2 * sin(9 * x) }}
                 switch UP <-> DOWN {{ p += y }}  init UP {{ x = 0; y = 0 }}"
            ))
            .unwrap();
            let logic = "switch UP -> DOWN when x >= 1 or x + 0.1 * y >= 0.9 and t > 1  switch DOWN -> UP when x <= -1";
            let logic = model.parse_logic(logic).unwrap();
            let plant =
                Plant::new(&model, Setup { logic: Some(&logic), sample_time, ..Setup::default() });
            let start = |lane: usize| {
                let mut sim = Simulator::new(
                    &plant,
                    None,
                    lane % 2,
                    &[0.01 * lane as f64, 0.005 * lane as f64, 0.0, 0.0],
                );
                sim.draw_from(lane as u64);
                sim.aim_at(15.0 + 0.1 * lane as f64);
                sim.unwatched_steps = 100 + 20 * lane as u64;
                sim
            };
            let describe = |sim: &Simulator, event: &Result<Event, Fault>| {
                format!(
                    "{event:?} {:?} {:?} {:?} {:?}",
                    (sim.time, sim.time_error, sim.length),
                    sim.inputs,
                    sim.meters,
                    sim.counts
                )
            };
            let [mut alone, mut together] =
                [(); 2].map(|()| Vec::from_iter((0..MOST_ABREAST).map(start)));
            run_together(&mut together, |lane, sim, event| {
                let alone = &mut alone[lane];
                let mut expected = alone.advance(sim.until);
                while expected == Ok(Event::Flowed) && alone.counts.steps < sim.counts.steps {
                    assert!(alone.counts.steps <= sim.unwatched_steps);
                    expected = alone.advance(sim.until);
                }
                assert_eq!(describe(sim, &event), describe(alone, &expected), "{rate}");
                seen += u64::from(event == Ok(Event::Flowed));
                if matches!(event, Ok(Event::Reached) | Err(_)) {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            steps += together.iter().map(|sim| sim.counts.steps).sum::<u64>();
            if plant.mode(0).step_kernel().wide(WIDTH).is_none() {
                return;
            }
        }
        // Their share depends on the processor, which sets how many runs it takes to form a convoy.
        assert!(steps - seen > 200_000, "{seen} of {steps} steps were taken alone");
    }
}
