//! Snapshots of the diagnostics, each below its source. The codes are stated here, so that
//! accepting a snapshot cannot hide a lost or a spurious message.

use super::*;

/// What most cases are added to.
const PLANT: &str = "state x, y  mode A { x' = 1; y' = 1 }  init A { x = 0; y = 0 }";
const PLANT_WITH_UNITS: &str = "state x [m], T [degC]  mode A {}  init A { x = 0; T = 20 }";

const FILES: Memory = Memory(&[
    ("a.hyb", b"use \"b.hyb\""),
    ("b.hyb", b"use \"a.hyb\""),
    ("gain.hyb", b"param gain = 1"),
    ("plant.hyb", b"state z\nmode Z {}"),
    ("nosy.hyb", b"let twice = 2 * x"),
    ("photo.hyb", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR and more bytes"),
]);

fn snapshot(name: &str, cases: &[(&str, &str)], run: impl Fn(&str) -> Diagnostics) {
    let (mut page, mut wrong) = (String::new(), String::new());
    for (expected, text) in cases {
        let diagnostics = run(text);
        if codes(&diagnostics) != *expected {
            wrong += &format!("expected `{expected}` for\n{text}\n{diagnostics}\n\n");
        }
        page += &format!("----- source\n{text}\n----- output\n{diagnostics}\n\n");
    }
    assert!(wrong.is_empty(), "{wrong}");
    insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
        insta::assert_snapshot!(name, page);
    });
}

fn added_to(plant: &str) -> impl Fn(&str) -> Diagnostics {
    move |text| reported(compile(&format!("{text}\n{plant}"), &FILES))
}

#[test]
fn habits() {
    let cases = [
        ("derivative", "flow { dx/dt = -x }"),
        ("derivative", "flow { der(x) = -x }"),
        ("derivative", "flow { x_dot = -x }"),
        ("derivative", "flow { x'' = -x }"),
        ("derivative", "flow { y' = 2 * x' }"),
        ("derivative", "x' = 1"),
        ("foreign-operator", "let a = x ** 2"),
        ("foreign-operator", "require x > 0 && y > 0"),
        ("foreign-operator", "require x != 0"),
        ("foreign-operator", "require x = 0"),
        ("foreign-operator", "let a = x .* y"),
        ("foreign-operator", "let a = 2.*x ? 1 : 0"),
        ("foreign-operator", "let a = (x % 24) / 2"),
        ("plus-minus", "param a = 5 +- 0.5  let b = a"),
        ("plus-minus", "let a = +-1"),
        ("misplaced", "param a = ~1  let b = a"),
        ("plus-minus", "observe x +- 0.1"),
        ("missing-operator", "let a = 2x"),
        ("missing-operator", "flow { x' = 2 y }"),
        ("missing-operator", "let a = (x + 1)(x - 1)"),
        ("wrong-kind", "let a = x(1 - x)"),
        ("foreign-comment", "let a = 1 % the gain, in {volts}"),
        ("foreign-comment", "// it's a comment\n// of two lines\nlet a = 1\nlet b = a"),
        ("foreign-comment", "flow { /* two\nlines */ x' = 1 }"),
        ("foreign-keyword", "Mode B { x' = 1 }\nswitch A -> B"),
        ("foreign-keyword", "parameter k = 2\nlet a = k"),
        ("foreign-keyword", "k = 2\nlet a = k"),
        ("foreign-keyword", "swich A -> A"),
        ("foreign-keyword", "maximize x / time"),
        ("foreign-keyword", "let a = if x > 0 then 1 elseif y > 0 then 2 else 3"),
        ("foreign-keyword", "require x > 0 AND y > 0"),
        ("range-syntax", "state z in [1, 8]"),
        ("range-syntax", "state z in 1:8"),
        ("range-syntax", "state z in 0...8"),
        ("range-syntax", "require x in 1..8"),
        ("decimal-comma", "let a = 0,5"),
        ("decimal-comma", "state z in 0..1,500"),
        ("decimal-comma", "let a = max(x, 0,5)"),
        ("decimal-comma", "init A { x in {0,5, 1,5}; y = 0 }"),
        ("unknown-name", "let a = log(x)"),
    ];
    snapshot("habits", &cases, added_to(PLANT));
}

#[test]
fn syntax() {
    let cases = [
        ("syntax", "let a ="),
        ("syntax", "let a = 1 + * 2"),
        ("syntax", "let a = if x > 0 then 1"),
        ("syntax", "let a = 1 + if x > 0 then 1 else 0"),
        ("syntax", "let a = x § 2"),
        ("syntax", "param a = 1, b = 2"),
        ("syntax", "state z = 1"),
        ("syntax", "clock t"),
        ("syntax", "let a = np.sin(x)"),
        ("syntax", "state v w\nlet a = w"),
        ("syntax", "flow {\n  let k = 2\n  x' = k\n}"),
        ("syntax", "switch A A"),
        ("syntax", "switch A -> A if x > 0"),
        ("syntax", "switch A -> A within x > 0 when y > 0"),
        ("syntax", "switch A -> A { x = 0 }"),
        ("syntax", "init A { x = 1, y = 2 }"),
        ("syntax", "flow {\n  x' = 1 +\n  y' = 2\n}"),
        ("syntax", "flow { x' = 1 }\n}"),
        ("unclosed", "let a = (1 + x"),
        ("unclosed", "flow {\n  x' = 1"),
        ("reserved-name", "state in"),
        ("not-finite", "let a = 1e999"),
        (
            "foreign-operator derivative unknown-name missing-operator unknown-mode",
            "let a = x ** 2\nmode B {\n  dx/dt = 1\n  y' = a + b\n  require 2x > 0\n}\nswitch B -> C",
        ),
    ];
    snapshot("syntax", &cases, added_to(PLANT));
}

#[test]
fn names_and_types() {
    let cases = [
        ("unknown-name", "let target = 20\nlet a = traget"),
        ("unknown-name", "let a = sin(t)"),
        ("unknown-name", "let a = clamp(x, 0, 1)"),
        ("unknown-name", "fn unused(speed) = sped"),
        ("unknown-mode", "switch A -> a"),
        ("duplicate", "let x = 1"),
        ("duplicate", "flow { x' = 1; x' = 2 }"),
        ("duplicate", "switch A -> A\nswitch A -> A within x > 0"),
        ("reserved-name", "reward time"),
        ("cycle", "let a = b\nlet b = a + 1"),
        ("cycle", "fn f(a) = f(a - 1)"),
        ("type-mismatch", "require x + 1"),
        ("type-mismatch", "let a = 2 * (x > 0)"),
        ("argument-count", "let a = atan2(x)"),
        ("not-constant", "param k = 2 * x"),
        ("not-finite", "let k = 0\nrequire x / k < 1"),
        ("not-finite", "require sqrt(-1) < 1"),
        ("meter-read", "let a = sin(time)"),
        ("meter-read", "penalty p\nrequire p < 5"),
        ("wrong-kind", "penalty p\nswitch A -> A { p := 0 }"),
        ("wrong-kind", "switch A -> A { x += 1 }"),
        ("wrong-kind", "clock t period 1\nflow { t' = 2 }"),
        ("wrong-kind", "penalty p\nobserve p"),
        ("bad-range", "init A { x in 4..1; y = 0 }"),
        ("bad-range", "clock t period 0"),
        ("missing-start", "state z"),
        ("bad-table", "let a = steps(x, 0: 1, 4: 2, 3: 0)"),
        ("bad-table", "let a = interpolate(x, 0, 1)"),
        ("bad-cost", "penalty p\nminimize p"),
        ("bad-cost", "penalty p, q\nminimize p / q"),
        ("bad-cost", "penalty p, q\nminimize p + q / time"),
        ("bad-cost", "penalty p\nminimize p^2 / time"),
        ("bad-cost", "minimize x / time"),
    ];
    snapshot("names_and_types", &cases, added_to(PLANT));
}

#[test]
fn units() {
    let cases = [
        ("unit-mismatch", "let a = x + 2 [m/s]"),
        ("unit-mismatch", "require x <= 4"),
        ("unit-mismatch", "switch A -> A within dwell >= 2"),
        ("unit-mismatch", "flow { x' = -x }"),
        ("unit-mismatch", "penalty p\nflow { p' = x^2 }"),
        ("unit-mismatch", "let a = 1 [EUR] + 1 [USD]"),
        ("unit-mismatch", "let a = sin(x)"),
        ("unit-mismatch", "let a = x [mm]"),
        ("unit-mismatch", "clock t period 24"),
        ("unit-mismatch", "fn gap(a, b) = a - b\nlet a = gap(x, 1 [s])"),
        ("unit-mismatch", "use std.costs\nlet a = excess(x, 1 [s])"),
        ("unit-mismatch", "penalty p [J], q\nminimize (p + q) / time"),
        ("missing-operator", "let a = 1 [N m]"),
        ("syntax", "let a = 1 [m^]"),
        ("unit-power", "let a = x^(x / 1 [m])"),
        ("unknown-unit unknown-unit unknown-unit", "let a = 1 [KWh*m3/hr]"),
        ("bad-range", "clock t [min] period 1 [day]\ninit A { x = 0; T = 20; t in 1..2 [h] }"),
        ("celsius", "let a = 0.15 [1/s] * T"),
        ("celsius", "let a = T + 2 [degC]"),
        ("celsius", "require T - 20 [degC] < 2 [degC]"),
        ("celsius", "require T > 0"),
        ("celsius", "let a = 300 [K] + 5 [degC]"),
        ("celsius", "let a = 300 [K] - 5 [degC]"),
        ("celsius", "penalty p [K*s]\nflow { p' = T }"),
        ("celsius", "let a = T - 1 [K] + 1 [degC]"),
    ];
    snapshot("units", &cases, added_to(PLANT_WITH_UNITS));
}

#[test]
fn imports() {
    let cases = [
        ("import-cycle", "use \"a.hyb\""),
        ("name-clash", "use \"gain.hyb\"\nlet gain = 2"),
        ("import-failed", "use \"lost.hyb\"\nlet a = from_there"),
        ("misplaced", "use \"plant.hyb\""),
        ("unknown-name", "use \"nosy.hyb\""),
        ("not-text", "use \"photo.hyb\""),
        ("unknown-module", "use std.signal"),
    ];
    snapshot("imports", &cases, added_to(PLANT));
}

#[test]
fn whole_models() {
    let deep = format!("let a = {}", "(".repeat(130));
    let cases = [
        ("no-modes", ""),
        ("no-modes", "switch OFF -> ON when x <= 1"),
        ("missing-start", "mode A {}"),
        ("limit", &deep),
        ("unreachable-mode", "mode A {}\nmode B {}\nswitch B -> A\ninit A {}"),
        ("unused-meter", "penalty p, q\nmode A {}\ninit A {}\nminimize p / time"),
        ("unused-param", "param k = 1\nmode A {}\ninit A {}"),
        (
            "never-holds",
            "clock t period 24\nmode A {}\nmode B {}\nswitch A -> B when 22 <= t <= 6\ninit A {}",
        ),
        ("missing-rate", "state x\nmode A { x' = 1 }\nmode B {}\nswitch A -> B\ninit A { x = 0 }"),
        ("unsafe-start", "state x in 0..4\nmode A {}\ninit A { x in 3..5 }"),
        (
            "unsafe-start",
            "state x, y\nmode A { require x <= y }\ninit A { x in 0..2; y in {1, 5} }",
        ),
        ("", "state x\nmode A { require 0 < x <= 0.1 + 0.7 }\ninit A { x in 0..0.8 }"),
    ];
    snapshot("whole_models", &cases, |text| reported(compile(text, &FILES)));
}

#[test]
fn logic() {
    let model = Model::parse(
        "state x mode A {} mode B {} switch A -> B switch B -> A when x > 1 init A { x = 0 }",
    )
    .unwrap();
    let cases = [
        ("not-free", "switch B -> A when x > 2"),
        ("not-free", "switch A -> A when x > 2"),
        ("not-free", "switch * -> A when x > 2"),
        ("missing-guard", "switch A -> B"),
        ("misplaced", "switch A -> B when true { x := 0 }"),
        ("misplaced", "state x\nmode A {}\nswitch A -> B"),
        ("duplicate", "let x = 1"),
        ("no-units", "switch A -> B when dwell >= 2 [s]"),
        ("", "let low = -~2 in -3..0  switch A -> B when x <= low + ~-1"),
        ("blank", "switch A -> B when ? or x > 2"),
        ("bad-range", "let low = ~2 in 3..4"),
        ("range-syntax", "let low = 1 + ~2 in 3..4"),
        ("foreign-operator", "switch A -> B when ~(x > 2)"),
    ];
    snapshot("logic", &cases, |text| {
        reported(model.compile_logic(&Source::new("logic.hyb", text), &FILES))
    });
}

#[test]
fn flags() {
    let text = format!(
        "param length = 2 [m]  param band = 1 [K]  let a = length * band\n{PLANT_WITH_UNITS}"
    );
    let cases = [
        ("unknown-name", "--set lenght=1"),
        ("wrong-kind", "--set x=1"),
        ("unit-mismatch", "--set length=3[s]"),
        ("missing-operator", "--set length=3mm"),
        ("decimal-comma", "--set length=0,5"),
        ("syntax", "--set length="),
        ("not-finite", "--set length=1/0"),
        ("celsius", "--set band=2[degC]"),
        ("unknown-name", "--from z=1"),
        ("unit-mismatch", "--from x=1[kg]"),
        ("unit-mismatch", "--until 2[m]"),
        ("bad-range", "--until -1"),
    ];
    snapshot("flags", &cases, |line| {
        let (flag, assignment) = line.split_once(' ').unwrap();
        let (name, value) = assignment.split_once('=').unwrap_or(("", assignment));
        let mut options = CompileOptions::default();
        options.set.push((name.into(), value.into()));
        match flag {
            "--set" => reported(hybc::compile(&Source::new("model.hyb", &text), &options, &FILES)),
            "--from" => Model::parse(&text).unwrap().pin(name, value).unwrap_err(),
            _ => Model::parse(&text).unwrap().duration(value).unwrap_err(),
        }
    });
}

#[test]
fn disturbances() {
    let cases = [
        ("bad-range", "disturbance w in 1..-1 every 2"),
        ("bad-range", "disturbance w in -1..1 every 0"),
        ("bad-range", "disturbance w in -1..1 every -2"),
        ("bad-range", "disturbance w in -1..1 every 1e-300"),
        ("not-constant", "disturbance w in -1..1 every x"),
        ("not-constant", "disturbance w in -y..1 every 1"),
        ("not-finite", "disturbance w in -1..1 every 1 / 0"),
        ("syntax", "disturbance w in -1..1\nflow { x' += w }"),
        ("syntax", "disturbance w every 2"),
        ("duplicate", "disturbance x in -1..1 every 2"),
        ("wrong-kind", "disturbance w in -1..1 every 2\nflow { w' += 1 }"),
        ("wrong-kind", "disturbance w in -1..1 every 2\nswitch A -> A when x > 1 { w := 0 }"),
        ("wrong-kind", "disturbance w in -1..1 every 2\ninit A { x = 0; y = 0; w = 0 }"),
        ("unused-disturbance", "disturbance w in -1..1 every 2"),
        ("derivative", "flow { x -= 1 }"),
        ("foreign-operator", "flow { x' *= 2 }"),
    ];
    snapshot("disturbances", &cases, added_to(PLANT));
    let cases = [
        ("unit-mismatch", "disturbance w [m/s] in -1..1 every 2"),
        ("unit-mismatch", "disturbance w [kW] in -1..1 every 2 [h]\nflow { x' += w }"),
    ];
    snapshot("disturbances_with_units", &cases, added_to(PLANT_WITH_UNITS));
}

#[test]
fn hidden_disturbances() {
    let plant = "state x  mode A { x' = load + sun }  mode B { x' = 0 }  switch A <-> B
disturbance w in -1..1 every 2
disturbance sun in 0..1 every 2
let load = 1 + w  let twice = 2 * w  fn plus(a) = a + w  init A { x = 0 }";
    let model = Model::parse(&format!("{plant}  observe x, sun, load")).unwrap();
    let cases = [
        ("not-observed", "switch A -> B when w > 0"),
        ("not-observed", "let mine = twice + 1\nswitch A -> B when mine > x"),
        ("not-observed", "switch A -> B when plus(x) > 0"),
        ("", "switch A -> B when sun > 0.5 and 1 - load > x"),
    ];
    snapshot("hidden_disturbances", &cases, |text| {
        reported(model.compile_logic(&Source::new("logic.hyb", text), &FILES))
    });
    let by_default = Model::parse(plant).unwrap().parse_logic("switch A -> B when sun > 0.5");
    assert_eq!(codes(&by_default.unwrap_err()), "not-observed");
}

#[test]
fn cost_units() {
    let cases = [
        ("unit-mismatch", "penalty p [EUR]\nminimize p / time in [kW]"),
        ("unit-mismatch", "penalty p [s]\nminimize p / time in [h]"),
        ("unknown-unit", "penalty p [EUR]\nminimize p / time in [EUR/hr]"),
        ("celsius", "penalty p [K*s]\nminimize p / time in [degC]"),
        ("syntax", "penalty p [EUR]\nminimize p / time in EUR/day"),
    ];
    snapshot("cost_units", &cases, added_to(PLANT_WITH_UNITS));
}

#[test]
fn parts() {
    let cases = [
        ("duplicate", "part a { mode ON { z' = 1 } }\npart b { mode ON { z' = 2 } }"),
        ("duplicate", "part a { mode ON {} }\npart a { mode OFF {} }"),
        ("no-modes", "part a {}"),
        ("unknown-name", "part pump { mode ON {} }\nrequire pumb.ON"),
        ("unknown-mode", "part pump { mode ON {} }\nrequire pump.OM"),
        ("unknown-name", "part pump { mode ON {} }\nrequire dwell < 3"),
        ("misplaced", "part pump { state level  mode ON {} }"),
        ("type-mismatch", "part pump { mode ON {} }\nflow { z' = 2 * pump.ON }"),
    ];
    snapshot("parts", &cases, added_to("state z  init { z = 0 }"));
}

#[test]
fn families() {
    let cases = [
        ("bad-index", "param power = (6, 7, 8)\nflow { for i in 1..4 { x' += power(i) } }"),
        ("bad-index", "for i in 1..3 { let a(i) = i }\nflow { for i in 1..3 { x' += a(i + 1) } }"),
        ("bad-index", "param power = (6, 7)\nflow { x' += power(1.5) }"),
        ("not-constant", "param power = (6, 7)\nflow { x' += power(y) }"),
        ("duplicate", "param p = (1, 2)\nparam p = 4"),
        ("derivative", "flow { for i in 1..2 { x(i) = 1 } }"),
        ("type-mismatch", "flow { x' += count(i in 1..2: x) }"),
        ("limit", "for i in 1..1e9 { let a(i) = i }"),
        ("limit", "for i in 1..1e4 { for j in 1..1e4 { for k in 1..1e4 { require x < k } } }"),
        ("limit", "let a = sum(i in 1..1e4: sum(j in 1..1e4: x))"),
    ];
    snapshot("families", &cases, added_to(PLANT));
}

#[test]
fn sample_times_and_shared_ranges() {
    let cases = [
        ("", "param sample = 2  sample every sample"),
        ("bad-range", "sample every 0"),
        ("duplicate", "sample every 1  sample every 2"),
        ("not-constant", "state z  sample every z  init A { z = 1 }"),
        ("unit-mismatch", "sample every 2 [m]"),
        ("syntax", "sample 2"),
        ("shared-range", "state a, b in 1..9  init A { a = 2; b = 2 }"),
        ("", "state a [s], b [m] in 1..9  init A { a = 2; b = 2 }"),
    ];
    let completed =
        |text: &str| if text.contains("init") { "mode A {}" } else { "mode A {}  init A {}" };
    snapshot("samples", &cases, |text| added_to(completed(text))(text));
}
