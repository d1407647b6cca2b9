//! The formatter's layout, and its three promises: comments, meaning and idempotence.

use hybc::editor::format;
use hybc::{Model, Source};

use super::shipped_files;

fn formatted(text: &str) -> String {
    format(&Source::new("test.hyb", text)).unwrap_or_else(|errors| panic!("{text}{errors}"))
}

#[test]
fn shipped_files_are_formatted() {
    for (path, text) in shipped_files() {
        assert_eq!(formatted(&text), text, "{}", path.display());
    }
}

#[test]
fn layout() {
    let cases = [
        ("", ""),
        ("\n\n# only\n\n\n  # comments  ", "# only\n\n# comments\n"),
        ("param a=1;param b =.5E3[ m / s ^ 2 ]#c", "param a = 1\nparam b = 0.5e3 [m/s^2] #c\n"),
        ("state x in 5. .. 6,y", "state x in 5..6, y\n"),
        ("let a=-b ^ - 2- f (c ,( d ))", "let a = -b^-2 - f(c, (d))\n"),
        (
            "switch*↔A when x≤2×y²{p+=1;v≔−v;}",
            "switch * <-> A when x <= 2 * y^2 { p += 1; v := -v }\n",
        ),
        ("let a = x²^3", "let a = x²^3\n"),
        ("mode A{x′=1 require(x>0)}mode B{\n}", "mode A { x' = 1; require (x > 0) }\nmode B {}\n"),
        (
            "mode A\n{\n\nx'=1+\n2;y'=2 # c\n\n\n# d\n}",
            "mode A {\n  x' = 1 +\n    2\n  y' = 2 # c\n\n  # d\n}\n",
        ),
        ("let a=steps(t,\n0:1, # c\n2:3,\n)", "let a = steps(t,\n  0: 1, # c\n  2: 3,\n)\n"),
        (
            "disturbance w[kW]in -1 .. 1every 2[h]flow{x'−=w;y'+=-w}",
            "disturbance w [kW] in -1..1 every 2 [h]\nflow { x' -= w; y' += -w }\n",
        ),
        ("minimize p/time in[ EUR / day ]", "minimize p / time in [EUR/day]\n"),
        ("init A{x in{ 1,2 }}", "init A { x in {1, 2} }\n"),
        ("let a=1      # c\nlet bb = 2   # d", "let a = 1    # c\nlet bb = 2   # d\n"),
        ("let a = max(x,0,5)", "let a = max(x, 0,5)\n"),
        ("use  std . costs use “a#b.hyb”", "use std.costs\nuse \"a#b.hyb\"\n"),
    ];
    for (text, expected) in cases {
        assert_eq!(formatted(text), expected);
    }
}

/// The text with its white space scrambled, comments added, and operators as a PDF has them.
fn scrambled(rng: &mut fastrand::Rng, text: &str) -> String {
    let mut out = String::new();
    for line in text.lines() {
        let (code, comment) = line.split_at(line.find('#').unwrap_or(line.len()));
        for c in code.chars() {
            let gap = match rng.u8(..12) {
                0 => "\n".into(),
                1 => "\n\n\t\n".into(),
                2 => format!("{}# note {};\n", " ".repeat(rng.usize(..4)), rng.u16(..)),
                3 => format!("\n # note {}\n\n", rng.u16(..)),
                _ => " ".repeat(rng.usize(1..4)),
            };
            match c {
                ' ' => out += &gap,
                '(' | ')' | '{' | '}' | '[' | ']' | ',' | ';' | '^' | '/' if rng.bool() => {
                    out += &format!("{gap}{c}{gap}")
                }
                '*' if rng.bool() => out.push('∗'),
                '\'' if rng.bool() => out += &format!("{gap}’"),
                '-' if rng.bool() => out.push('−'),
                _ => out.push(c),
            }
        }
        out += &format!("{comment}\n");
    }
    out
}

fn comments(text: &str) -> Vec<&str> {
    text.lines().filter_map(|line| Some(line[line.find('#')?..].trim_end())).collect()
}

/// All of the compiled model but its quotations of the source.
fn meaning(text: &str) -> String {
    let whole = if text.contains("minimize") {
        text.into()
    } else {
        format!("{text}\nmode M {{}} init M {{}}")
    };
    let dump = format!("{:?}", Model::parse(&whole).unwrap());
    let pieces = dump.split_once("origins:").unwrap().0.split("Site {");
    pieces
        .enumerate()
        .map(|(i, piece)| if i == 0 { piece } else { piece.split_once("\" }").unwrap().1 })
        .collect()
}

#[test]
fn formatting_keeps_comments_and_meaning_and_is_idempotent() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (_, original) in shipped_files() {
        for _ in 0..20 {
            let text = scrambled(&mut rng, &original);
            let once = formatted(&text);
            assert_eq!(formatted(&once), once, "{text}");
            assert_eq!(comments(&once), comments(&text));
            assert_eq!(meaning(&once), meaning(&original), "{once}");
        }
    }
}

fn expression(rng: &mut fastrand::Rng, depth: usize) -> String {
    let pick = |rng: &mut fastrand::Rng, list: &[&'static str]| list[rng.usize(..list.len())];
    if depth == 0 {
        return pick(rng, &["x", "x²", "x⁻¹", "2.", ".5", "1.E−1", "1_0", "π"]).into();
    }
    let (a, b) = (expression(rng, depth - 1), expression(rng, depth - 1));
    match rng.u8(..6) {
        0 => format!("({a})"),
        1 => format!("{}{a}", pick(rng, &["-", "− ", "+ "])),
        2 => format!("max({a},{b},x)"),
        3 => format!("(if not {a}<{b} then {a} else {b})"),
        _ => format!("{a}{}{b}", pick(rng, &["+ ", "-", "·", "/", "^", " ^\n"])),
    }
}

#[test]
fn formatting_keeps_the_meaning_of_random_expressions() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut checked = 0;
    for _ in 0..500 {
        let text = format!(
            "state x mode M{{x'={}}}init M{{x in 1. .. .5e1}}minimize time/time",
            expression(&mut rng, 3)
        );
        let once = formatted(&text);
        assert_eq!(formatted(&once), once);
        // Some have no finite value.
        assert_eq!(Model::parse(&once).is_ok(), Model::parse(&text).is_ok(), "{text}");
        if Model::parse(&text).is_ok() {
            assert_eq!(meaning(&once), meaning(&text), "{text}");
            checked += 1;
        }
    }
    assert!(checked > 400, "{checked}");
}
