//! Walks through the graph of switches.

use fastrand::Rng;

use crate::model::{Model, reachable};
use crate::synth::settings::orbit::*;

pub struct SwitchGraph<'m> {
    model: &'m Model,
    /// Per mode, the switches out of it.
    exits: Vec<Vec<usize>>,
    /// Per mode, whether any start can get there.
    pub reachable: Vec<bool>,
}

impl<'m> SwitchGraph<'m> {
    pub fn new(model: &'m Model) -> SwitchGraph<'m> {
        let mut exits = vec![Vec::new(); model.modes.len()];
        model
            .switches
            .iter()
            .enumerate()
            .for_each(|(index, switch)| exits[switch.from].push(index));
        let edges = model.switches.iter().map(|switch| (switch.from, switch.to));
        let reachable = reachable(exits.len(), edges, model.inits.iter().map(|init| init.mode));
        SwitchGraph { model, exits, reachable }
    }

    pub fn reachable_modes(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.exits.len()).filter(|&mode| self.reachable[mode])
    }

    /// The paths one switch longer than `paths`, which begin in `from`.
    fn extend(&self, from: usize, paths: &[Vec<usize>]) -> Vec<Vec<usize>> {
        let longer = paths.iter().flat_map(|path| {
            self.exits[self.end(from, path)].iter().map(|&switch| [&path[..], &[switch]].concat())
        });
        longer.take(MAX_FRONTIER).collect()
    }

    /// The mode that `path` leads to.
    pub(super) fn end(&self, from: usize, path: &[usize]) -> usize {
        path.last().map_or(from, |&switch| self.model.switches[switch].to)
    }

    /// Closed walks of up to `longest` switches, without rotations and repeats, shortest first. They
    /// come in whole lengths, while those are short and number at most `most`.
    pub fn closed_walks(&self, longest: usize, most: usize) -> Vec<Vec<usize>> {
        let (mut walks, mut frontiers) = (Vec::new(), vec![vec![Vec::new()]; self.reachable.len()]);
        for length in 1..=longest {
            let mut found = Vec::new();
            for (from, paths) in self.reachable_modes().zip(&mut frontiers) {
                *paths = self.extend(from, paths);
                paths.retain(|path| path[0] <= path[length - 1]);
                // Of all the rotations of a walk, only one reads strictly lowest; of a repeat's, none.
                let is_lowest = |path: &[usize]| (1..length).all(|first| path < &path[first..]);
                let is_new = |path: &&Vec<usize>| self.end(from, path) == from && is_lowest(path);
                found.extend(paths.iter().filter(is_new).cloned());
            }
            if !walks.is_empty() && (length > LISTED_LENGTH || walks.len() + found.len() > most) {
                break;
            }
            walks.extend(found.into_iter().take(most));
        }
        walks
    }

    /// A random closed walk of up to `longest` switches that prefers modes that it has not visited.
    pub(super) fn tour(&self, longest: usize, rng: &mut Rng) -> Option<Vec<usize>> {
        let first = rng.choice(self.reachable_modes().collect::<Vec<_>>())?;
        let (mut walk, mut visits) = (Vec::new(), vec![0.0; self.exits.len()]);
        visits[first] = 0.5;
        while walk.is_empty() || self.end(first, &walk) != first {
            let exits = self.exits[self.end(first, &walk)].iter().filter(|_| walk.len() < longest);
            let ranked =
                exits.map(|&switch| (visits[self.model.switches[switch].to] + rng.f64(), switch));
            walk.push(ranked.min_by(|a, b| a.0.total_cmp(&b.0))?.1);
            visits[self.end(first, &walk)] += 1.0;
        }
        Some(walk)
    }

    /// The shortest other paths to where `old` leads, shortest first, in whole lengths while they
    /// are few. The empty path is one of them if `old` is a loop.
    pub(super) fn other_ways(&self, from: usize, old: &[usize]) -> Vec<Vec<usize>> {
        let (to, mut paths, mut found) = (self.end(from, old), vec![Vec::new()], Vec::new());
        for _ in 0..=LONGEST_DETOUR {
            let arrived = paths.iter().filter(|path| self.end(from, path) == to && *path != old);
            let arrived: Vec<Vec<usize>> = arrived.cloned().collect();
            if !found.is_empty() && found.len() + arrived.len() > DETOURS {
                break;
            }
            found.extend(arrived);
            paths.retain(|path| path.is_empty() || self.end(from, path) != to);
            paths = self.extend(from, &paths);
        }
        found
    }

    /// Per mode, the first switch of a shortest way to one of `goals`.
    pub fn routes(&self, goals: &[usize]) -> Vec<Option<usize>> {
        let mut routes = vec![None; self.exits.len()];
        let mut reached = goals.to_vec();
        let mut next = 0;
        while let Some(&goal) = reached.get(next) {
            for (index, switch) in self.model.switches.iter().enumerate() {
                if switch.to == goal && !reached.contains(&switch.from) {
                    routes[switch.from] = Some(index);
                    reached.push(switch.from);
                }
            }
            next += 1;
        }
        routes
    }
}

/// Whether two closed walks differ only in where they begin.
pub fn is_rotation(walk: &[usize], other: &[usize]) -> bool {
    (0..walk.len()).any(|first| walk[first..].iter().chain(&walk[..first]).eq(other))
}
