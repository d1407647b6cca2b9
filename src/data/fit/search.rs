//! Finds the least squares from a poor guess. The run is first cut into pieces that each begin at a
//! measurement, as in multiple shooting (Bock, 1981).

use super::descent::{Point, descend};
use super::run::Experiment;
use crate::portable::Portable;

/// The rows on which a first estimate is sought, and the pieces that they are cut into.
const FIRST_ROWS: usize = 3000;
const PIECES: [usize; 2] = [200, 12];
/// The further guesses that are tried, and by how many e-folds they are off the user's.
const RESTARTS: (usize, f64) = (3, 2.5);
/// A run that switches by itself has many false minima. It gets up to so many guesses, for as long as
/// this share of the measurements' variance is left.
const SWITCHING_RESTARTS: (usize, f64) = (24, 0.1);

/// The first `params` unknowns keep the sign of their guess until the last descent. `starts` are the same
/// experiment from each mode that it may have begun in; the place of the best is returned too.
pub fn search(
    starts: &[Experiment],
    params: usize,
    rows: usize,
    seed: u64,
) -> Result<(usize, Point), String> {
    let experiment = &starts[0];
    let guess: Vec<f64> =
        experiment.unknowns.iter().map(|&slot| experiment.start.state[slot]).collect();
    let (mut rng, first) = (fastrand::Rng::with_seed(seed), rows.min(FIRST_ROWS));
    let switches = experiment.plant.model.switches.iter().any(|it| it.is_given);
    let mut guesses = vec![(guess.clone(), &PIECES[..0]), (guess.clone(), &PIECES[..])];
    for _ in 0..if switches { SWITCHING_RESTARTS.0 } else { RESTARTS.0 } {
        let mut other = guess.clone();
        other[..params]
            .iter_mut()
            .for_each(|it| *it *= (RESTARTS.1 * (2.0 * rng.f64() - 1.0)).portable_exp());
        guesses.push((other, &PIECES[usize::from(!switches)..]));
    }
    let enough = SWITCHING_RESTARTS.1 * experiment.course.variation(first);
    let (mut found, mut failure) = (Vec::<(usize, Point)>::new(), String::new());
    for (round, (guess, pieces)) in guesses.into_iter().enumerate() {
        let from = |(place, experiment)| {
            let mut values = guess.clone();
            for &pieces in pieces {
                let rough =
                    descend(experiment, &values, params, (first, (first / pieces).max(1)), true);
                values = rough.map_or(values, |it| it.values);
            }
            let point = descend(experiment, &values, params, (first, usize::MAX), true);
            point.map_err(|message| failure = message).ok().map(|point| (place, point))
        };
        found.extend(
            starts.iter().enumerate().filter_map(from).min_by(|a, b| a.1.cost.total_cmp(&b.1.cost)),
        );
        // Two roads that end in one place have most likely found the best.
        let have_met =
            matches!(&found[..], [.., a, b] if (a.1.cost - b.1.cost).abs() <= 1e-3 * a.1.cost);
        let is_good = !switches || found.iter().any(|it| it.1.cost <= enough);
        if is_good && (have_met || round > RESTARTS.0) {
            break;
        }
    }
    let (place, best) =
        found.into_iter().min_by(|a, b| a.1.cost.total_cmp(&b.1.cost)).ok_or(failure)?;
    let best = descend(&starts[place], &best.values, params, (rows, usize::MAX), false)?;
    Ok((place, descend(&starts[place], &best.values, 0, (rows, usize::MAX), false)?))
}
