//! Messages for habits from MATLAB, Python, Modelica, C and mathematics on paper.

use std::ops::Range;

use super::Rule;
use super::explain::Scene;
use super::lexer::{Kind, Token};
use super::vocabulary::declaration_words;
use crate::diagnostic::{Diagnostic, closest};

type Finding = Option<(Range<usize>, Diagnostic)>;

pub fn habit(scene: &Scene) -> Finding {
    let detectors = [
        comment,
        derivative,
        plus_minus,
        decimal_comma,
        range,
        operator,
        word,
        statement,
        juxtaposition,
    ];
    detectors.iter().find_map(|detect| detect(scene))
}

/// The declaration that `word` starts, or was meant to.
pub fn meant_keyword(word: &str) -> Option<&'static str> {
    let lower = word.to_lowercase();
    Some(match &*lower {
        "parameter" | "parameters" | "const" | "constant" => "param",
        "var" | "variable" | "real" => "state",
        "def" | "function" | "func" => "fn",
        "import" | "include" | "from" | "using" => "use",
        "equation" | "equations" => "flow",
        "location" => "mode",
        "transition" => "switch",
        "assert" | "invariant" | "constraint" => "require",
        "initial" => "init",
        "maximize" | "maximise" => "minimize",
        _ => {
            let words = || declaration_words().iter().map(String::as_str);
            return words().find(|keyword| *keyword == lower).or_else(|| closest(word, words()));
        }
    })
}

fn found(
    range: Range<usize>,
    code: &'static str,
    message: impl Into<String>,
    hint: impl Into<String>,
) -> Finding {
    Some((range, Diagnostic::error(code, message).hint(hint)))
}

fn comment(scene: &Scene) -> Finding {
    let token = scene.at(0);
    if token.kind != Kind::ForeignComment {
        return None;
    }
    let marker = if token.text.starts_with('%') { "%" } else { &token.text[..2] };
    let message = format!("`{marker}` does not start a comment");
    let mut error = Diagnostic::error("foreign-comment", message).hint("comments start with `#`");
    if marker == "%" && !token.starts_line && scene.at(-1).kind == Kind::Name {
        error = error.hint("for a remainder, write `mod(a, b)`");
    }
    Some((token.start..token.start + marker.len(), error))
}

fn derivative(scene: &Scene) -> Finding {
    let at = |shift| scene.at(shift);
    let teach = |range, name: &str| {
        let hint = format!("write `{name}' = ...` inside a `mode` or `flow` block");
        found(range, "derivative", "a rate is written with a prime", hint)
    };
    for first in [-1, 0] {
        let [a, b, c, d] = [0, 1, 2, 3].map(|shift| at(first + shift));
        if let Some(name) = a.text.strip_prefix('d')
            && (b.text, c.text) == ("/", "dt")
        {
            return teach(a.start..c.end(), if name.is_empty() { "x" } else { name });
        }
        if matches!(a.text, "der" | "diff" | "dot" | "D") && b.text == "(" {
            return teach(a.start..d.end().max(b.end()), c.text);
        }
    }
    let is_indexed = (at(-3).text, at(-1).text) == ("(", ")");
    if is_indexed && scene.expects(Rule::prime) && matches!(at(-4).text, "der" | "diff" | "dot") {
        return teach(at(-4).start..at(-1).end(), at(-2).text);
    }
    let name = &match at(-1).text {
        _ if is_indexed => format!("{}({})", at(-4).text, at(-2).text),
        ")" => "x(i)".into(),
        name => name.into(),
    };
    if scene.expects(Rule::prime) && at(0).text == "=" && !scene.follows_value() {
        let stem = name.strip_suffix("_dot").or(name.strip_suffix("dot")).unwrap_or(name);
        let (range, error) = teach(at(-1).range(), stem)?;
        return Some((range, error.hint("to name an expression, use `let` outside the block")));
    }
    if scene.expects(Rule::prime) && matches!(at(0).text, "+=" | "-=") && !scene.follows_value() {
        let hint = format!("write `{name}' {} ...` to add a term to the rate", at(0).text);
        return found(at(-1).range(), "derivative", "a rate is written with a prime", hint);
    }
    if at(0).text == "″" || (at(0).is(Rule::prime) && at(-1).is(Rule::prime)) {
        let hint = "add a state for the speed: `x' = v` and `v' = ...`";
        return found(at(0).range(), "derivative", "only first derivatives can be written", hint);
    }
    if at(0).is(Rule::prime) && scene.follows_value() {
        let hint =
            format!("name the right side of `{name}'` with `let`, and use that in both places");
        return found(at(-1).start..at(0).end(), "derivative", "a rate cannot be read", hint);
    }
    if scene.expects(Rule::kw_model) && at(0).kind == Kind::Name && at(1).is(Rule::prime) {
        let hint = "put it in a `mode`, or in `flow { ... }` if it holds in every mode";
        return found(at(0).start..at(1).end(), "derivative", "this rate is outside a block", hint);
    }
    None
}

/// `5 +- 0.5` would be 4.5, though whoever writes it nearly always means a tolerance.
pub fn plus_minus_error() -> Diagnostic {
    Diagnostic::error("plus-minus", "`+-` could be a tolerance or a subtraction")
        .hint("write `+/-` for a tolerance, or `-` to subtract")
}

fn plus_minus(scene: &Scene) -> Finding {
    let [plus, minus] = [0, 1].map(|shift| scene.at(shift));
    let is_joined = plus.text == "+" && minus.is(Rule::op_minus) && plus.end() == minus.start;
    is_joined.then(|| (plus.start..minus.end(), plus_minus_error()))
}

fn decimal_comma(scene: &Scene) -> Finding {
    [-1, -2].into_iter().find_map(|first| {
        let [whole, comma, fraction] = [0, 1, 2].map(|shift| scene.at(first + shift));
        let are_numbers = whole.kind == Kind::Number && fraction.kind == Kind::Number;
        if !are_numbers || comma.text != "," || fraction.start != whole.end() + 1 {
            return None;
        }
        let (a, b) = (whole.text, fraction.text);
        let hint = match b.len() == 3 && a != "0" {
            true => format!("write `{a}.{b}`, or `{a}_{b}` if the comma groups thousands"),
            false => format!("write `{a}.{b}`"),
        };
        found(whole.start..fraction.end(), "decimal-comma", "a number cannot hold a comma", hint)
    })
}

fn range(scene: &Scene) -> Finding {
    let token = scene.at(0);
    if scene.keyword() == "minimize" && scene.at(-1).text == "in" {
        let hint = "write `minimize bill / time in [EUR/day]`";
        return found(scene.at(-1).range(), "syntax", "a unit in brackets must follow `in`", hint);
    }
    let is_bracketed = token.text == "[" && scene.at(-1).text == "in";
    let is_misjoined =
        matches!(token.text, ":" | "to" | "…" | "...") && scene.expects(Rule::op_range);
    let is_pair = token.text == "," && scene.at(-2).text == "(" && scene.at(-3).text == "in";
    if is_bracketed || is_misjoined || is_pair {
        let hint =
            "write `in 1..8` for all values from 1 to 8; in `init`, `in {1, 8}` is just the two";
        return found(token.range(), "range-syntax", "a range is written with `..`", hint);
    }
    if token.text == "in" && scene.follows_value() && scene.keyword() != "init" {
        let hint = format!("write the condition as `1 <= {} <= 8`", scene.at(-1).text);
        return found(token.range(), "range-syntax", "`in` belongs to `state` and `init`", hint);
    }
    None
}

fn operator(scene: &Scene) -> Finding {
    let token = if scene.at(-1).text == "~" { scene.at(-1) } else { scene.at(0) };
    let hint = match token.text {
        "~" => {
            "write `not` for the opposite of a condition; `~` stands only before a number to tune"
        }
        "**" => "write `^` for a power",
        "&&" | "&" | "∧" => "write `and`",
        "||" | "∨" => "write `or`",
        "|" => "write `or`, or `abs(x)` for a magnitude",
        "!" | "¬" => "write `not`",
        "!=" | "~=" | "<>" | "≠" => "write `not (a == b)`",
        "=>" if scene.expects(Rule::op_one_way) => "write `->`",
        "=>" => "write `>=`; or, for \"if a then b\", `not a or b`",
        "=<" => "write `<=`",
        "*=" if scene.expects(Rule::op_deduct) => "a rate is given with `=`, `+=` or `-=`",
        "-=" | "*=" => "write `x := x - 1` for a state, or `cost += -1` for a meter",
        "?" => "write `if condition then a else b`",
        "%" => "write `mod(a, b)` for a remainder, `5 [%]` for a percentage, `#` for a comment",
        "..." | "\\" => "leave it out: an expression may go on over any line end",
        "√" => "write `sqrt(x)`",
        "." if matches!(scene.at(1).text, "*" | "/" | "^") => {
            "leave out the `.`: there are no arrays"
        }
        "=" if scene.follows_value() && !is_after_assignment(scene) => {
            let message = "`=` defines, and does not compare";
            return found(token.range(), "foreign-operator", message, "write `==` to compare");
        }
        _ => return None,
    };
    let message = format!("`{}` is not an operator of this language", token.text);
    found(token.range(), "foreign-operator", message, hint)
}

/// Whether the `=` at hand belongs to a name on a line of its own.
fn is_after_assignment(scene: &Scene) -> bool {
    scene.at(-1).starts_line && scene.at(-2).ends_value()
}

fn word(scene: &Scene) -> Finding {
    let token = scene.at(0);
    let misplaced = |message: &str, hint: &str| found(token.range(), "syntax", message, hint);
    let instead = |keyword: &str| {
        let message = format!("`{}` is not a keyword", token.text);
        found(token.range(), "foreign-keyword", message, format!("write `{keyword}`"))
    };
    let lower = token.text.to_lowercase();
    match token.kind {
        Kind::Reserved if token.text == "if" && scene.expects_value() => misplaced(
            "an `if` inside a calculation needs parentheses",
            "write `2 * (if x > 0 then a else b)`",
        ),
        Kind::Reserved if token.text == "if" && scene.expects(Rule::kw_when) => misplaced(
            "a switch's condition starts with `when` or `within`",
            "`when` takes the switch at once; `within` only limits where it may be taken",
        ),
        Kind::Reserved if token.text == "if" => misplaced(
            "`if` chooses between values, and comes before them",
            "write `x' = if condition then a else b`",
        ),
        Kind::Reserved if matches!(token.text, "when" | "within") && scene.follows_value() => {
            misplaced("only a switch has a condition, and only one", "join conditions with `and`")
        }
        Kind::Reserved
            if scene.expects(Rule::name)
                || scene.expects(Rule::state)
                || scene.expects(Rule::meter) =>
        {
            let message = format!("`{}` is a reserved word", token.text);
            found(token.range(), "reserved-name", message, "choose another name")
        }
        Kind::Name if matches!(&*lower, "elif" | "elseif" | "elsif") => instead("else if"),
        Kind::Name if lower != token.text && !super::is_name(&lower) => instead(&lower),
        Kind::Name if scene.expects(Rule::kw_model) => stray_word(token, scene.at(1)),
        _ => None,
    }
}

/// A word where a declaration should start.
fn stray_word(token: Token, next: Token) -> Finding {
    let text = token.text;
    let hint = match meant_keyword(text) {
        _ if next.text == "=" => format!("write `param {text} = ...` or `let {text} = ...`"),
        _ if text == "end" => "a block ends with `}`, and the model with its file".into(),
        _ if text.to_lowercase().starts_with("maximi") => {
            "minimize the negative: `minimize -gain / time`".into()
        }
        keyword => format!("did you mean `{}`?", keyword?),
    };
    found(token.range(), "foreign-keyword", format!("`{text}` does not start a declaration"), hint)
}

fn statement(scene: &Scene) -> Finding {
    let (token, previous) = (scene.at(0), scene.at(-1));
    let in_block = scene.open_bracket().is_some_and(|open| open.text == "{");
    if in_block
        && !scene.follows_value()
        && !scene.expects_value()
        && [Rule::prime, Rule::op_reset, Rule::op_is].iter().any(|&rule| scene.expects(rule))
        && previous.text != "for"
        && previous.is(Rule::declaration_word)
    {
        let message = format!("`{}` cannot stand inside this block", previous.text);
        return found(
            previous.range(),
            "syntax",
            message,
            "move it outside, or add a `}` before it",
        );
    }
    let (message, hint) = match token.text {
        "=" if scene.expects(Rule::op_reset) => (
            "an update is written with `:=` or `+=`",
            "`x := 0` sets a state; `wear += 1` adds to a meter",
        ),
        "," if scene.follows_value() && scene.expects(Rule::close_brace) => {
            ("statements are not separated by commas", "use `;` or a new line")
        }
        "," if scene.follows_value()
            && matches!(scene.keyword(), "param" | "let")
            && scene.at(2).text == "=" =>
        {
            ("each definition needs its own keyword", "write `param a = 1; param b = 2`")
        }
        "=" if scene.keyword() == "state" => (
            "a state gets its starting value in `init`",
            "write `state x` and `init OFF { x = 1 }`",
        ),
        _ => return None,
    };
    found(token.range(), "syntax", message, hint)
}

/// `2x`, `2 (x + 1)`, `47 uH` or `[N m]`.
fn juxtaposition(scene: &Scene) -> Finding {
    // In a block, the second factor is first taken for the start of a statement.
    let took_name = [Rule::prime, Rule::op_reset, Rule::kw_in].iter().any(|&r| scene.expects(r))
        && scene.open_bracket().is_some();
    let shift = if took_name { -1 } else { 0 };
    let (left, right) = (scene.at(shift - 1), scene.at(shift));
    let in_unit = scene.expects(Rule::close_bracket);
    let starts_value =
        matches!(right.kind, Kind::Name | Kind::Number) || matches!(right.text, "(" | "°");
    let may_multiply = took_name || in_unit || scene.follows_value();
    if !may_multiply || !left.ends_value() || !starts_value || right.starts_line {
        return None;
    }
    let (a, b) = (left.text, right.text);
    let mut error = Diagnostic::error("missing-operator", "an operator is missing here").hint(
        match matches!(a, ")" | "]") || matches!(b, "(" | "°") {
            true => "to multiply, write `*` between the factors".into(),
            false if b == "implies" => "for `a implies b`, write `not a or b`".into(),
            false => format!("to multiply, write `{a} * {b}`"),
        },
    );
    if left.kind == Kind::Number && b != "(" && !in_unit {
        error = error.hint(match right.kind {
            Kind::Number => format!("to group digits, write `{a}_{b}`"),
            Kind::Name => format!("if `{b}` is a unit, write `{a} [{b}]`"),
            _ => format!("a unit goes in brackets: `{a} [degC]` or `{a} [deg]`"),
        });
    }
    Some((left.start..right.end(), error))
}
