//! How long a Taylor step may be.

use super::poly;
use crate::ir::{Hazard, LEADING_TERMS, NEGLIGIBLE, SCALE_SHARE, SHORTENING, layout};
use crate::portable::Portable;
use crate::sim::fault::Fault;
use crate::sim::simulator::Simulator;

/// `log2` to within 0.09, and exact enough for a step size once divided by the order.
#[inline]
fn rough_log2(x: f64) -> f64 {
    (x.to_bits() >> 20) as i64 as f64 * 2f64.powi(-32) - 1023.0
}

/// At most `2^x`, and within 6% of it.
#[inline]
fn rough_exp2(x: f64) -> f64 {
    SHORTENING
        * f64::from_bits(
            (((x.clamp(-1000.0, 1000.0) + 1023.0) * 2f64.powi(32)) as i64 as u64) << 20,
        )
}

impl Simulator<'_> {
    /// The scale against which a slot's error is judged: its size, but no more than it has moved,
    /// so that an offset changes nothing, and no less than rounding or a zero crossing warrants.
    #[inline]
    pub(in crate::sim) fn error_scale(&self, slot: usize) -> f64 {
        let (size, span) = (self.inputs[slot].abs(), self.span(slot));
        let (small, large) = if size < span { (size, span) } else { (span, size) };
        small.max(SCALE_SHARE * large)
    }

    /// The longest Taylor step within `room`, or `None` where the series cannot be used.
    #[inline]
    pub(in crate::sim) fn explicit_length(&mut self, room: f64) -> Result<Option<f64>, Fault> {
        self.expand();
        let Some((longest, has_gap)) = self.accurate_length()? else { return Ok(None) };
        let mut length = if longest < room { longest } else { room };
        if !self.dynamics.system.hazards.is_empty() && !self.is_clear_of_hazards(length) {
            self.check_roots()?;
            if self.is_at_singularity() {
                return Ok(None);
            }
            length = self.hazard_limit(length);
        }
        if (has_gap || self.dynamics.system.has_high_power) && length > self.trusted_length {
            length = self.confirmed_length(length);
        }
        Ok(Some(length))
    }

    /// The length that the last terms allow, and whether some series ends in zeros.
    #[inline]
    pub(in crate::sim) fn accurate_length(&self) -> Result<Option<(f64, bool)>, Fault> {
        match self.series.data[layout::REGULARITY] > 0.0 {
            true => Ok(Some((self.series.data[layout::LONGEST], false))),
            false => self.irregular_length(),
        }
    }

    /// The kernel's own rule, extended to terms and scales that are zero or not finite.
    #[inline(never)]
    fn irregular_length(&self) -> Result<Option<(f64, bool)>, Fault> {
        let step = self.dynamics.step();
        let order = self.plant.order;
        let budget = rough_log2(self.plant.setup.tolerance);
        let top_terms = |channel: usize| {
            let row = self.series.row(channel);
            [row[order - 1].abs(), row.get(order).map_or(0.0, |c| c.abs())]
        };
        let (mut worst, mut sum, mut has_gap) = ([0.0f64; 2], 0.0, false);
        let mut log_length = f64::MAX;
        for &slot in &step.truncated_slots {
            let (top, scale) = (top_terms(slot), self.error_scale(slot));
            sum += top[0] + top[1];
            has_gap |= top == [0.0; 2];
            if scale > 0.0 {
                let weight = 1.0 / (scale + self.scale_floor());
                worst = [worst[0].max(top[0] * weight), worst[1].max(top[1] * weight)];
            } else {
                log_length = log_length.min(relative_log_length(self.series.row(slot), budget));
            }
        }
        for (worst, power) in worst.into_iter().zip([order - 1, order]) {
            if worst > 0.0 {
                log_length = log_length.min((budget - rough_log2(worst)) / power as f64);
            }
        }
        for &channel in &step.truncated_others {
            let top = top_terms(channel);
            if top[0].is_finite() && top[1].is_finite() && !self.series.start(channel).is_nan() {
                has_gap |= top == [0.0; 2];
                log_length = log_length.min(match self.jump_of_push(channel) {
                    0.0 => relative_log_length(self.series.row(channel), budget),
                    jump => (budget - rough_log2(top[0].max(top[1]) / jump)) / order as f64,
                });
            } else if channel < self.dynamics.system.rates.len() {
                sum = f64::NAN;
            } else if let Some(fault) = self.undefined_at(self.state()) {
                return Err(fault);
            }
        }
        if !sum.is_finite() {
            return self.undefined_at(self.state()).map_or(Ok(None), Err);
        }
        Ok(Some((rough_exp2(log_length), has_gap)))
    }

    /// If a channel is a push, the jump that it is a share of. By itself it may be nothing but rounding.
    fn jump_of_push(&self, channel: usize) -> f64 {
        let channel_of = |&push: &usize| self.events.atoms[push].form.terms[0].0;
        let mut pairs = self.dynamics.system.pushes[..self.sliding.len()].iter();
        let pair = pairs.find(|pair| pair.iter().any(|it| channel_of(it) == channel));
        pair.into_iter().flatten().map(|it| self.series.start(channel_of(it)).abs()).sum()
    }

    /// A quick test by the measured reaches, which spares most steps the checks below.
    #[inline]
    pub(in crate::sim) fn is_clear_of_hazards(&self, length: f64) -> bool {
        length <= self.series.measured
            && self.dynamics.system.hazards.iter().all(|&(channel, hazard)| {
                let start = self.series.start(channel);
                let distance = if hazard == Hazard::Root { start } else { start.abs() };
                self.series.reach(channel) <= hazard.allowed_reach(start)
                    && (hazard == Hazard::Plateau || distance > self.blur(channel))
            })
    }

    /// Reports a root of a negative number, which the kernels clamp.
    pub(in crate::sim) fn check_roots(&mut self) -> Result<(), Fault> {
        for &(channel, hazard) in &self.dynamics.system.hazards {
            let is_negative = |sim: &Self| sim.series.start(channel) < -1e3 * sim.blur(channel);
            if hazard == Hazard::Root
                && is_negative(self)
                && let Some(fault) = self.undefined_at(self.state())
            {
                self.measure_noise(channel);
                if is_negative(self) {
                    return Err(fault);
                }
            }
        }
        Ok(())
    }

    fn is_at_singularity(&self) -> bool {
        self.dynamics.system.hazards.iter().any(|&(channel, hazard)| {
            let row = self.series.row(channel);
            hazard != Hazard::Plateau
                && row[0].abs() <= self.blur(channel)
                && row[1..].iter().any(|&c| c != 0.0)
        })
    }

    /// Shortens a step until no function's argument crosses a region that its series cannot see.
    pub(in crate::sim) fn hazard_limit(&self, mut length: f64) -> f64 {
        for &(channel, hazard) in &self.dynamics.system.hazards {
            let row = self.series.row(channel);
            if hazard != Hazard::Plateau && row[0].abs() <= self.blur(channel) {
                continue;
            }
            let allowed = hazard.allowed_reach(row[0]);
            while let reach = poly::reach(row, length)
                && reach > allowed
                && row.iter().all(|c| c.is_finite())
            {
                length *= (0.9 * allowed / reach).max(0.25);
            }
        }
        length
    }

    /// Halves a step until its end agrees with the equations. A series that starts with a run of
    /// zeros, such as that of `x^20` at 0, gives no other sign of its error.
    #[inline(never)]
    fn confirmed_length(&mut self, mut length: f64) -> f64 {
        let (system, step) = (&self.dynamics.system, self.dynamics.step());
        let tolerance = 1e3 * self.plant.setup.tolerance;
        for _ in 0..400 {
            self.evaluate_at(length);
            let agrees = |&channel: &usize| {
                let row = self.series.row(channel);
                let (value, slope) = poly::value_and_slope(row, length);
                let defect = match channel < system.rates.len() {
                    true => (self.values[2 * channel + 1] - slope) * length,
                    false => self.values[2 * channel] - value,
                };
                defect.abs()
                    <= tolerance
                        * (poly::reach(row, length) + row[0].abs() + self.jump_of_push(channel))
                        + NEGLIGIBLE
                    || value.is_nan()
            };
            if step.truncated_slots.iter().chain(&step.truncated_others).all(agrees) {
                break;
            }
            length *= 0.5;
        }
        self.trusted_length = if system.has_high_power { 0.0 } else { length };
        length
    }
}

/// `log2` of the longest step over which the last two terms are small beside the channel's own
/// change. Its value is left out, so that a faint sign of a sharp feature ahead still counts.
#[inline]
fn relative_log_length(row: &[f64], budget: f64) -> f64 {
    let last = row.len() - 1;
    let Some(lead) = (1..last - 1).find(|&k| row[k] != 0.0) else { return f64::MAX };
    let longest = |top: usize| {
        if row[top] == 0.0 {
            return f64::MAX;
        }
        let excess = budget - rough_log2(row[top].abs());
        (lead..(lead + LEADING_TERMS).min(last - 1))
            .map(|k| (excess + rough_log2(row[k].abs())) / (top - k) as f64)
            .fold((NEGLIGIBLE.portable_log2() - rough_log2(row[top].abs())) / top as f64, f64::max)
    };
    longest(last).min(longest(last - 1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::sim::{Plant, Setup};

    #[test]
    fn the_kernel_and_the_general_rule_agree() {
        let mut compared = 0;
        for (rates, tolerance) in [
            ("x' = 1.5 * x - x * y; y' = x * y - 3 * y; p' = x^2", 1e-12),
            ("x' = y; y' = -sin(x); p' = cos(9 * x)", 1e-6),
            ("x' = 1; y' = 1; p' = 1 / (1 + x^2)", 1e-15),
            ("x' = 1e-9 * y; y' = -1e-9 * x", 1e-9),
        ] {
            let source =
                format!("state x, y  penalty p  mode A {{ {rates} }}  init A {{ x = 0; y = 0 }}");
            let model = Model::parse(&source).unwrap();
            let plant = Plant::new(&model, Setup { tolerance, ..Setup::default() });
            let mut sim = Simulator::new(&plant, None, 0, &[1.1, 0.9]);
            for _ in 0..50 {
                sim.expand();
                if sim.series.data[layout::REGULARITY] > 0.0 {
                    let (general, _) = sim.irregular_length().unwrap().unwrap();
                    let ratio = sim.series.data[layout::LONGEST] / general;
                    assert!((ratio - 1.0).abs() < 1e-6, "{ratio} for {rates}");
                    compared += 1;
                }
                sim.advance(f64::INFINITY).unwrap();
            }
        }
        assert!(compared > 180, "only {compared} steps were regular");
    }
}
