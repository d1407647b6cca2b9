//! All that is uncertain in a run: where it starts, and the values of its inputs.
//!
//! `starts` takes the corners of `init` and uniform draws from it. `random` computes each value of an
//! input from its place in a stream, by the mixing function of SplitMix64 (Steele, Lea and Flood,
//! 2014), so that no generator's state is shared between runs. `script` plays values that were
//! chosen beforehand.
//!
//! A draw must not know the logic, the state of the run, or the thread that it is made on.

pub(super) mod history;
pub(super) mod random;
pub(super) mod script;
pub(super) mod starts;

use std::sync::Arc;

use super::simulator::Simulator;
use random::Source;
use script::Track;

/// Where the inputs of a run get their values. A param keeps that of the start in any case.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Luck {
    /// They keep the values of the start, and a switch by chance comes when it is due on average.
    #[default]
    Held,
    /// At random, from the stream of this number.
    Drawn(u64),
    Scripted(Arc<[Track]>),
    /// Those with a track follow it, and the others are drawn.
    Recorded(Arc<[Track]>, u64),
}

/// The inputs of one run.
pub(in crate::sim) struct Draws {
    sources: Vec<Source>,
    /// The script, and per track how many of its changes have been made.
    script: Option<(Arc<[Track]>, Vec<usize>)>,
    /// Since the start.
    switches: u64,
    /// The time of the next change of any input.
    pub next: f64,
    is_active: bool,
    /// Whether no condition reads an input that is drawn by the clock.
    is_quiet: bool,
    /// The sample time, if sensors err anew at each tick.
    tick: Option<f64>,
    /// While ticks are skipped: the time and the count of switches when that began.
    skipped_at: Option<(f64, u64)>,
}

impl Draws {
    pub const NONE: Draws = Draws {
        sources: Vec::new(),
        script: None,
        switches: 0,
        next: f64::INFINITY,
        is_active: false,
        is_quiet: false,
        tick: None,
        skipped_at: None,
    };

    /// Goes back to before the draws of time zero.
    #[inline]
    pub fn rewind(&mut self) {
        if self.is_active {
            self.sources.iter_mut().for_each(Source::rewind);
            self.script.iter_mut().for_each(|(_, made)| made.fill(0));
            (self.switches, self.next, self.skipped_at) = (0, 0.0, None);
        }
    }
}

impl Simulator<'_> {
    /// Gives the inputs these values, from now on and after each restart. A new simulator holds them.
    pub fn meet(&mut self, luck: &Luck) {
        match luck {
            Luck::Held => self.draws = Draws::NONE,
            Luck::Drawn(stream) => self.draw_from(*stream),
            Luck::Recorded(tracks, stream) => {
                self.draw_from(*stream);
                self.draws.script = Some((tracks.clone(), vec![0; tracks.len()]));
                (self.draws.next, self.draws.is_active, self.draws.is_quiet) =
                    (self.time, true, false);
                self.draw_if_due();
            }
            Luck::Scripted(tracks) => {
                let script = Some((tracks.clone(), vec![0; tracks.len()]));
                self.draws = Draws { script, next: self.time, is_active: true, ..Draws::NONE };
                self.draw_if_due();
            }
        }
    }

    /// Whether any input takes new values.
    #[inline]
    pub fn is_drawing(&self) -> bool {
        self.draws.is_active
    }

    #[inline]
    pub(in crate::sim) fn draw_if_due(&mut self) {
        if self.is_drawing() {
            self.draw_on_time();
        }
    }

    /// Whether the piece has ended for nothing but a draw that changes no condition.
    #[inline]
    pub(in crate::sim) fn is_quiet_draw(&self) -> bool {
        self.time == self.draws.next
            && self.are_draws_quiet()
            && self.time + self.coincidence() < self.until
            && self.due_clock().is_none()
    }

    /// Whether a draw would change no condition, as things stand.
    #[inline]
    pub(in crate::sim) fn are_draws_quiet(&self) -> bool {
        self.draws.is_quiet
            && self.sliding.is_empty()
            && self.next_tick.is_none()
            && self.all_signs(|sign| sign.after != 0)
    }

    /// Makes such a draw, which spares reading all conditions again. Returns whether there is one.
    #[inline]
    pub(in crate::sim) fn draw_quietly(&mut self) -> bool {
        let is_due = self.is_only_drawing;
        if is_due {
            self.draw_on_time();
            self.is_settled = true;
        }
        is_due
    }

    #[inline(never)]
    fn draw_on_time(&mut self) {
        let now = self.time + self.coincidence();
        let sensors_alone = self.draws.tick.filter(|&tick| self.resume_ticks(now, tick));
        if now < self.draws.next {
            return;
        }
        self.draw(now);
        if sensors_alone.is_some_and(|tick| self.skip_idle_ticks(tick)) {
            // Nothing is due any more, so this only finds the time of the next draw.
            self.draw(now);
        } else {
            self.disturb();
        }
    }

    fn draw(&mut self, now: f64) {
        self.draws.draw_at_random(now, |slot, value| self.inputs[slot] = value);
        self.play_script(now, false);
        // What was learnt of the motion under the old values no longer holds.
        (self.hit, self.trusted_length) = (None, 0.0);
        self.leaving.clear();
        self.disturb();
    }

    /// For just after `switch` has been taken.
    #[inline(never)]
    pub(in crate::sim) fn draw_at_switch(&mut self, switch: usize) {
        self.draws.switches += 1;
        // A script may crowd chance switches into one instant. Real ones never come without end.
        if self.draws.script.is_some() && self.plant.model.switches[switch].hazard.is_some() {
            self.stalls = 0;
        }
        self.redraw_after(switch);
        self.play_script(self.time + self.coincidence(), true);
    }
}
