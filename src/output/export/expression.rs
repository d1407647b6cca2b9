//! Nodes of the graph as expressions of C or Python, with the order of operations kept.

use rustc_hash::FxHashMap;

use crate::ir::{Binary, Graph, Node, Op, Unary};

/// A longer expression gets a name, which keeps lines readable and nesting shallow.
const LONGEST: usize = 72;

#[derive(Clone, Copy, PartialEq)]
pub enum Language {
    C,
    /// C with `float` for every number.
    SingleC,
    /// With NumPy's numbers, which give NaN where Python's own would raise an error.
    Python,
}

/// How tightly an expression holds together, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Grip {
    Choice,
    Junction(bool),
    Comparison,
    Sum,
    Product,
    Prefix,
    Atom,
}

#[derive(Clone)]
struct Text(String, Grip);

impl Text {
    fn at_least(&self, grip: Grip) -> String {
        if self.1 >= grip { self.0.clone() } else { format!("({})", self.0) }
    }
}

/// Statements, and the expressions that may follow them.
#[derive(serde::Serialize)]
pub struct Code {
    pub statements: Vec<String>,
    pub results: Vec<String>,
}

impl Language {
    /// `inputs` spells each input of the graph. Temporaries start with an underscore.
    pub fn write(self, graph: &Graph, roots: &[Node], inputs: &[String]) -> Code {
        let nodes = graph.reachable(roots.iter().copied());
        let mut uses: FxHashMap<Node, usize> = FxHashMap::default();
        for used in nodes.iter().flat_map(|&node| graph.op(node).operands()) {
            *uses.entry(used).or_default() += 1;
        }
        roots.iter().for_each(|&root| *uses.entry(root).or_default() += 1);
        let mut statements = Vec::new();
        let mut texts: FxHashMap<Node, Text> = FxHashMap::default();
        for node in nodes {
            let op = graph.op(node);
            let mut text = self.operation(graph, op, &texts, inputs);
            let is_leaf = op.operands().next().is_none();
            let is_long = text.0.len() > LONGEST && !roots.contains(&node);
            if !is_leaf && (uses[&node] > 1 || is_long) {
                let name = format!("_{}", statements.len() + 1);
                statements.push(match self {
                    Language::Python => format!("{name} = {}", text.0),
                    _ if is_truth(op) => format!("const int {name} = {};", text.0),
                    _ => format!("const {} {name} = {};", self.real(), text.0),
                });
                text = Text(name, Grip::Atom);
            }
            texts.insert(node, text);
        }
        Code { statements, results: roots.iter().map(|root| texts[root].0.clone()).collect() }
    }

    /// C's type for a number.
    pub fn real(self) -> &'static str {
        if self == Language::SingleC { "float" } else { "double" }
    }

    pub fn number(self, value: f64) -> String {
        let sign = if value < 0.0 { "-" } else { "" };
        match self {
            Language::SingleC if (value as f32).is_finite() => format!("{:?}f", value as f32),
            Language::C | Language::Python if value.is_finite() => format!("{value:?}"),
            Language::Python if value.is_nan() => "np.nan".into(),
            Language::Python => format!("{sign}np.inf"),
            _ if value.is_nan() => "NAN".into(),
            _ => format!("{sign}INFINITY"),
        }
    }

    fn operation(
        self,
        graph: &Graph,
        op: Op,
        texts: &FxHashMap<Node, Text>,
        inputs: &[String],
    ) -> Text {
        match op {
            Op::Const(bits) => {
                let value = f64::from_bits(bits);
                Text(self.number(value), if value < 0.0 { Grip::Prefix } else { Grip::Atom })
            }
            Op::Var(index) => Text(inputs[index as usize].clone(), Grip::Atom),
            Op::Unary(op, a) => self.unary(op, &texts[&a]),
            Op::Binary(op, a, b) => {
                self.binary(op, &texts[&a], &texts[&b], graph.as_constant(a).is_some())
            }
            Op::Select(condition, a, b) => {
                let test = texts[&condition].at_least(Grip::Comparison);
                let [a, b] = [a, b].map(|branch| texts[&branch].at_least(Grip::Comparison));
                match self {
                    Language::C | Language::SingleC => {
                        Text(format!("{test} ? {a} : {b}"), Grip::Choice)
                    }
                    Language::Python => {
                        Text(format!("np.float64({a} if {test} else {b})"), Grip::Atom)
                    }
                }
            }
        }
    }

    fn call(self, names: [&str; 2], arguments: &[&Text]) -> Text {
        let arguments: Vec<&str> = arguments.iter().map(|text| text.0.as_str()).collect();
        let name = match self {
            Language::C => names[0].into(),
            Language::SingleC => format!("{}f", names[0]),
            Language::Python => format!("np.{}", names[1]),
        };
        Text(format!("{name}({})", arguments.join(", ")), Grip::Atom)
    }

    fn unary(self, op: Unary, a: &Text) -> Text {
        let operand = a.at_least(Grip::Atom);
        let names = match (op, self) {
            (Unary::Neg, _) => return Text(format!("-{operand}"), Grip::Prefix),
            (Unary::Not, Language::C | Language::SingleC) => {
                return Text(format!("!{operand}"), Grip::Comparison);
            }
            (Unary::Not, _) => return Text(format!("not {operand}"), Grip::Choice),
            (Unary::Sign, Language::C | Language::SingleC) => {
                let real = self.real();
                return Text(format!("({real})(({operand} > 0) - ({operand} < 0))"), Grip::Prefix);
            }
            (Unary::Sign, _) => ["sign"; 2],
            (Unary::Abs, _) => ["fabs", "abs"],
            (Unary::Floor, _) => ["floor"; 2],
            (Unary::Sqrt, _) => ["sqrt"; 2],
            (Unary::Exp, _) => ["exp"; 2],
            (Unary::Ln, _) => ["log"; 2],
            (Unary::Sin, _) => ["sin"; 2],
            (Unary::Cos, _) => ["cos"; 2],
            (Unary::Tan, _) => ["tan"; 2],
            (Unary::Asin, _) => ["asin", "arcsin"],
            (Unary::Acos, _) => ["acos", "arccos"],
            (Unary::Atan, _) => ["atan", "arctan"],
            (Unary::Sinh, _) => ["sinh"; 2],
            (Unary::Cosh, _) => ["cosh"; 2],
            (Unary::Tanh, _) => ["tanh"; 2],
        };
        self.call(names, &[a])
    }

    /// A comparison with a constant on the left is turned round, as people write it.
    fn binary(self, op: Binary, a: &Text, b: &Text, is_turned: bool) -> Text {
        let infix = |symbol: &str, grip, [left, right]: [Grip; 2]| {
            Text(format!("{} {symbol} {}", a.at_least(left), b.at_least(right)), grip)
        };
        let compare = |symbol: &str, turned: &str| {
            let (a, symbol, b) = if is_turned { (b, turned, a) } else { (a, symbol, b) };
            let [a, b] = [a, b].map(|side| side.at_least(Grip::Sum));
            Text(format!("{a} {symbol} {b}"), Grip::Comparison)
        };
        // C compilers want parentheses wherever `&&` and `||` meet.
        let join = |symbols: [&str; 2], grip| {
            let [a, b] = [a, b].map(|side| match side.1 == grip {
                true => side.0.clone(),
                false => side.at_least(Grip::Comparison),
            });
            Text(format!("{a} {} {b}", symbols[usize::from(self == Language::Python)]), grip)
        };
        match op {
            Binary::Add => infix("+", Grip::Sum, [Grip::Sum, Grip::Product]),
            Binary::Sub => infix("-", Grip::Sum, [Grip::Sum, Grip::Product]),
            Binary::Mul => infix("*", Grip::Product, [Grip::Product, Grip::Prefix]),
            Binary::Div => infix("/", Grip::Product, [Grip::Product, Grip::Prefix]),
            Binary::Pow if self != Language::Python => self.call(["pow"; 2], &[a, b]),
            Binary::Pow => infix("**", Grip::Prefix, [Grip::Atom; 2]),
            Binary::Atan2 => self.call(["atan2", "arctan2"], &[a, b]),
            Binary::Min => self.call(["fmin", "minimum"], &[a, b]),
            Binary::Max => self.call(["fmax", "maximum"], &[a, b]),
            Binary::Less => compare("<", ">"),
            Binary::LessEq => compare("<=", ">="),
            Binary::Equal => compare("==", "=="),
            Binary::And => join(["&&", "and"], Grip::Junction(true)),
            Binary::Or => join(["||", "or"], Grip::Junction(false)),
        }
    }
}

fn is_truth(op: Op) -> bool {
    match op {
        Op::Unary(op, _) => op == Unary::Not,
        Op::Binary(op, ..) => op.is_comparison() || matches!(op, Binary::And | Binary::Or),
        _ => false,
    }
}
