//! The runs in which a candidate is tried. Certain, uncertain and recorded plants differ only in these.

use crate::sim::{Controller, Effort, Luck, Plant, Simulator, Start};

/// Where a run starts, what its inputs do, how long it lasts, and what it counts for.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub variant: Variant,
    pub start: Start,
    /// The time at which it begins, and how long its first stay has lasted by then.
    pub from: f64,
    pub dwell: f64,
    pub luck: Luck,
    /// For how long a fast disturbance may be drawn at once, where only its mean matters.
    pub lump: f64,
    /// Whether a sampled controller always acts a whole tick late. No sample of starts shows that.
    pub is_late: bool,
    pub shake: Shake,
    pub horizon: Horizon,
    pub role: Role,
    pub weight: f64,
    /// `None` if its cost does not count.
    pub target: Option<Target>,
    /// If set, it is the controller's own fault to run away, or to stay longer than this in a dear mode.
    pub longest_stay: Option<f64>,
}

/// Which form of the plant is run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variant {
    Declared,
    /// With a random error on each rate.
    Jolted,
    /// With inputs that follow a record.
    Recorded,
}

/// Whether a controller's levels are moved by a hair, so that none succeeds by luck of rounding.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shake {
    None,
    Up,
    Down,
}

#[derive(Clone, Copy, Debug)]
pub enum Horizon {
    /// Until it repeats or comes to rest. Its cost is that of this limit, and so has no noise.
    Limit(Effort),
    /// Its cost is a mean between two times. It is cut short if it would take over so many steps.
    Window { from: f64, until: f64, steps: u64 },
    /// The same, over whatever time the controller takes for about so many steps.
    Steps(u64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The model as it is written. The cost of these runs is what the user asked to minimize.
    Nominal,
    /// Likewise, but only its safety counts.
    Safety,
    /// Off plan, under lasting errors in the rates. Passing a limit has a price, but is no failure.
    Jolt,
    /// Off plan likewise, from a state that `init` does not lead to.
    Upset,
}

/// The cost that a run is compared with.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub cost: f64,
    /// The scale for differences from it.
    pub size: f64,
    /// The regret for each switch in a unit of time beyond the usual number, which is the second figure.
    pub toll: (f64, f64),
    /// Whether the user or the toll has ruled out whatever is cheaper.
    pub is_floor: bool,
}

impl Shake {
    pub fn in_turn(index: usize) -> Shake {
        [Shake::Up, Shake::Down][index % 2]
    }

    pub fn sign(self) -> f64 {
        [0.0, 1.0, -1.0][self as usize]
    }
}

impl Role {
    /// Whether a controller that passes a limit in such a run is unsafe.
    pub fn is_hard(self) -> bool {
        matches!(self, Role::Nominal | Role::Safety)
    }
}

impl Target {
    pub fn new(cost: f64, size: f64) -> Target {
        Target { cost, size, toll: (0.0, 0.0), is_floor: false }
    }

    /// The share by which a run that switches at this `pace` costs more.
    pub fn regret(self, cost: f64, pace: f64) -> f64 {
        let excess = (cost - self.cost) / self.size;
        self.toll.0 * (pace - self.toll.1).max(0.0)
            + if self.is_floor { excess.abs() } else { excess }
    }
}

impl Scenario {
    /// A run of the declared plant that is watched for safety, up to a time or for so many steps.
    pub fn safety(start: Start, luck: Luck, until: f64, steps: u64) -> Scenario {
        Scenario {
            variant: Variant::Declared,
            start,
            from: 0.0,
            dwell: 0.0,
            luck,
            lump: 0.0,
            is_late: false,
            shake: Shake::None,
            horizon: Horizon::Window { from: 0.0, until, steps },
            role: Role::Safety,
            weight: 0.0,
            target: None,
            longest_stay: None,
        }
    }

    /// The time at which it ends, if that is fixed.
    pub fn until(&self) -> Option<f64> {
        if let Horizon::Window { until, .. } = self.horizon { Some(until) } else { None }
    }

    /// Makes it end at this time, if it has a window.
    pub fn end_at(&mut self, time: f64) {
        if let Horizon::Window { until, .. } = &mut self.horizon {
            *until = time;
        }
    }

    /// A simulator at its start. `plant` must be that of its variant.
    pub fn simulator<'p>(&self, plant: &'p Plant<'p>, controller: &'p Controller) -> Simulator<'p> {
        let mut sim = Simulator::new(plant, Some(controller), self.start.mode, &self.start.state);
        if self.dwell > 0.0 {
            sim.resume(self.start.mode, &self.start.state, self.dwell);
        }
        (sim.time, sim.lump) = (self.from, self.lump);
        sim.is_always_late = self.is_late && plant.setup.sample_time.is_some();
        sim.meet(&self.luck);
        sim
    }
}
