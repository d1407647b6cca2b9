//! The syntax tree. Runs of operators are lists, so its depth is bounded by the nesting limit.

use std::ops::Range;
use std::sync::Arc;

/// Bytes of one of the files that make up a model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: usize,
    pub start: usize,
    pub end: usize,
    /// Which repetition of the text it is, if that stands in a `for` or a fold; otherwise zero.
    pub turn: usize,
}

impl Span {
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    /// The text itself, whichever repetition this is.
    pub fn as_written(self) -> Span {
        Span { turn: 0, ..self }
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

#[derive(Clone, Debug)]
pub struct Name {
    /// Once a file is unrolled, this is the name in full, such as `heater(2).ON`.
    pub text: Arc<str>,
    /// Of the last word alone.
    pub span: Span,
    /// Empty once a file is unrolled.
    pub indices: Box<[Expr]>,
    /// What stands before the dot.
    pub part: Option<Box<Name>>,
}

impl Name {
    pub fn new(text: impl Into<Arc<str>>, span: Span) -> Name {
        Name { text: text.into(), span, indices: Box::default(), part: None }
    }
}

#[derive(Debug, Default)]
pub struct File {
    pub declarations: Vec<Declaration>,
    pub has_units: bool,
    /// Whether it has a `for`, a fold, a list, an index or a part, and so must be unrolled.
    pub is_rolled: bool,
    /// Whether some text did not parse, so that the tree lacks something.
    pub is_damaged: bool,
    /// Whether what is lacking could have declared any name at all.
    pub hides_names: bool,
    /// The names in the text that did not parse.
    pub stray_names: Vec<Name>,
    /// In the order written.
    pub marks: Vec<Mark>,
}

/// A number with a `~`, which tuning may move.
#[derive(Debug)]
pub struct Mark {
    /// With the `~`, and with a minus sign on either side of that.
    pub span: Span,
    pub value: f64,
    /// Whether a power is taken of it, which a sign would not be a part of.
    pub is_base: bool,
    /// The ends after the `in` of its `let`, and the unit that the number is in.
    pub range: Option<(Expr, Expr, Option<UnitExpr>)>,
}

#[derive(Debug)]
pub struct Declaration {
    pub kind: DeclarationKind,
    pub keyword: Name,
    pub span: Span,
}

#[derive(Debug)]
pub enum DeclarationKind {
    Model(Name),
    Param(Arc<Definition>),
    Let(Arc<Definition>),
    Function(Arc<Definition>),
    /// The body is the period.
    Clock(Arc<Definition>),
    States(Vec<Variable>),
    Disturbance(Box<Disturbance>),
    Penalties(Vec<Variable>),
    Rewards(Vec<Variable>),
    UseFile(Name),
    UseModule {
        package: Name,
        module: Name,
    },
    Flow(Vec<Rate>),
    Mode(Mode),
    Require(Expr),
    Switch(Box<Switch>),
    /// Each name with the error of its sensor.
    Observe(Vec<(Name, Option<Tolerance>)>),
    Init(Init),
    /// The time between the controller's ticks.
    Sample(Expr),
    /// The cost, and the unit to show it in.
    Minimize(Expr, Option<UnitExpr>),
    /// Once a file is unrolled, what it held follows it.
    Part(Name, Vec<Declaration>),
    For(Vec<Arc<Counter>>, Vec<Declaration>),
    /// Text that did not parse, with the names it seems to declare.
    Broken(Vec<Name>),
}

/// `i in 1..n`.
#[derive(Debug)]
pub struct Counter {
    pub name: Name,
    pub first: Expr,
    pub last: Expr,
}

/// Those of the `for`s around a statement within its block, outermost first.
pub type Counters = Vec<Arc<Counter>>;

#[derive(Debug)]
pub struct Definition {
    pub name: Name,
    pub unit: Option<UnitExpr>,
    pub parameters: Vec<Name>,
    pub body: Expr,
    /// Only a param has one.
    pub tolerance: Option<Tolerance>,
}

/// What follows `+/-`.
#[derive(Clone, Debug)]
pub struct Tolerance {
    pub size: Expr,
    pub is_percent: bool,
    pub span: Span,
}

#[derive(Debug)]
pub struct Variable {
    pub name: Name,
    pub unit: Option<UnitExpr>,
    pub range: Option<(Expr, Expr)>,
}

#[derive(Debug)]
pub struct Disturbance {
    /// It always has a range.
    pub variable: Variable,
    pub every: Expr,
}

#[derive(Debug)]
pub struct Rate {
    pub target: Name,
    pub effect: Effect,
    pub value: Expr,
    pub counters: Counters,
}

/// What `=`, `+=` and `-=` do to a rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Sets,
    Adds,
    Subtracts,
}

#[derive(Debug)]
pub struct Assignment {
    pub target: Name,
    pub value: Expr,
    pub counters: Counters,
}

#[derive(Debug)]
pub struct Mode {
    pub name: Name,
    pub rates: Vec<Rate>,
    pub requirements: Vec<(Expr, Counters)>,
}

#[derive(Debug)]
pub struct Switch {
    /// The part that it belongs to, known once a file is unrolled.
    pub part: Option<Name>,
    /// `None` is the wildcard. Until a file is unrolled, so is the `*` of `pump.*`.
    pub from: Option<Name>,
    pub to: Option<Name>,
    pub both_ways: bool,
    /// From the first mode to the second.
    pub ends: Span,
    /// Whether the condition follows `when` rather than `within`.
    pub is_given: bool,
    /// Whether it follows `rate`, and so is a hazard rate.
    pub is_by_chance: bool,
    pub condition: Option<Expr>,
    pub resets: Vec<Assignment>,
    pub charges: Vec<Assignment>,
}

#[derive(Debug)]
pub struct Init {
    pub modes: Vec<Name>,
    /// Its first mode, or else its keyword.
    pub place: Span,
    pub starts: Vec<(Name, Start, Counters)>,
}

#[derive(Debug)]
pub enum Start {
    Set(Vec<Expr>),
    Range(Expr, Box<Expr>),
}

/// A product of powers of named units.
#[derive(Clone, Debug)]
pub struct UnitExpr {
    pub factors: Vec<(Name, f64)>,
    /// What is between the brackets, with ASCII operators and no spaces.
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    /// The size of the number at this place among its file's marks.
    Marked(usize, f64),
    /// `?`: a condition that is left to synthesis.
    Blank,
    Truth(bool),
    Name(Name),
    WithUnit(Box<Expr>, Box<UnitExpr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    /// Operators of one precedence, applied from the left.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Power(Box<Expr>, Box<Expr>),
    /// Conditions with their values, and the value if none holds.
    If(Vec<(Expr, Expr)>, Box<Expr>),
    /// Until a file is unrolled, it may also be a name with indices.
    Call(Name, Vec<Argument>),
    /// Unrolling leaves neither of these two.
    List(Vec<Expr>),
    Fold(Name, Vec<Arc<Counter>>, Box<Expr>),
}

#[derive(Clone, Debug)]
pub struct Argument {
    /// The breakpoint, in a row of a table.
    pub key: Option<Expr>,
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Plus,
    Minus,
    Times,
    Over,
}

impl Expr {
    /// Visits this expression and all inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        match &self.kind {
            ExprKind::Number(_) | ExprKind::Marked(..) | ExprKind::Blank => {}
            ExprKind::Truth(_) | ExprKind::Name(_) => {}
            ExprKind::WithUnit(inner, _) | ExprKind::Negate(inner) | ExprKind::Not(inner) => {
                inner.walk(visit);
            }
            ExprKind::Chain(first, rest) => {
                first.walk(visit);
                rest.iter().for_each(|(_, operand)| operand.walk(visit));
            }
            ExprKind::Power(base, exponent) => {
                base.walk(visit);
                exponent.walk(visit);
            }
            ExprKind::If(branches, otherwise) => {
                for (condition, value) in branches {
                    condition.walk(visit);
                    value.walk(visit);
                }
                otherwise.walk(visit);
            }
            ExprKind::Call(_, arguments) => {
                for argument in arguments {
                    argument.key.iter().for_each(|key| key.walk(visit));
                    argument.value.walk(visit);
                }
            }
            ExprKind::List(entries) => entries.iter().for_each(|entry| entry.walk(visit)),
            ExprKind::Fold(.., term) => term.walk(visit),
        }
    }
}
