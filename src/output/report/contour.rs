//! The boundary of a condition in the plane of a chart.

use super::axes::Frame;
use super::svg::Xy;
use crate::portable::Portable;

/// Cells of the grid on which a boundary is looked for.
const GRID: (usize, usize) = (96, 56);
const BISECTIONS: usize = 7;

/// Marching squares. Each edge comes with the direction in which the condition holds.
pub fn contour(frame: &Frame, mut holds_at: impl FnMut(Xy) -> bool) -> Vec<(Xy, Xy, Xy)> {
    let value = |(i, j): Xy| (frame.x.at(i / GRID.0 as f64), frame.y.at(j / GRID.1 as f64));
    let mut holds = |at: Xy| holds_at(value(at));
    let mut grid = vec![[false; GRID.1 + 1]; GRID.0 + 1];
    for (i, column) in grid.iter_mut().enumerate() {
        column.iter_mut().enumerate().for_each(|(j, cell)| *cell = holds((i as f64, j as f64)));
    }
    let mut edges = Vec::new();
    for (i, j) in (0..GRID.0).flat_map(|i| (0..GRID.1).map(move |j| (i, j))) {
        let corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1), (i, j)];
        let sides = corners.windows(2).filter(|s| grid[s[0].0][s[0].1] != grid[s[1].0][s[1].1]);
        let cross = |side: &[(usize, usize)]| {
            let ends =
                if grid[side[0].0][side[0].1] { [side[0], side[1]] } else { [side[1], side[0]] };
            let [mut inside, mut outside] = ends.map(|(i, j)| (i as f64, j as f64));
            let inward = (inside.0 - outside.0, outside.1 - inside.1);
            for _ in 0..BISECTIONS {
                let middle = ((inside.0 + outside.0) / 2.0, (inside.1 + outside.1) / 2.0);
                *(if holds(middle) { &mut inside } else { &mut outside }) = middle;
            }
            (frame.place(value(inside)), inward)
        };
        let crossings: Vec<(Xy, Xy)> = sides.map(cross).collect();
        for &[(a, inward), (b, _)] in crossings.as_chunks().0 {
            let length = (b.0 - a.0).portable_hypot(b.1 - a.1).max(1e-9);
            let normal = ((a.1 - b.1) / length, (b.0 - a.0) / length);
            let sign = (normal.0 * inward.0 + normal.1 * inward.1).signum();
            edges.push((a, b, (sign * normal.0, sign * normal.1)));
        }
    }
    edges
}
