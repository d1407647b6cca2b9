//! On random plants, the bound is below the simulated cost of every safe logic.

use fastrand::Rng;
use hybc::{BehaviourKind, Model, Options};

fn number(rng: &mut Rng, low: f64, high: f64) -> String {
    format!("({:.2})", low + rng.f64() * (high - low))
}

/// A term of size up to about one, with kinks, jumps and transcendental functions.
fn term(rng: &mut Rng) -> String {
    let (a, b) = (number(rng, -1.0, 1.0), number(rng, -1.0, 1.0));
    match rng.usize(..8) {
        0 => format!("{a} * sin(3 * x + {b})"),
        1 => format!("{a} * abs(x - {b})"),
        2 => format!("(if x < {b} then {a} else 0)"),
        3 => format!("{a} * tanh(4 * (x - {b}))"),
        4 => format!("{a} * sign(x - {b})"),
        5 => format!("{a} * exp(-4 * (x - {b})^2)"),
        6 => format!("{a} * mod(x + {b}, 1)"),
        _ => format!("{a} * min(x, {b})"),
    }
}

fn switch(rng: &mut Rng, ends: &str) -> String {
    let within = match rng.usize(..5) {
        0 => format!("within x > {}", number(rng, -2.0, -0.5)),
        1 => format!("within x < {}", number(rng, 0.5, 2.0)),
        _ => String::new(),
    };
    let updates = match rng.usize(..5) {
        0 => String::new(),
        1 => format!("p += {} * x^2", number(rng, 0.1, 1.0)),
        2 => format!("p += 0.3; x := {} * x", number(rng, 0.7, 1.0)),
        3 => format!("p += 0.5; r += {}", number(rng, 0.0, 0.2)),
        _ => format!("p += {}", number(rng, 0.05, 1.0)),
    };
    format!("switch {ends} {within} {{ {updates} }}")
}

fn plant(rng: &mut Rng) -> String {
    let mut mode = |name: &str, drive: f64| {
        let (rate, penalty, reward) = (term(rng), term(rng), term(rng));
        format!(
            "mode {name} {{ x' = {drive} - x + {rate}
                p' = x^2 + {penalty}; r' = 1 + 0.3 * {reward} }}"
        )
    };
    let modes = [mode("UP", 2.0), mode("DOWN", -2.0)].join("\n");
    let switches = [switch(rng, "UP -> DOWN"), switch(rng, "DOWN -> UP")].join("\n");
    format!(
        "state x in -3..3; penalty p; reward r
         {modes} {switches} init UP {{ x = 0 }} minimize p / r"
    )
}

#[test]
fn no_logic_beats_the_bound() {
    const PLANTS: usize = 30;
    let (mut rng, mut close) = (Rng::with_seed(9), 0);
    for _ in 0..PLANTS {
        let text = plant(&mut rng);
        let model = Model::parse(&text).unwrap();
        let proven = hybc::bound(&model, &[], &Default::default()).unwrap().lower_bound;
        let mut best = f64::INFINITY;
        for _ in 0..60 {
            let (low, width) = (2.0 * rng.f64() - 1.5, 0.02 + 2.0 * rng.f64().powi(2));
            let logic = format!(
                "switch UP -> DOWN when x >= {}\nswitch DOWN -> UP when x <= {low}",
                low + width
            );
            let logic = model.parse_logic(&logic).unwrap();
            let run = hybc::evaluate(&model, Some(&logic), &Options::default()).unwrap();
            if run.is_ok() && run.behaviours[0].kind != BehaviourKind::NoneFound {
                best = best.min(run.worst_cost);
            }
        }
        let proven = proven.unwrap_or_else(|| panic!("no bound for\n{text}"));
        assert!(proven <= best, "{proven} is above {best} for\n{text}");
        close += usize::from(best - proven < 0.1);
    }
    // Otherwise a bound that is merely very low would pass.
    assert!(close > PLANTS / 2, "only {close} bounds were close");
}
