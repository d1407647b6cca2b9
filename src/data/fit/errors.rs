//! Standard errors of a fit, by the sandwich formula. Each state's residuals are taken as a first-order
//! autoregression with their own correlation time, and the measured start as one more noisy reading.

use nalgebra::{DMatrix, DVector};

use super::run::Experiment;

/// Directions in which the scaled curvature is below this are not determined at all.
const SINGULAR: f64 = 1e-11;
/// Estimates that are correlated beyond this cannot be told apart.
const CONFOUNDED: f64 = 0.9995;
/// The autocorrelation that counts as none, and the most products that are spent on finding that lag.
const FADED: f64 = 0.05;
const MOST_PRODUCTS: usize = 50_000_000;

pub struct Spread {
    pub errors: Vec<f64>,
    /// Groups of unknowns that the log does not tell apart. One alone has no effect on it.
    pub confounded: Vec<Vec<usize>>,
}

/// `known` are the slots that start at their measurements.
pub fn standard_errors(
    experiment: &Experiment,
    values: &[f64],
    known: &[usize],
    rows: usize,
) -> Spread {
    let (count, course) = (values.len(), experiment.course);
    let varied = [&experiment.unknowns, known].concat();
    // Per state: its residuals, and their slopes one row after another.
    let empty = || vec![(Vec::new(), Vec::new()); course.measured.len()];
    let mut states = empty();
    let run =
        experiment.residuals(values, &varied, (rows, usize::MAX), &mut |residual| match residual {
            Some(it) => {
                _ = (states[it.state].0.push(it.value), states[it.state].1.extend(it.slopes))
            }
            None => states = empty(),
        });
    let (mut gram, mut meat) =
        (DMatrix::zeros(varied.len(), varied.len()), DMatrix::zeros(count, count));
    let mut variances = Vec::new();
    for (residuals, slopes) in &states {
        let correlation = correlation(residuals, count);
        // Each unknown absorbs about one correlation time of the noise.
        let absorbed = (count as f64 * (1.0 + correlation) / (1.0 - correlation))
            .min(0.8 * residuals.len() as f64);
        let variance =
            residuals.iter().map(|it| it * it).sum::<f64>() / (residuals.len() as f64 - absorbed);
        let mut earlier = DVector::zeros(count);
        for row in slopes.chunks(varied.len()) {
            let all = DVector::from_column_slice(row);
            let own = all.rows(0, count);
            gram.ger(1.0, &all, &all, 1.0);
            meat.ger(variance, &own, &(own + &earlier), 1.0);
            meat.ger(variance, &earlier, &own, 1.0);
            earlier = correlation * (earlier + own);
        }
        variances.push(variance);
    }
    for (index, slot) in known.iter().enumerate() {
        let state = course.measured.iter().position(|it| it == slot).unwrap_or(0);
        let pull = gram.view((0, count + index), (count, 1)).column(0).into_owned();
        meat.ger(variances[state] / course.weights[state].powi(2), &pull, &pull, 1.0);
    }
    if run.is_err() || !gram.iter().chain(meat.iter()).all(|it: &f64| it.is_finite()) {
        return Spread { errors: vec![f64::INFINITY; count], confounded: Vec::new() };
    }
    spread(gram.view((0, 0), (count, count)).into_owned(), &meat)
}

fn spread(curvature: DMatrix<f64>, meat: &DMatrix<f64>) -> Spread {
    let count = curvature.nrows();
    let scales = DMatrix::from_diagonal(
        &curvature.diagonal().map(|it| if it > 0.0 { it.sqrt().recip() } else { 0.0 }),
    );
    let eigen = (&scales * curvature * &scales).symmetric_eigen();
    let (mut inverse, mut blind) = (DMatrix::zeros(count, count), DMatrix::zeros(count, count));
    for (&value, vector) in eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()) {
        match value > SINGULAR {
            true => inverse.ger(value.recip(), &vector, &vector, 1.0),
            false => blind.ger(1.0, &vector, &vector, 1.0),
        }
    }
    let bread = &scales * &inverse * &scales;
    let (covariance, is_blind) =
        (&bread * meat * &bread, |index: usize| blind[(index, index)] > 1e-6);
    let are_tied = |a: usize, b: usize| match (is_blind(a), is_blind(b)) {
        (false, false) => {
            inverse[(a, b)].abs() > CONFOUNDED * (inverse[(a, a)] * inverse[(b, b)]).sqrt()
        }
        _ => blind[(a, b)].abs() > 1e-6,
    };
    let mut confounded: Vec<Vec<usize>> = Vec::new();
    for index in 0..count {
        let group: Vec<usize> = (index..count).filter(|&other| are_tied(index, other)).collect();
        if (group.len() > 1 || is_blind(index)) && !confounded.iter().any(|it| it.contains(&index))
        {
            confounded.push(group);
        }
    }
    let error = |index: usize| {
        if is_blind(index) { f64::INFINITY } else { covariance[(index, index)].max(0.0).sqrt() }
    };
    Spread { errors: (0..count).map(error).collect(), confounded }
}

/// That of an autoregression whose correlation time is the series' own (Sokal, 1997), raised by what
/// fitting so many `unknowns` takes out of it.
fn correlation(residuals: &[f64], unknowns: usize) -> f64 {
    let covariance =
        |lag: usize| residuals.iter().zip(&residuals[lag..]).map(|(a, b)| a * b).sum::<f64>();
    let (variance, count) = (covariance(0), residuals.len());
    if count < 4 || variance == 0.0 {
        return 0.0;
    }
    let lags =
        (1..(count / 2).min(MOST_PRODUCTS / count + 2)).map(|lag| covariance(lag) / variance);
    let time = 1.0 + 2.0 * lags.take_while(|&it| it > FADED).sum::<f64>();
    let seen = ((time - 1.0) / (time + 1.0)).max(covariance(1) / variance).max(0.0);
    (seen + (1 + unknowns) as f64 * (1.0 + seen) / count as f64).min(1.0 - 2.0 / count as f64)
}
