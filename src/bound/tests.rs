//! The check must reject, or mark down, a certificate that is wrong.

use fastrand::Rng;

use super::potential::Basis;
use super::problem::Problem;
use super::region::Region;
use super::spline::{Axis, AxisKind};
use super::ties::Obligations;
use super::verify::{Certificate, Verifier};
use super::{Deadline, Model};

/// What the check makes of a certificate for a point that moves up and down at unit speed, and
/// pays its position squared and `charge` per switch. The potentials are single cubics.
fn check(charge: f64, level: f64, coefficients: &[f64]) -> Option<f64> {
    let model = Model::parse(&format!(
        "state x in -1..1; penalty p; flow {{ p' = x^2 }}
         mode UP {{ x' = 1 }} mode DOWN {{ x' = -1 }}
         switch UP <-> DOWN {{ p += {charge} }}
         init UP {{ x = 0 }} minimize p / time"
    ))
    .unwrap();
    let (region, ratio) = (Region::new(&model, &[]), &model.objective.as_ref().unwrap().ratios[0]);
    let problem = &Problem::new(&model, &region, &region.members[0], ratio);
    let axis = Axis::new(AxisKind::State, vec![-1.0, 1.0], Vec::new());
    let basis = &Basis::new(vec![axis], vec![vec![0]; 2]);
    let obligations = &Obligations::new(problem, basis, false);
    let deadline = &Deadline { end: None, interrupt: Default::default() };
    let verifier = Verifier { problem, basis, obligations, tolerance: 1e-5, deadline };
    verifier.check(&Certificate { level, coefficients: coefficients.to_vec() }).proven
}

/// Turning at ±a costs a²/3 + charge/2a, which for this charge is least at a = 1/2.
const CHARGE: f64 = 1.0 / 6.0;
const OPTIMUM: f64 = 0.25;

/// The Bernstein coefficients of ±(level·x − x³/3), which make both flows' inequalities exact.
fn potentials(level: f64) -> Vec<f64> {
    let (end, inner) = (level - 1.0 / 3.0, (level + 1.0) / 3.0);
    vec![-end, -inner, inner, end, end, inner, -inner, -end]
}

/// A level that no certificate can prove.
const TOO_HIGH: f64 = OPTIMUM + 1e-3;

#[test]
fn a_right_certificate_is_accepted() {
    let proven = check(1.01 * CHARGE, OPTIMUM, &potentials(OPTIMUM)).unwrap();
    assert!(OPTIMUM - 1e-4 < proven && proven <= OPTIMUM, "{proven}");
}

#[test]
fn a_level_that_is_too_high_is_marked_down_or_rejected() {
    let proven = check(1.01 * CHARGE, 0.3, &potentials(OPTIMUM)).unwrap();
    assert!(proven <= OPTIMUM, "{proven}");
    // These potentials fit the flows at a level above the optimum, and fail only at the switches.
    assert_eq!(check(CHARGE, TOO_HIGH, &potentials(TOO_HIGH)), None);
    assert_eq!(check(0.0, 1e-9, &potentials(1e-9)), None);
    assert_eq!(check(CHARGE, f64::NAN, &potentials(OPTIMUM)), None);
    assert_eq!(check(CHARGE, 0.0, &[f64::NAN; 8]), None);
}

#[test]
fn no_corruption_proves_more_than_the_optimum() {
    let (mut rng, mut rejected) = (Rng::with_seed(3), 0);
    // A higher charge, at which the ends of the range have slack. The optimum is a².
    let (charge, optimum) = (0.288, 0.36);
    for _ in 0..200 {
        let level = optimum + 0.02 * (rng.f64() - 0.5);
        let mut coefficients = potentials(level);
        coefficients[rng.usize(..8)] += 0.02 * (rng.f64() - 0.5);
        match check(charge, level + 0.01, &coefficients) {
            Some(proven) => assert!(proven <= optimum, "{proven} from {coefficients:?}"),
            None => rejected += 1,
        }
    }
    assert!((1..200).contains(&rejected), "{rejected} were rejected");
}
