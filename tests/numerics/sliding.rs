//! Leaving a slide, and sliding on several surfaces, for random figures.

use fastrand::Rng;
use hybc::{Outcome, Simulation};

use crate::support::{assert_near, between, codes, last, read, run, synthesize_with, test_model};

#[track_caller]
fn ok(model: &str, until: f64) -> Simulation {
    let simulation = run(model, until);
    assert_eq!(simulation.outcome, Outcome::Ok, "{:?} in {model}", simulation.message);
    simulation
}

#[test]
fn a_slide_that_began_at_zero_is_left() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..60 {
        let (a, f) = (between(&mut rng, 1.0, 5.0), between(&mut rng, 0.05, 0.9));
        let plant = |rates: &str, until| {
            ok(
                &format!(
                    "state t, v, i  mode A {{ t' = 1; {rates} }}  init A {{ t = 0; v = 0; i = 0 }}"
                ),
                until,
            )
        };
        let ramp = plant(&format!("v' = {a} * t - {f} * sign(v)"), 5.0);
        assert_near(last(&ramp, "v"), a / 2.0 * (5.0 - f / a).powi(2), 1e-9);
        let tank = plant(&format!("v' = {a} * t - (if v > 0 then {f} else 0)"), 5.0);
        assert_near(last(&tank, "v"), a / 2.0 * (5.0 - f / a).powi(2), 1e-9);
        let (sine, from) =
            (plant(&format!("v' = {a} * sin(t) - {f} * sign(v)"), 2.0), (f / a).asin());
        assert_near(last(&sine, "v"), a * (from.cos() - 2f64.cos()) - f * (2.0 - from), 1e-9);
        // A motor ends where its torque is the friction.
        let motor = plant(&format!("i' = {a} - i - v; v' = i - {f} * sign(v)"), 80.0);
        assert_near(last(&motor, "v"), a - f, 1e-9);
    }
}

#[test]
fn tanks_stay_full_together_and_leave_together() {
    let mut rng = Rng::with_seed(2);
    for count in (2..8).cycle().take(30) {
        let tops: Vec<f64> = (0..count).map(|_| between(&mut rng, 2.0, 5.0)).collect();
        let each = |text: &dyn Fn(usize) -> String| (0..count).map(text).collect::<Vec<_>>();
        // The draw passes the supply of 2 at time 10.
        let model = format!(
            "state t, {}  mode A {{ t' = 1; {} }}  init A {{ t = 0; {} }}",
            each(&|k| format!("x{k}")).join(", "),
            each(&|k| format!("x{k}' = (if x{k} < {} then 2 else 0) - 1 - t / 10", tops[k]))
                .join("; "),
            each(&|k| format!("x{k} = 1")).join("; "),
        );
        let (full, falling) = (ok(&model, 9.0), ok(&model, 12.0));
        for (k, top) in tops.iter().enumerate() {
            assert_near(last(&full, &format!("x{k}")), *top, 1e-12);
            assert_near(last(&falling, &format!("x{k}")), top - 0.2, 1e-9);
        }
    }
}

#[test]
fn stacked_blocks_stick_to_each_other_and_to_the_floor() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..40 {
        let (floor, top) = (between(&mut rng, 0.5, 1.0), between(&mut rng, 1.2, 2.0));
        // A growing force on the upper block moves both at `floor`, and the upper alone at `slip`.
        let model = format!(
            "state t, u, v  let grip = {top} * sign(u - v)
             mode A {{ t' = 1; u' = t - grip; v' = grip - {floor} * sign(v) }}  init A {{ t = 0; u = 0; v = 0 }}"
        );
        let slip = 2.0 * top - floor;
        let together = (slip - floor).powi(2) / 4.0;
        assert_near(last(&ok(&model, 0.4), "u"), 0.0, 1e-12);
        assert_near(last(&ok(&model, 5.0), "v"), together + (top - floor) * (5.0 - slip), 1e-8);
    }
}

#[test]
fn empty_queues_in_a_row_pass_their_inflow_on() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..40 {
        let [a, b, c] = [(); 3].map(|()| between(&mut rng, 1.2, 3.0));
        let model = format!(
            "state x, y, z  penalty out  let p = if x > 0 then {a} else 0  let q = if y > 0 then {b} else 0
             let r = if z > 0 then {c} else 0
             mode A {{ x' = 1 - p; y' = p - q; z' = q - r; out' = r }}  init A {{ x = 1; y = 0; z = 2 }}"
        );
        assert_near(last(&ok(&model, 40.0), "out"), 43.0, 1e-9);
    }
}

#[test]
fn an_integrator_stops_where_its_output_saturates() {
    let plant = |gain: f64, is_linear: &str| {
        let text = format!(
            "state x, i  let e = 1 - x  let raw = 2 * e + i  let u = max(-1.2, min(1.2, raw))
             mode A {{ x' = (u - x) / 5; i' = if {is_linear} then {gain} * e else 0 }}  init A {{ x = 0; i = 0 }}"
        );
        ok(&text, 8.0)
    };
    // By Euler's method at steps of 2e-6.
    assert_near(last(&plant(4.0, "u == raw"), "i"), 1.115448, 2e-6);
    let mut rng = Rng::with_seed(5);
    for _ in 0..30 {
        let gain = between(&mut rng, 0.5, 8.0);
        let expected = last(&plant(gain, "abs(raw) < 1.2"), "i");
        for is_linear in ["u == raw", "raw - u == 0"] {
            assert_near(last(&plant(gain, is_linear), "i"), expected, 1e-8);
        }
    }
}

/// Against Moreau's time stepping, in which each step solves for the forces. Whole numbers and starts at
/// rest make many things happen at once.
#[test]
fn blocks_grip_each_other_and_the_floor_in_any_pattern() {
    let mut rng = Rng::with_seed(6);
    for round in 0..40 {
        let mut figure = |low, high| {
            let figure = between(&mut rng, low, high);
            if round % 2 == 0 { figure.round() } else { figure }
        };
        // Block 3 is the floor.
        let all = [(0, 3), (1, 0), (1, 3), (2, 1), (2, 3), (2, 0)];
        let grips =
            Vec::from_iter(all[..3 + round % 4].iter().map(|&(a, b)| (a, b, figure(0.6, 3.0))));
        let blocks =
            [(); 3].map(|()| (figure(0.6, 3.0), figure(-7.0, 7.0), figure(-2.0, 2.0).max(0.0)));
        let rate = |(block, (mass, force, _)): (usize, &(f64, f64, f64))| {
            let friction = |&(a, b, grip): &(usize, usize, f64)| {
                format!(
                    " - {} * sign(v{a} - v{b})",
                    grip * (f64::from(a == block) - f64::from(b == block))
                )
            };
            format!(
                "v{block}' = ({force} * sin(t){}) / {mass}; ",
                String::from_iter(grips.iter().map(friction))
            )
        };
        let model = format!(
            "state t, v0, v1, v2  param v3 = 0  mode A {{ {} t' = 1 }}  init A {{ t = 0; v0 = {}; v1 = {}; v2 = {} }}",
            String::from_iter(blocks.iter().enumerate().map(rate)),
            blocks[0].2,
            blocks[1].2,
            blocks[2].2
        );
        let (step, mut forces) = (5e-4, vec![0.0; grips.len()]);
        let ease = [0, 1, 2, 3].map(|it| blocks.get(it).map_or(0.0, |block| step / block.0));
        let mut speeds = [blocks[0].2, blocks[1].2, blocks[2].2, 0.0];
        for index in 0..24_000 {
            (0..3).for_each(|it| {
                speeds[it] += ease[it] * blocks[it].1 * ((f64::from(index) + 0.5) * step).sin()
            });
            for sweep in 0..30 {
                for (force, &(a, b, grip)) in forces.iter_mut().zip(&grips) {
                    let wanted = f64::clamp(
                        *force + (speeds[a] - speeds[b]) / (ease[a] + ease[b]),
                        -grip,
                        grip,
                    );
                    // The first sweep applies the last step's forces.
                    let change =
                        if sweep == 0 { *force } else { wanted - std::mem::replace(force, wanted) };
                    (speeds[a], speeds[b]) =
                        (speeds[a] - ease[a] * change, speeds[b] + ease[b] * change);
                }
            }
        }
        let run = ok(&model, 12.0);
        assert!(
            (0..3).all(|it| (last(&run, &format!("v{it}")) - speeds[it]).abs() < 0.01),
            "{model}"
        );
    }
}

/// Against backward Euler steps, in which each phase conducts or blocks.
#[test]
fn a_three_phase_bridge_blocks_and_conducts_again() {
    let mut rng = Rng::with_seed(7);
    for _ in 0..20 {
        let (coil, load, start) =
            (between(&mut rng, 0.02, 0.3), between(&mut rng, 2.0, 60.0), rng.usize(..3) as f64);
        let model = format!(
            "state t, a, b, c, u  let star = u / 6 * (sign(a) + sign(b) + sign(c))
             fn rate(i, shift) = (sin(t + shift * 2 * pi / 3) - u / 2 * sign(i) + star) / {coil}
             mode A {{ t' = 1; a' = rate(a, 0); b' = rate(b, 1); c' = rate(c, 2); u' = (abs(a) + abs(b) + abs(c)) / 2 - u / {load} }}
             init A {{ t = 0; a = 0; b = 0; c = 0; u = {start} }}"
        );
        let stepped = |steps: u32| {
            let (step, mut currents, mut u) = (20.0 / f64::from(steps), [0.0f64; 3], start);
            for index in 0..steps {
                let time = (f64::from(index) + 0.5) * step;
                let drives = [0, 1, 2].map(|k| {
                    currents[k] * coil / step
                        + (time + k as f64 * std::f64::consts::TAU / 3.0).sin()
                });
                let mut sorted = drives;
                sorted.sort_by(f64::total_cmp);
                let beyond = |drive: f64| drive - drive.clamp(-u / 2.0, u / 2.0);
                let star = sorted[0].midpoint(sorted[2]);
                let star = star + beyond(sorted[1] - star) / 3.0;
                let next = drives.map(|drive| beyond(drive - star) * step / coil);
                u += step
                    * (currents.iter().chain(&next).map(|it| it.abs()).sum::<f64>() / 4.0
                        - u / load);
                currents = next;
            }
            u
        };
        // The steps are of first order, so two step lengths extrapolate to the limit.
        let u = (4.0 * stepped(400_000) - stepped(100_000)) / 3.0;
        assert_near(last(&ok(&model, 20.0), "u"), u, 1e-5);
    }
}

/// The logic keeps the two braking distances apart. The car in front often rests at its least speed while
/// its `floor` is zero, which is no surface to be held at.
#[test]
fn a_state_that_the_plant_holds_at_its_limit_stays_there() {
    let logic = "let room = gap + (front + 8)^2 / 4
        let may_gas = room >= ego + 12 + (ego + 10)^2 / 4 and gap + front - ego >= 6
        let may_hold = room >= ego + 11 + (ego + 8)^2 / 4 and gap + front - ego >= 5
        switch * -> GAS when may_gas
        switch * -> HOLD when may_hold and not may_gas
        switch * -> BRAKE when not may_hold and not may_gas";
    let model = test_model("cruise");
    let mut options = hybc::Options::default();
    options.samples = 20;
    let run = hybc::evaluate(&model, Some(&model.parse_logic(logic).unwrap()), &options).unwrap();
    assert_eq!(run.failures, 0);
    assert_near(run.mean_cost, 19.3, 0.5);
}

/// With no disturbance the car can touch the one in front, which costs nothing, and no less.
#[test]
fn no_cycle_owes_its_cost_to_passing_a_limit() {
    let text = read("tests/models/cruise.hyb")
        .replace("disturbance w in -1..1.999 every 1", "param w = 0.5");
    for seed in 0..3 {
        let found = synthesize_with(&hybc::Model::parse(&text).unwrap(), |it| {
            (it.run.seed, it.time_limit) = (seed, Some(std::time::Duration::from_secs(2)))
        });
        assert!(found.cycles.iter().all(|cycle| cycle.cost > -1e-7), "{:?}", found.cycles);
        assert!(!codes(&found).contains(&"no-optimum"));
    }
}
