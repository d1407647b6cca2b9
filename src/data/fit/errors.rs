//! Standard errors of a fit, by the sandwich formula. The residuals may be correlated in time and between
//! states, and a measured start is one more noisy reading.

use nalgebra::{DMatrix, DVector};

use super::noise::{self, Term};
use super::run::Experiment;

/// Directions in which the scaled curvature is below this are not determined at all.
const SINGULAR: f64 = 1e-11;
/// Estimates that are correlated beyond this cannot be told apart.
const CONFOUNDED: f64 = 0.9995;
/// States whose residuals are correlated less than this are taken as independent.
const UNRELATED: f64 = 0.2;

/// One measured state.
#[derive(Clone, Default)]
struct Readings {
    rows: Vec<usize>,
    residuals: Vec<f64>,
    /// One row after another.
    slopes: Vec<f64>,
}

/// Adds `factor` times the covariance of two sums of slopes times noise, whose shape `terms` give.
fn add_covariance(
    meat: &mut DMatrix<f64>,
    [a, b]: [&DMatrix<f64>; 2],
    terms: &[Term],
    factor: f64,
) {
    let mut half = DMatrix::zeros(meat.nrows(), meat.ncols());
    for term in terms {
        let mut earlier = [(); 2].map(|()| DVector::zeros(meat.nrows()));
        for row in 0..a.ncols() {
            for (earlier, (own, other)) in earlier.iter_mut().zip([(a, b), (b, a)]) {
                earlier.axpy(0.5, &other.column(row), 1.0);
                half.ger(0.5 * factor * term.variance, &own.column(row), earlier, 1.0);
                earlier.axpy(0.5 * term.decay, &other.column(row), term.decay);
            }
        }
    }
    *meat += &half + half.transpose();
}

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
    let empty = || vec![Readings::default(); course.measured.len()];
    let mut states = empty();
    let run = experiment.residuals(values, &varied, (rows, usize::MAX), &mut |residual| {
        let Some(it) = residual else { return states = empty() };
        states[it.state].rows.push(it.row);
        states[it.state].residuals.push(it.value);
        states[it.state].slopes.extend(it.slopes);
    });
    let of_state = |it: &mut Readings| {
        DMatrix::from_vec(varied.len(), it.rows.len(), std::mem::take(&mut it.slopes))
    };
    let slopes: Vec<DMatrix<f64>> = states.iter_mut().map(of_state).collect();
    let (mut gram, mut meat) =
        (DMatrix::zeros(varied.len(), varied.len()), DMatrix::zeros(count, count));
    slopes.iter().flat_map(DMatrix::column_iter).for_each(|row| gram.ger(1.0, &row, &row, 1.0));
    let noises = Vec::from_iter(
        states.iter().zip(&slopes).map(|(it, slopes)| noise::terms(&it.residuals, slopes)),
    );
    let mut pulls = Vec::from_iter(slopes.into_iter().map(|it| it.remove_rows(count, known.len())));
    // The noise of a first reading pulls on the estimates through the whole run.
    for (index, slot) in known.iter().enumerate().filter(|_| run.is_ok()) {
        let state = course.measured.iter().position(|it| it == slot).unwrap_or(0);
        let pull = gram.view((0, count + index), (count, 1)).column(0) / -course.weights[state];
        pulls[state].set_column(0, &pull);
    }
    let product = |a: usize, b: usize| {
        states[a].residuals.iter().zip(&states[b].residuals).map(|it| it.0 * it.1).sum::<f64>()
    };
    let variance = |state: usize| noises[state].iter().map(|it| it.variance).sum::<f64>();
    for (a, b) in (0..states.len()).flat_map(|a| (0..states.len()).map(move |b| (a, b))) {
        if a == b {
            add_covariance(&mut meat, [&pulls[a]; 2], &noises[a], 1.0);
        } else if states[a].rows == states[b].rows {
            let correlation = product(a, b) / (product(a, a) * product(b, b)).sqrt();
            if correlation.abs() > UNRELATED {
                add_covariance(
                    &mut meat,
                    [&pulls[a], &pulls[b]],
                    &noises[a],
                    correlation * (variance(b) / variance(a)).sqrt(),
                );
            }
        }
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
