//! One step from each of many states at once, in the lanes of a wide tape.
//!
//! A leader takes the step alone, which settles its locks. A state that keeps well to the leader's side of
//! every atom would have the same locks and meet no event, so the kernel's output is all that it needs.
//! Those have the bits that they would have alone, and the others are left to the caller.

use crate::backend::{Bank, Lanes, WIDTH, Wide};
use crate::ir::layout::{self, Rows, input};
use crate::ir::{Affine, Hazard};
use crate::sim::simulator::Simulator;

pub struct Volley<'p> {
    wide: &'p Wide,
    bank: Bank,
    rows: Rows,
    slots: usize,
    /// That of the leader's step, once there is one.
    length: Option<f64>,
    /// The atoms that read more than the time, each with the leader's side.
    sides: Vec<(&'p Affine, f64)>,
    /// Each with a distance from it that no error could cross.
    hazards: Vec<(usize, Hazard, f64)>,
    /// What the kernel read as the leader set out.
    start: Vec<f64>,
}

impl<'p> Volley<'p> {
    pub const SIZE: usize = WIDTH;

    /// For the mode that `sim` is in. `None` if that has no wide tape.
    pub fn new(sim: &Simulator<'p>) -> Option<Volley<'p>> {
        let system = &sim.dynamics.system;
        let wide = sim.dynamics.step_kernel().wide(WIDTH).filter(|_| !system.has_high_power)?;
        Some(Volley {
            wide,
            bank: wide.bank(),
            rows: Rows::new(system, sim.plant.order),
            slots: sim.slots,
            length: None,
            sides: Vec::new(),
            hazards: Vec::new(),
            start: Vec::new(),
        })
    }

    /// For a run that has just been started, and may turn out fit to lead.
    pub fn note_start(&mut self, sim: &Simulator) {
        self.start.clone_from(&sim.inputs);
    }

    /// Whether that run is the leader from now on. It must have reached its end in one piece, with no switch.
    pub fn follow(&mut self, sim: &Simulator<'p>) -> bool {
        let room = sim.inputs[input::room(self.slots)];
        let is_plain =
            sim.sliding.is_empty() && sim.held.is_empty() && !sim.stiffness.is_implicit();
        if !is_plain || sim.length != room {
            return false;
        }
        let is_time =
            |slot: usize| slot + 1 == self.slots || sim.clocks.iter().any(|it| it.0 == slot);
        let forms = sim.events.atoms.iter().map(|atom| &atom.form);
        let forms = forms.filter(|form| !form.terms.iter().all(|term| is_time(term.0)));
        let sides: Vec<_> =
            forms.map(|form| (form, form.value(|it| sim.series.start(it)))).collect();
        let is_clear = |&(form, value): &(&Affine, f64)| {
            is_clear(form, value.signum(), |it| sim.series.start(it), |it| sim.series.reach(it))
        };
        if !sides.iter().all(is_clear) {
            return false;
        }
        self.sides = sides.into_iter().map(|(form, value)| (form, value.signum())).collect();
        let hazards = sim.dynamics.system.hazards.iter();
        self.hazards = hazards.map(|&(it, hazard)| (it, hazard, 2.0 * sim.blur(it))).collect();
        self.length = Some(room);
        self.start[input::room(self.slots)] = room;
        let locks = input::lock(self.slots, 0);
        let values = self.start[..locks].iter().chain(&sim.inputs[locks..]);
        let inputs = self.wide.sides(&mut self.bank).0;
        inputs.iter_mut().zip(values).for_each(|(lanes, &value)| *lanes = Lanes([value; WIDTH]));
        true
    }

    /// Gives a slot that is no clock another value than the leader's, in one lane.
    #[inline]
    pub fn put(&mut self, lane: usize, slot: usize, value: f64) {
        self.wide.sides(&mut self.bank).0[slot].0[lane] = value;
    }

    /// Takes the step in all lanes, if there is a leader.
    pub fn fire(&mut self) {
        if self.length.is_some() {
            self.wide.run(&mut self.bank);
        }
    }

    /// Writes the slots after the step, and then the meters' gains. Returns whether they can be trusted.
    #[inline]
    pub fn end(&mut self, lane: usize, end: &mut [f64]) -> bool {
        let Some(length) = self.length else { return false };
        let (inputs, outputs) = self.wide.sides(&mut self.bank);
        let output = |place: usize| outputs.get(place).map_or(f64::NAN, |lanes| lanes.0[lane]);
        let (start, reach) = (|it| output(self.rows.terms(it)), |it| output(self.rows.reach(it)));
        let is_safe = |&(channel, hazard, blur): &(usize, Hazard, f64)| {
            let distance =
                if hazard == Hazard::Root { start(channel) } else { start(channel).abs() };
            reach(channel) <= hazard.allowed_reach(start(channel))
                && (hazard == Hazard::Plateau || distance > blur + reach(channel))
        };
        let mut total = 0.0;
        for (channel, end) in end.iter_mut().enumerate() {
            let before = if channel < self.slots { inputs[channel].0[lane] } else { 0.0 };
            *end = before + output(layout::CHANGES + channel);
            total += *end;
        }
        total.is_finite()
            && output(layout::REGULARITY) > 0.0
            && output(layout::LONGEST) >= length
            && self.sides.iter().all(|&(form, side)| is_clear(form, side, start, reach))
            && self.hazards.iter().all(is_safe)
    }
}

/// Whether a form keeps to this side all through a step, by far more than rounding.
#[inline]
fn is_clear(
    form: &Affine,
    side: f64,
    start: impl Fn(usize) -> f64,
    reach: impl Fn(usize) -> f64,
) -> bool {
    side * form.value(&start) > form.spread(|it| 1.001 * reach(it) + 1e-9 * start(it).abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::sim::{Plant, Setup};

    #[test]
    fn a_state_that_follows_has_the_bits_of_a_run_alone() {
        let (mut rng, mut followed) = (fastrand::Rng::with_seed(1), 0);
        let rates = [
            "-y + sin(3 * t) * x",
            "if t < 2 then abs(x) - y else floor(2 * x) - y",
            "x - 0.7 * sign(y)",
            "sqrt(x + 1) + 1 / (y + 1.1)",
            "300 * (x - y)",
        ];
        for (rate, time) in
            rates.into_iter().flat_map(|it| [0.3, 1.9375, 2.0, 4.9375].map(|t| (it, t)))
        {
            let model = Model::parse(&format!(
                "state x in -1..1, y  clock t period 5  penalty p  flow {{ y' = {rate}; p' = x^2 + y }}
                 mode A {{ x' = 1 - x }}  mode B {{ x' = -1 }}  switch A -> B when x + y >= 1.5
                 init A {{ x = 0; y = 0 }}"
            ))
            .unwrap();
            let plant = Plant::rough(&model, Setup::default());
            let mut sim = Simulator::new(&plant, None, 0, &[0.0; 3]);
            sim.enforces = false;
            let Some(mut volley) = Volley::new(&sim) else { return };
            for _ in 0..10 {
                let states =
                    [(); WIDTH].map(|()| [2.0 * rng.f64() - 1.0, 2.0 * rng.f64() - 1.0, time]);
                for (lane, state) in states.iter().enumerate() {
                    (0..2).for_each(|slot| volley.put(lane, slot, state[slot]));
                }
                volley.fire();
                for (lane, state) in states.iter().enumerate() {
                    let mut end = vec![0.0; sim.slots + sim.meters.len()];
                    let is_trusted = volley.end(lane, &mut end);
                    sim.resume(0, state, 1.0);
                    sim.assume_spans(&[2.0, 2.0, 5.0]);
                    volley.note_start(&sim);
                    let is_brief =
                        sim.advance(0.0625) == Ok(crate::sim::Event::Flowed) && sim.time == 0.0625;
                    if is_trusted {
                        assert!(is_brief && sim.state()[0].abs() < 1.0, "{rate} from {state:?}");
                        assert_eq!(
                            end,
                            [sim.state(), &sim.meters].concat(),
                            "{rate} from {state:?}"
                        );
                        followed += 1;
                    }
                    if is_brief && lane + 1 == WIDTH {
                        volley.follow(&sim);
                    }
                }
            }
        }
        assert!(followed > 1500, "only {followed} followed");
    }
}
