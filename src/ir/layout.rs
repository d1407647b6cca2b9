//! Where the kernels of a system read and write.

use super::System;

/// The inputs: the slots, each slot's span, the room for the step, the floor for error scales, and
/// the locks. A span is how far a slot has been from its start.
pub mod input {
    #[inline]
    pub const fn span(slots: usize, slot: usize) -> usize {
        slots + slot
    }

    #[inline]
    pub const fn room(slots: usize) -> usize {
        2 * slots
    }

    #[inline]
    pub const fn scale_floor(slots: usize) -> usize {
        2 * slots + 1
    }

    #[inline]
    pub const fn lock(slots: usize, lock: usize) -> usize {
        2 * slots + 2 + lock
    }
}

// A step writes the next two numbers, then the change of each slot and meter, then the rows.

/// The longest accurate step. The one taken is the lesser of this and the room.
pub const LONGEST: usize = 0;
/// Positive if the kernel's rule for the length applies, and otherwise zero or not a number.
pub const REGULARITY: usize = 1;
pub const CHANGES: usize = 2;

/// Each channel has a row: its coefficients up to its degree or its slope, and in the last place
/// its reach, which bounds its change anywhere within the step.
#[derive(Clone, Copy)]
pub struct Rows {
    first: usize,
    stride: usize,
}

impl Rows {
    pub fn new(system: &System, order: usize) -> Rows {
        Rows { first: CHANGES + system.rates.len(), stride: order + 2 }
    }

    #[inline]
    pub fn terms(self, channel: usize) -> usize {
        self.first + channel * self.stride
    }

    #[inline]
    pub fn reach(self, channel: usize) -> usize {
        self.terms(channel + 1) - 1
    }
}
