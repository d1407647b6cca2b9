//! The conditions of one mode, as boolean tests over the signs of event functions.
//!
//! A *channel* is a quantity for which each step yields a polynomial: a slot (a variable or
//! `dwell`), a meter, or a nonlinear signal. Every event function is affine in the channels, so
//! new linear guards need no new native code.

use super::Node;

/// `constant + Σ weight · channel`, with the channels in ascending order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Affine {
    pub constant: f64,
    pub terms: Vec<(usize, f64)>,
}

impl Affine {
    pub fn channel(channel: usize) -> Affine {
        Affine { constant: 0.0, terms: vec![(channel, 1.0)] }
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Affine) {
        self.constant += factor * other.constant;
        for &(channel, weight) in &other.terms {
            match self.terms.binary_search_by_key(&channel, |term| term.0) {
                Ok(at) => self.terms[at].1 += factor * weight,
                Err(at) => self.terms.insert(at, (channel, factor * weight)),
            }
        }
        self.terms.retain(|term| term.1 != 0.0);
    }

    pub fn divided(&self, divisor: f64) -> Affine {
        let terms = self.terms.iter().map(|&(channel, weight)| (channel, weight / divisor));
        Affine { constant: self.constant / divisor, terms: terms.collect() }
    }

    #[inline]
    pub fn value(&self, channel: impl Fn(usize) -> f64) -> f64 {
        self.terms.iter().fold(self.constant, |sum, &(c, weight)| sum + weight * channel(c))
    }

    /// `Σ |weight| · size`: how far the value can move when each channel moves by its size.
    #[inline]
    pub fn spread(&self, size: impl Fn(usize) -> f64) -> f64 {
        self.terms.iter().map(|&(channel, weight)| weight.abs() * size(channel)).sum()
    }

    /// The slot and the level, if this compares one of the first `slots` channels with a number.
    #[inline]
    pub fn as_threshold(&self, slots: usize) -> Option<(usize, f64)> {
        match self.terms[..] {
            [(slot, weight)] if slot < slots && weight.abs() == 1.0 => {
                Some((slot, 0.0 - self.constant * weight))
            }
            _ => None,
        }
    }

    /// Whether the two vanish on the same surface.
    pub fn is_multiple_of(&self, other: &Affine) -> bool {
        !self.terms.is_empty() && self.normalized().eq(other.normalized())
    }

    /// The terms and then the constant, divided by the first weight.
    fn normalized(&self) -> impl Iterator<Item = (usize, f64)> {
        let lead = self.terms.first().map_or(1.0, |term| term.1);
        let all = self.terms.iter().copied().chain([(usize::MAX, self.constant)]);
        all.map(move |(channel, weight)| (channel, weight / lead))
    }
}

/// An event function.
#[derive(Clone, Debug)]
pub struct Atom {
    pub form: Affine,
    pub role: Role,
    /// The model's node that it comes from, for messages.
    pub origin: Option<Node>,
    /// The form's one term, if it has only one: most do, and this spares the simulator a loop.
    pub only_term: Option<(usize, f64)>,
    /// That of the switch whose condition it is part of.
    pub gate: Option<Gate>,
}

/// A part's switch can be taken only while the slot that holds its mode has this value.
#[derive(Clone, Copy, Debug)]
pub struct Gate {
    pub slot: usize,
    pub mode: f64,
}

impl Gate {
    #[inline]
    pub fn is_shut(gate: Option<Gate>, slots: &[f64]) -> bool {
        gate.is_some_and(|gate| slots[gate.slot] != gate.mode)
    }
}

impl Atom {
    pub fn new(form: Affine, role: Role, origin: Option<Node>) -> Atom {
        let only_term = (form.terms.len() == 1).then(|| form.terms[0]);
        Atom { form, role, origin, only_term, gate: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Part of a switch's condition.
    Guard,
    /// Part of a `within` that no guard uses: its zeros are no events.
    Idle,
    /// Part of a requirement, which it may miss by the integration tolerance.
    Limit,
    /// Its sign is held in the lock at this input, which picks a branch of a rate or a signal.
    Sign(usize),
    /// `u - k`, where the lock at this input holds `k = floor(u)`.
    Floor(usize),
    /// `k + 1 - u`, for the floor just before it.
    Ceiling,
    /// One of [`System::pushes`](super::System::pushes).
    Push,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Positive,
    NonNegative,
    Zero,
    NonZero,
}

/// A condition with no negation in it. Its parts precede it in [`Events::tests`].
#[derive(Clone, Copy, Debug)]
pub enum Test {
    Const(bool),
    Atom(usize, Relation),
    And(usize, usize),
    Or(usize, usize),
}

/// A comparison whose level may follow a table, as a run of atoms that hold unless they are negative:
/// one for each row, then one for each breakpoint between two rows.
#[derive(Clone, Copy, Debug)]
pub struct Lookup {
    pub first: usize,
    pub rows: usize,
}

/// A guard that is a union of conjunctions. Unlike a [`Test`], it is read only as far as is needed.
pub type Rule = Vec<Vec<Lookup>>;

/// A switch that fires when its test holds, and its rule if it has one.
#[derive(Clone, Debug)]
pub struct Trigger {
    pub switch: usize,
    pub test: usize,
    pub is_given: bool,
    pub gate: Option<Gate>,
    /// The atoms under the test.
    pub atoms: Vec<usize>,
    pub rule: Option<Rule>,
}

#[derive(Clone, Debug, Default)]
pub struct Events {
    /// An atom that sets a lock precedes those that depend on the lock.
    pub atoms: Vec<Atom>,
    /// How many of the last atoms belong to rules.
    ruled: usize,
    pub tests: Vec<Test>,
    /// In order of priority.
    pub triggers: Vec<Trigger>,
    /// Whether any trigger has an `and` in it.
    pub has_conjunction: bool,
    /// The test of each of the model's requirements, then of each of the mode's own.
    pub requirements: Vec<usize>,
    /// Those tests that must hold only once all switches of an instant are taken.
    pub deferred: Vec<usize>,
    /// For each free switch out of the mode, in ascending order, the switch and the test of its `within`.
    pub allowed: Vec<(usize, usize)>,
}

impl Events {
    pub fn push(&mut self, test: Test) -> usize {
        self.tests.push(test);
        self.tests.len() - 1
    }

    pub fn compare(&mut self, atom: Atom, relation: Relation) -> usize {
        self.atoms.push(atom);
        self.push(Test::Atom(self.atoms.len() - 1, relation))
    }

    /// The atoms that are read at every instant: all but those of rules.
    #[inline]
    pub fn standing_atoms(&self) -> &[Atom] {
        &self.atoms[..self.atoms.len() - self.ruled]
    }

    /// From the forms of its rows and then of its breakpoints. No other atom may be added after this.
    pub fn add_lookup(&mut self, forms: impl Iterator<Item = Affine>) -> Lookup {
        let first = self.atoms.len();
        self.atoms.extend(forms.map(|form| Atom::new(form, Role::Guard, None)));
        self.ruled += self.atoms.len() - first;
        Lookup { first, rows: (self.atoms.len() - first).div_ceil(2) }
    }

    pub fn allowed_test(&self, switch: usize) -> Option<usize> {
        self.allowed
            .binary_search_by_key(&switch, |entry| entry.0)
            .ok()
            .map(|at| self.allowed[at].1)
    }

    /// Makes `switch` fire where `test` holds and, if it is free, its `within` does too.
    pub fn add_trigger(&mut self, switch: usize, test: usize, gate: Option<Gate>) {
        let within = self.allowed_test(switch);
        let limits = within.filter(|&within| !matches!(self.tests[within], Test::Const(true)));
        let test = limits.map_or(test, |within| self.push(Test::And(test, within)));
        self.push_trigger(switch, test, gate, None);
    }

    /// Likewise where `rule` holds.
    pub fn add_rule(&mut self, switch: usize, rule: Rule, gate: Option<Gate>) {
        let within = self.allowed_test(switch).unwrap_or_else(|| self.push(Test::Const(true)));
        self.push_trigger(switch, within, gate, Some(rule));
    }

    fn push_trigger(&mut self, switch: usize, test: usize, gate: Option<Gate>, rule: Option<Rule>) {
        self.has_conjunction |=
            self.parts(test).iter().any(|&part| matches!(self.tests[part], Test::And(..)));
        let (atoms, is_given) = (self.atoms_under(test), self.allowed_test(switch).is_none());
        for &atom in &atoms {
            (self.atoms[atom].role, self.atoms[atom].gate) = (Role::Guard, gate);
        }
        self.triggers.push(Trigger { switch, test, is_given, gate, atoms, rule });
    }

    /// The tests that `root` is built from, itself included, parts first.
    pub fn parts(&self, root: usize) -> Vec<usize> {
        let mut pending = std::collections::BTreeSet::from([root]);
        let mut found = Vec::new();
        while let Some(test) = pending.pop_last() {
            if let Test::And(a, b) | Test::Or(a, b) = self.tests[test] {
                pending.extend([a, b]);
            }
            found.push(test);
        }
        found.reverse();
        found
    }

    pub fn atoms_under(&self, root: usize) -> Vec<usize> {
        let atom = |test| match self.tests[test] {
            Test::Atom(atom, _) => Some(atom),
            _ => None,
        };
        self.parts(root).into_iter().filter_map(atom).collect()
    }

    /// `root` as a list of tests that must all hold.
    pub fn conjuncts(&self, root: usize) -> Vec<usize> {
        let mut pending = std::collections::BTreeSet::from([root]);
        let mut found = Vec::new();
        while let Some(test) = pending.pop_last() {
            match self.tests[test] {
                Test::And(a, b) => pending.extend([a, b]),
                Test::Const(true) => {}
                _ => found.push(test),
            }
        }
        found
    }
}
