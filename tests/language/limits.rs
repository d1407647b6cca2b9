//! Large input: within the limits it checks, and past them it is refused, on a small stack.

use super::*;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn outcome(declarations: &str) -> String {
    let text = format!("state x mode M {{ x' = y }} init M {{ x = 0 }}\n{declarations}");
    let errors = compile(&text, &Memory(&[])).err().unwrap_or_default();
    assert!(errors.render(false).len() < 100_000);
    codes(&errors)
}

#[test]
fn nesting_is_limited() {
    let shapes =
        [("(", ")"), ("sin(", ")"), ("-(1 + 2 * ", ")"), ("if x > 0 then ", " else 1"), ("2^", "")];
    for (open, close) in shapes {
        let nested =
            |depth| outcome(&format!("let y = {}x{}", open.repeat(depth), close.repeat(depth)));
        assert_eq!(
            (&*nested(128), &*nested(129), &*nested(100_000)),
            ("", "limit", "limit"),
            "{open}"
        );
    }
    assert_eq!(outcome(&format!("let y = 1 [{}m", "(".repeat(100_000))), "limit");
}

#[test]
fn long_flat_expressions_are_not_nesting() {
    let count = 20_000;
    for body in [
        "x + ".repeat(count) + "x",
        "-".repeat(count) + "x",
        format!("if {} x > 0 then 1 else 0", "not ".repeat(count)),
        lines(count, |i| format!("if x < {i} then {i} else")) + "0",
        format!("steps(x, {})", lines(count, |i| format!("{i}: {i},"))),
    ] {
        assert_eq!(outcome(&format!("let y = {body}")), "");
    }
}

#[test]
fn long_chains_of_lets_check_in_any_order() {
    let chain = lines(20_000, |i| format!("let y{i} = y{} + 1", i + 1));
    assert_eq!(outcome(&format!("let y = y0 {chain} let y20000 = x")), "");
    assert_eq!(outcome(&format!("let y = y0 {chain} let y20000 = y")), "cycle");
}

#[test]
fn calls_are_limited_in_depth_and_in_work() {
    let chain = |count, body: &str| {
        let functions =
            lines(count, |i| format!("fn f{}(a) = {}", i + 1, body.replace('f', &format!("f{i}"))));
        outcome(&format!("fn f0(a) = sin(a) {functions} let y = f{count}(x)"))
    };
    assert_eq!(chain(900, &format!("{}f(a){}", "abs(1 + ".repeat(20), ")".repeat(20))), "");
    assert_eq!(chain(1100, "f(a)"), "limit");
    assert_eq!(chain(60, "f(f(a))"), "limit");
}

#[test]
fn counts_are_limited() {
    let many = |count, line: &str| {
        outcome(&format!("let y = 1 {}", lines(count, |i| line.replace('@', &i.to_string()))))
    };
    assert_eq!(
        (&*many(9_999, "clock c@ period 1"), &*many(10_000, "clock c@ period 1")),
        ("", "limit")
    );
    assert_eq!((&*many(1_000, "penalty p@"), &*many(1_001, "penalty p@")), ("", "limit"));
    assert_eq!((&*many(999, "mode M@ {}"), &*many(1_000, "mode M@ {}")), ("", "limit"));
    assert_eq!((&*many(999, "init M { x = @ }"), &*many(1_000, "init M { x = @ }")), ("", "limit"));
    assert!(many(900, "mode M@ {} switch * -> * when x > @").ends_with("limit"));
}

#[test]
fn a_flood_of_errors_is_cut_short() {
    for line in
        ["let a@ = b@", "let = =", "}", "mode M@ { x' = 2x }", "% comment", "/*", "let a = 1 %1"]
    {
        let found = outcome(&lines(20_000, |i| line.replace('@', &i.to_string())));
        assert!((1..=101).contains(&found.split(' ').count()), "{line}");
    }
}

#[test]
fn files_are_limited_in_size_and_number() {
    let comment = "#".repeat(hybc::MAX_FILE_BYTES + 1);
    assert_eq!(codes(&Source::decode("big", &comment).unwrap_err()), "limit");
    assert_eq!(outcome(&comment), "limit");

    struct Endless;
    impl Files for Endless {
        fn read(&self, _: &Path) -> io::Result<Vec<u8>> {
            Ok(b"use \"deeper/next.hyb\"".into())
        }
    }
    let source = Source::new("model.hyb", "use \"next.hyb\" mode M {} init M {}");
    assert_eq!(
        codes(&reported(hybc::compile(&source, &CompileOptions::default(), &Endless))),
        "limit"
    );
}
