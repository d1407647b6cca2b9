//! Times as whole counts, which stay exact where a floating-point number has too few digits.

use rustc_hash::FxHashMap;

use super::rewrite::TIME_ROUNDING;
use crate::ir::{Binary, Graph, Node, Op, Unary};

/// No count is larger, so that each is exact in a double and sums of them fit 64 bits.
pub const MOST_COUNTS: f64 = 1e15;
/// A period that fits no coarser division of a tick is rounded to this one.
const FINEST_DIVISION: f64 = 1_048_576.0;

/// How a `dwell` or a clock is counted.
#[derive(Clone, Copy)]
pub struct Counter {
    /// Counts in a tick: as few as make the period and the start whole.
    pub division: f64,
    /// What one count is worth, in the time's own unit.
    pub size: f64,
    /// In counts; zero for a `dwell`.
    pub period: i64,
    pub start: i64,
}

fn whole(number: f64) -> Option<i64> {
    let is_whole = (number - number.round()).abs() <= TIME_ROUNDING * number.abs();
    (is_whole && number.abs() <= MOST_COUNTS).then(|| number.round() as i64)
}

impl Counter {
    /// For a time that gains `tick` in each. `None` if its period cannot be counted.
    pub fn new(tick: f64, period: f64, start: f64) -> Option<Counter> {
        let fits =
            |division: &f64| [period, start].iter().all(|x| whole(x / tick * division).is_some());
        let division = (1..=1000).map(f64::from).find(fits);
        let division =
            division.unwrap_or(FINEST_DIVISION.min((MOST_COUNTS * tick / period).floor()));
        let size = tick / division;
        let [counts, start] = [period, start].map(|x| (x / size).round() as i64);
        (division >= 1.0 && (counts > 0 || period == 0.0)).then_some(Counter {
            division,
            size,
            period: counts,
            start,
        })
    }
}

/// `count op level`, where the count is that of an input, shifted and wrapped if a `mod` asks.
#[derive(Clone, Copy)]
pub struct Test {
    pub input: usize,
    /// The shift and the modulus.
    pub wrap: Option<(i64, i64)>,
    pub op: &'static str,
    pub level: i64,
    /// What the threshold has beyond `level`, from -0.5 to 0.5.
    pub fraction: f64,
}

/// `slope * time + offset + height * floor(rate * time + phase)`, of at most one time.
#[derive(Clone, Copy, Default)]
struct Form {
    time: Option<usize>,
    slope: f64,
    offset: f64,
    height: f64,
    stairs: Option<(f64, f64)>,
}

/// What two terms have in common, or `None` if they disagree.
fn shared<T: PartialEq + Copy>(a: Option<T>, b: Option<T>) -> Option<Option<T>> {
    a.zip(b).is_none_or(|(a, b)| a == b).then_some(a.or(b))
}

impl Form {
    fn times(self, factor: f64) -> Form {
        let [slope, offset, height] = [self.slope, self.offset, self.height].map(|x| x * factor);
        Form { slope, offset, height, ..self }
    }

    fn plus(self, other: Form) -> Option<Form> {
        Some(Form {
            time: shared(self.time, other.time)?,
            slope: self.slope + other.slope,
            offset: self.offset + other.offset,
            height: self.height + other.height,
            stairs: shared(self.stairs, other.stairs)?,
        })
    }

    fn of(op: Op, forms: &FxHashMap<Node, Form>, is_time: impl Fn(usize) -> bool) -> Option<Form> {
        let form = |node| forms.get(&node).copied();
        let constant = |node| form(node).filter(|it| it.time.is_none()).map(|it| it.offset);
        match op {
            Op::Const(bits) => Some(Form { offset: f64::from_bits(bits), ..Form::default() }),
            Op::Var(input) => is_time(input as usize).then(|| Form {
                time: Some(input as usize),
                slope: 1.0,
                ..Form::default()
            }),
            Op::Unary(Unary::Neg, a) => Some(form(a)?.times(-1.0)),
            Op::Unary(Unary::Floor, a) => form(a).filter(|it| it.stairs.is_none()).map(|it| Form {
                time: it.time,
                height: 1.0,
                stairs: Some((it.slope, it.offset)),
                ..Form::default()
            }),
            Op::Binary(Binary::Add, a, b) => form(a)?.plus(form(b)?),
            Op::Binary(Binary::Sub, a, b) => form(a)?.plus(form(b)?.times(-1.0)),
            Op::Binary(Binary::Mul, a, b) => match constant(a) {
                Some(factor) => Some(form(b)?.times(factor)),
                None => Some(form(a)?.times(constant(b)?)),
            },
            Op::Binary(Binary::Div, a, b) => Some(form(a)?.times(1.0 / constant(b)?)),
            _ => None,
        }
    }

    /// That this form is below zero, or at most zero, as a test of a count.
    fn test(self, is_strict: bool, counters: &FxHashMap<usize, Counter>) -> Option<Test> {
        let input = self.time?;
        let size = counters[&input].size;
        let (mut offset, mut wrap) = (self.offset, None);
        if let Some((rate, phase)) = self.stairs {
            // Only a sawtooth, as `mod` makes: the stairs take back what the slope gains.
            let is_level =
                (self.slope + self.height * rate).abs() <= TIME_ROUNDING * self.slope.abs();
            let modulus = whole(1.0 / rate / size).filter(|&it| is_level && it > 0)?;
            wrap = Some((whole(phase / rate / size)?.rem_euclid(modulus), modulus));
            offset += self.height * phase;
        }
        let threshold = Some(-offset / self.slope / size).filter(|it| it.abs() <= MOST_COUNTS)?;
        let (level, fraction) = (threshold.round() as i64, threshold - threshold.round());
        let terms = (self.offset.abs() + (offset - self.offset).abs()) / (self.slope * size).abs();
        let fraction = if fraction.abs() <= TIME_ROUNDING * terms { 0.0 } else { fraction };
        let op = [["<=", "<"], [">=", ">"]][usize::from(self.slope < 0.0)][usize::from(is_strict)];
        Some(Test { input, wrap, op, level, fraction })
    }
}

fn forms(
    graph: &Graph,
    roots: &[Node],
    counters: &FxHashMap<usize, Counter>,
) -> FxHashMap<Node, Form> {
    let mut forms = FxHashMap::default();
    for node in graph.reachable(roots.iter().copied()) {
        let form = Form::of(graph.op(node), &forms, |input| counters.contains_key(&input));
        forms.extend(form.map(|form| (node, form)));
    }
    forms
}

/// Where `gap` is zero, if it is one counted time less a constant.
pub fn zero_of(graph: &Graph, gap: Node, counters: &FxHashMap<usize, Counter>) -> Option<Test> {
    forms(graph, &[gap], counters).get(&gap)?.test(false, counters)
}

/// The comparisons under `roots` that set one counted time against a constant.
pub fn tests(
    graph: &Graph,
    roots: &[Node],
    counters: &FxHashMap<usize, Counter>,
) -> Vec<(Node, Test)> {
    let (forms, mut tests) = (forms(graph, roots, counters), Vec::new());
    for node in graph.reachable(roots.iter().copied()) {
        if let Op::Binary(order @ (Binary::Less | Binary::LessEq), a, b) = graph.op(node) {
            let gap = Form::of(Op::Binary(Binary::Sub, a, b), &forms, |_| false);
            let test = gap.and_then(|gap| gap.test(order == Binary::Less, counters));
            tests.extend(test.map(|test| (node, test)));
        }
    }
    tests
}
