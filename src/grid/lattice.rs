//! A rectilinear grid over some states, repeated for each phase of a clock, and multilinear
//! interpolation on it.

pub const MAX_AXES: usize = 3;

#[derive(Clone)]
pub struct Lattice {
    /// The ascending nodes of each state; at least two.
    axes: Vec<Vec<f64>>,
    /// Per axis, how far apart neighbouring nodes are numbered; then the nodes in one phase.
    pub(super) strides: [usize; MAX_AXES + 1],
    /// The times of the phases, from zero, and last the period.
    pub phases: Vec<f64>,
}

/// A point, as the node at the lowest corner of its cell and its share of the way along each axis.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    pub(super) corner: u32,
    pub(super) shares: [f32; MAX_AXES],
}

/// `count` nodes over `range`, of which the share `focused` are added to `focus`.
pub fn graded_axis(range: (f64, f64), focus: (f64, f64), focused: f64, count: usize) -> Vec<f64> {
    let ramp = |x: f64, (low, high): (f64, f64)| ((x - low) / (high - low)).clamp(0.0, 1.0);
    let share_below = |x: f64| (1.0 - focused) * ramp(x, range) + focused * ramp(x, focus);
    let corners = [range.0, focus.0, focus.1, range.1];
    let node = |index: usize| {
        let share = index as f64 / (count - 1) as f64;
        let stretches = corners.windows(2).filter(|ends| ends[0] < ends[1]);
        let covered = |ends: &[f64]| ramp(share, (share_below(ends[0]), share_below(ends[1])));
        range.0 + stretches.map(|ends| covered(ends) * (ends[1] - ends[0])).sum::<f64>()
    };
    (0..count).map(node).collect()
}

impl Lattice {
    pub fn new(axes: Vec<Vec<f64>>, phases: Vec<f64>) -> Lattice {
        assert!(axes.len() <= MAX_AXES && phases.len() >= 2);
        let mut strides = [1; MAX_AXES + 1];
        axes.iter()
            .enumerate()
            .for_each(|(axis, nodes)| strides[axis + 1] = strides[axis] * nodes.len());
        Lattice { axes, strides, phases }
    }

    pub fn axes(&self) -> &[Vec<f64>] {
        &self.axes
    }

    pub fn phase_count(&self) -> usize {
        self.phases.len() - 1
    }

    pub fn nodes_per_phase(&self) -> usize {
        self.strides[self.axes.len()]
    }

    pub fn node_count(&self) -> usize {
        self.phase_count() * self.nodes_per_phase()
    }

    /// A node's value on each axis.
    pub fn coordinates(&self, node: usize) -> impl Iterator<Item = f64> {
        self.axes
            .iter()
            .zip(&self.strides)
            .map(move |(nodes, stride)| nodes[node / stride % nodes.len()])
    }

    /// A point outside the grid is moved to its edge.
    pub fn locate(&self, phase: usize, point: impl Iterator<Item = f64>) -> Cell {
        let (mut corner, mut shares) = (phase * self.nodes_per_phase(), [0.0; MAX_AXES]);
        for (axis, (nodes, value)) in self.axes.iter().zip(point).enumerate() {
            let below = nodes[1..nodes.len() - 1].partition_point(|&node| node <= value);
            let share = (value - nodes[below]) / (nodes[below + 1] - nodes[below]);
            shares[axis] = if share > 0.0 { share.min(1.0) as f32 } else { 0.0 };
            corner += below * self.strides[axis];
        }
        Cell { corner: corner as u32, shares }
    }

    #[inline(always)]
    pub fn interpolate(&self, values: &[f32], cell: Cell) -> f32 {
        let mix = |axis: usize, low: f32, high: f32| low + cell.shares[axis] * (high - low);
        let mix_lines =
            |axis: usize, [a, b]: [f32; 2], [c, d]: [f32; 2]| [mix(axis, a, c), mix(axis, b, d)];
        let line = |at: usize| {
            let ends = &values[at..at + 2];
            [ends[0], ends[1]]
        };
        let plane = |at: usize| mix_lines(1, line(at), line(at + self.strides[1]));
        let at = cell.corner as usize;
        let [low, high] = match self.axes.len() {
            0 => return values[at],
            1 => line(at),
            2 => plane(at),
            _ => mix_lines(2, plane(at), plane(at + self.strides[2])),
        };
        mix(0, low, high)
    }

    /// The same at any time within the period.
    pub fn at(&self, values: &[f32], time: f64, point: impl Iterator<Item = f64>) -> f64 {
        let phase = self.phases[1..self.phase_count()].partition_point(|&start| start <= time);
        let share = (time - self.phases[phase]) / (self.phases[phase + 1] - self.phases[phase]);
        let cell = self.locate(phase, point);
        let later = (cell.corner as usize + self.nodes_per_phase()) % self.node_count();
        let [now, next] =
            [cell, Cell { corner: later as u32, ..cell }].map(|c| self.interpolate(values, c));
        f64::from(now) + share * f64::from(next - now)
    }
}
