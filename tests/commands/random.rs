//! Small models that mix every feature of the language, through every command. None may panic, and none
//! may call a logic safe that `verify` refutes. `HYBC_MODELS=100..200` draws others than the usual ones.

use fastrand::Rng;
use serde_json::Value;

use crate::{folder, hybc};

/// A store `x` that an actuator fills, directly or through a lag, with a random choice of all else.
fn model(rng: &mut Rng) -> String {
    let has_units = rng.usize(..4) == 0;
    let [length, rate, time, per_time] =
        if has_units { [" [m]", " [m/h]", " [h]", " [1/h]"] } else { [""; 4] };
    let number =
        |rng: &mut Rng, low: f64, high: f64| format!("{:.2}", low + (high - low) * rng.f64());
    let [loss, power, lag, wait] =
        [(0.4, 1.0), (2.0, 3.0), (2.0, 8.0), (0.05, 0.3)].map(|it| number(rng, it.0, it.1));
    let tolerance = ["", " +/- 15%"][rng.usize(..2)];
    let mut text = format!(
        "use std.costs\nparam k = 1{tolerance}\nstate x{length} in -3..3\npenalty c\n\
         fn square(a) = a^2\nlet level = x / 1{length}\n\
         flow {{ x' = -{loss}{rate} - 0.2{per_time} * k * x; c' = (0.1 * square(level) + excess(level, 1)) * 1{per_time} }}\n"
    );
    let (mut init, mut observed) = (String::from("x in -0.5..0.5"), vec!["x"]);
    let push = match rng.bool() {
        true => {
            text += &format!("state y{rate}\nflow {{ x' += y; y' = -{lag}{per_time} * y }}\n");
            init += "; y = 0";
            observed.push("y");
            format!("y' += {lag}{per_time} * {power}{rate}")
        }
        false => format!("x' += {power}{rate}"),
    };
    let mut actuator = format!("mode OFF {{}}\nmode ON {{ {push} }}\n");
    actuator += &match rng.usize(..6) {
        0 => format!("switch OFF <-> ON within dwell >= {wait}{time} {{ c += 0.1 }}"),
        1 => format!(
            "mode START {{}}\nswitch OFF -> START {{ c += 0.2 }}\nswitch START -> ON when dwell >= {wait}{time}\nswitch ON -> OFF"
        ),
        2 => format!(
            "mode TRIP {{}}\nswitch OFF <-> ON {{ c += 0.1 }}\nswitch ON -> TRIP when x >= 2{length}\nswitch TRIP -> OFF when x <= 1.5{length}"
        ),
        3 => format!(
            "switch * -> * {{ c += 0.1 }}\nswitch ON -> OFF rate if x > 0 then 0.3{per_time} else 0"
        ),
        4 => format!("switch OFF -> ON {{ c += 0.2; x := x - 0.1{length} }}\nswitch ON -> OFF"),
        _ => "switch OFF <-> ON { c += 0.1 }".into(),
    };
    let start = match rng.usize(..4) {
        0 => {
            text += &format!(
                "for i in 1..2 {{ part pump(i) {{ {actuator} }} }}\nrequire count(i in 1..2: pump(i).ON) <= 1\n"
            );
            ""
        }
        _ => {
            text += &format!("{actuator}\n");
            "OFF"
        }
    };
    let extras = [
        (
            format!(
                "clock t period 3{time}\nflow {{ x' += 0.2{rate} * sin(2 * pi * t / 3{time}) }}"
            ),
            "t",
        ),
        (
            format!(
                "clock day period 6{time}\nflow {{ c' += level^2 * steps(day, 0: 0.1, 2: 0.3){per_time} }}"
            ),
            "day",
        ),
        (
            format!("disturbance w{rate} in -0.2..0.2 every 1{time}\nflow {{ x' += w }}"),
            ["", "w"][rng.usize(..2)],
        ),
        (
            format!(
                "flow {{ x' -= interpolate(level, 0: 0, 2: 0.2){rate} + 0.05{rate} * sign(x) }}"
            ),
            "",
        ),
        (format!("flow {{ x' -= if x > 1{length} then 0.1{rate} * floor(2 * level) else 0 }}"), ""),
        (format!("require x > -2.5{length} and abs(level) < 2.8"), ""),
        (format!("sample every 0.05{time}"), ""),
    ];
    for (extra, reading) in extras.into_iter().filter(|_| rng.usize(..3) == 0) {
        text += &format!("{extra}\n");
        observed.extend(Some(reading).filter(|it| !it.is_empty()));
    }
    observed[0] = ["x", "x", "x +/- 0.03"][rng.usize(..3)];
    text + &format!(
        "observe {}\ninit {start} {{ {init} }}\nminimize c / time\n",
        observed.join(", ")
    )
}

#[test]
fn no_command_panics_or_calls_safe_what_verify_refutes() {
    let range = std::env::var("HYBC_MODELS").unwrap_or("0..8".into());
    let (first, end) = range.split_once("..").unwrap();
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let text = model(&mut Rng::with_seed(seed));
        let folder = folder(&[("m.hyb", &text)]);
        let run = |line: &str, codes: &[i32]| -> (i32, Value) {
            let run = hybc(&folder, &format!("{line} --json"));
            assert!(
                codes.contains(&run.code),
                "model {seed}: {line} gave {}\n{}\n{text}",
                run.code,
                run.err
            );
            (run.code, run.json())
        };
        run("check m.hyb", &[0]);
        let (synthesized, result) = run("synth m.hyb --samples 20 --report page.html", &[0, 3]);
        let logic = result["logic"].as_str().unwrap();
        std::fs::write(folder.path().join("l.hyb"), logic).unwrap();
        let (evaluated, _) = run("eval m.hyb --logic l.hyb --samples 20 --seed 1", &[0, 3]);
        let (_, proof) = run("verify m.hyb --logic l.hyb --time-limit 1", &[0, 3]);
        let is_refuted = proof["verdict"] == "violated";
        assert!(
            !is_refuted || synthesized == 3 && evaluated == 3,
            "model {seed}: {proof}\n{text}\n{logic}"
        );
        assert!(proof["verdict"] != "proved" || evaluated == 0, "model {seed}\n{text}\n{logic}");
        run("tune m.hyb --logic l.hyb --samples 4 --setting sketch_work=2e5", &[0, 3]);
        run("sim m.hyb --logic l.hyb --until 100 --csv run.csv --plot run.svg", &[0, 3]);
        run("sweep m.hyb --logic l.hyb --vary k=0.9,1.1 --samples 2 -o sweep.csv", &[0, 3]);
        run("bound m.hyb --time-limit 0.5", &[0, 1, 3]);
        let given = ["ON", "TRIP", "OFF"].into_iter().filter(|mode| {
            ["when", "rate"].iter().any(|word| text.contains(&format!("-> {mode} {word}")))
        });
        let flags = String::from_iter(given.map(|mode| format!(" --by-plant {mode}")));
        run(&format!("export c m.hyb --logic l.hyb{flags}"), &[0, 1, 3]);
        run(&format!("export fmu m.hyb --logic l.hyb -o m.fmu{flags}"), &[0, 1, 3]);
        run("export python m.hyb --logic l.hyb", &[0]);
        run("export dot m.hyb --logic l.hyb", &[0]);
        assert_eq!(hybc(&folder, "fmt m.hyb").code, 0, "{text}");
        run("check m.hyb --logic l.hyb", &[0]);
    }
}
