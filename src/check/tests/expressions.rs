//! Precedence, literals, built-in functions, user functions and tables.

use std::f64::consts::PI;

use super::*;

#[test]
fn constants_have_the_values_of_school_arithmetic() {
    let cases = [
        ("1 + 2 * 3", 7.0),
        ("8 - 3 - 2", 3.0),
        ("8 / 4 / 2", 1.0),
        ("-3^2", -9.0),
        ("2^3^2", 512.0),
        ("2^-1", 0.5),
        ("2^-1 * 4", 2.0),
        ("2 * -3", -6.0),
        ("- - -+2", -2.0),
        ("-3²", -9.0),
        ("10⁻²", 0.01),
        ("6 × 2 − 3 · π", 12.0 - 3.0 * PI),
        (".5 + 5. + 1E-3 + 1_000 + 1e−1", 1005.601),
        ("if false then 1 else if true then 2 else 3 + 4", 2.0),
        ("if true then if false then 1 else 2 else 3", 2.0),
        ("true or true and false", 1.0),
        ("not 1 > 2 and 2 > 3", 0.0),
        ("1 <= 2 <= 3", 1.0),
        ("3 > 2 > 2", 0.0),
        ("(1 < 2) == (3 < 4)", 1.0),
        ("if 1 < 2 then 1 > 2 else true", 0.0),
        ("mod(-1, 3)", 2.0),
        ("floor(-0.5) + floor(log10(1000))", 2.0),
        ("min(3, 1, 2) + max(1, 5)", 6.0),
        ("atan2(1, -1)", 0.75 * PI),
        ("sign(-4) * abs(-2) * sqrt(9)", -6.0),
        ("ln(exp(2)) + asin(1) + acos(0) + 4 * atan(1)", 2.0 + 2.0 * PI),
        ("cosh(1)^2 - sinh(1)^2 + tanh(0) + tan(pi / 4) + sin(pi / 6) + cos(0)", 3.5),
    ];
    for (text, expected) in cases {
        assert_close(answer(&format!("param answer = {text}")), expected, text);
    }
}

#[test]
fn keywords_of_declarations_and_functions_can_be_names() {
    let text = "param flow = 2 param period = 3 let max = flow * period param answer = max(max, 1)";
    assert_eq!(answer(text), 6.0);
    assert_eq!(answer("param µ = 2; param ω_0 = μ·μ; param answer = ω_0"), 4.0);
}

#[test]
fn arguments_hide_outer_names_but_not_from_other_functions() {
    let text =
        "param k = 10  fn inner(a) = a + k  fn outer(k) = inner(k) * k  param answer = outer(2)";
    assert_eq!(answer(text), 24.0);
}

#[test]
fn own_names_win_over_those_of_std_without_changing_it() {
    let text =
        "use std.costs fn excess(a, b) = 100 param answer = excess(0, 0) + dead_band(5, 1, 2)";
    assert_eq!(answer(text), 103.0);
}

#[test]
fn a_branch_that_params_rule_out_may_be_undefined() {
    assert_eq!(answer("param k = 0 let r = 1 / k param answer = if k > 0 then r else 7"), 7.0);
}

#[test]
fn tables_agree_with_a_linear_search() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let (mut x, count) = (-5.0, rng.usize(1..12));
        let row = |_| {
            x += f64::from(rng.u8(1..4));
            (x, f64::from(rng.i8(..)))
        };
        let rows: Vec<(f64, f64)> = (0..count).map(row).collect();
        let text: Vec<_> = rows.iter().map(|(x, y)| format!("{x}: {y}")).collect();
        let text = text.join(", ");
        let model = Model::parse(&format!(
            "state x, a, b mode M {{ a' = steps(x, {text}); b' = interpolate(x, {text}) }} init M {{ x = 0 a = 0 b = 0 }}"
        ))
        .unwrap();
        for x in (-24..130).map(|quarter| f64::from(quarter) / 4.0) {
            let (x0, y0) = rows.iter().rfind(|row| row.0 <= x).copied().unwrap_or((x, rows[0].1));
            let (x1, y1) = rows.iter().find(|row| row.0 > x).copied().unwrap_or((x + 1.0, y0));
            let rates = &model.modes[0].rates;
            assert_eq!(at(&model, rates[1], &[x]), y0, "{text} at {x}");
            let line = y0 + (y1 - y0) * (x - x0) / (x1 - x0);
            assert!((at(&model, rates[2], &[x]) - line).abs() < 1e-12, "{text} at {x}");
        }
    }
}

#[test]
fn reuse_does_not_multiply_the_graph() {
    let mut text = String::from("state x fn f0(a) = sin(a) let l0 = x\n");
    for level in 1..=500 {
        let below = level - 1;
        text += &format!(
            "fn f{level}(a) = f{below}(a) * f{below}(a) let l{level} = l{below} + l{below}\n"
        );
    }
    let model = Model::parse(&(text + "mode M { x' = f500(l500) } init M { x = 0 }")).unwrap();
    assert!(model.graph.node_count() < 1100, "{}", model.graph.node_count());
}
