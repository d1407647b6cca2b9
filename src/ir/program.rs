//! Straight-line code: what a back end runs.

use std::sync::Arc;

use super::{Binary, Graph, Node, Op, Unary};

/// Each instruction's result is known by its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Instruction {
    Input(u32),
    Constant(u32),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    /// `a · b + c`, rounded once.
    MulAdd(u32, u32, u32),
    Select(u32, u32, u32),
    /// Writes a result to this place in the output.
    Store {
        value: u32,
        place: u32,
    },
}

impl Instruction {
    pub fn operands(self) -> impl Iterator<Item = u32> {
        let operands = match self {
            Instruction::Input(_) | Instruction::Constant(_) => [None, None, None],
            Instruction::Unary(_, a) | Instruction::Store { value: a, .. } => [Some(a), None, None],
            Instruction::Binary(_, a, b) => [Some(a), Some(b), None],
            Instruction::MulAdd(a, b, c) | Instruction::Select(a, b, c) => [a, b, c].map(Some),
        };
        operands.into_iter().flatten()
    }
}

pub type Code = Arc<[Instruction]>;

/// The numbers are kept apart from the code, so that models which differ only in their params
/// share native code.
#[derive(Clone, Debug)]
pub struct Program {
    code: Code,
    constants: Vec<f64>,
    inputs: usize,
    outputs: usize,
}

impl Program {
    /// A program that writes each node to the place paired with it.
    pub fn new(graph: &Graph, outputs: &[(usize, Node)]) -> Program {
        let nodes = graph.reachable(outputs.iter().map(|output| output.1));
        let mut uses = vec![0u32; nodes.last().map_or(0, |node| node.index() + 1)];
        let operands = nodes.iter().flat_map(|&node| graph.op(node).operands());
        for used in operands.chain(outputs.iter().map(|output| output.1)) {
            uses[used.index()] += 1;
        }
        // The product that a sum absorbs, as (product, its factors, the other term).
        let fusion = |node| {
            let Op::Binary(Binary::Add, a, b) = graph.op(node) else { return None };
            [(b, a), (a, b)].into_iter().find_map(|(product, term)| match graph.op(product) {
                Op::Binary(Binary::Mul, x, y) if uses[product.index()] == 1 => {
                    Some((product, x, y, term))
                }
                _ => None,
            })
        };
        let mut absorbed = vec![false; uses.len()];
        for (product, ..) in nodes.iter().filter_map(|&node| fusion(node)) {
            absorbed[product.index()] = true;
        }

        let mut stores = outputs.to_vec();
        stores.sort_unstable_by_key(|&(place, node)| (node, place));
        let mut stores = stores.into_iter().peekable();
        let (mut code, mut constants, mut inputs) = (Vec::new(), Vec::new(), 0);
        let mut position = vec![0u32; uses.len()];
        for node in nodes.into_iter().filter(|node| !absorbed[node.index()]) {
            let at = |node: Node| position[node.index()];
            code.push(match (fusion(node), graph.op(node)) {
                (Some((_, x, y, term)), _) => Instruction::MulAdd(at(x), at(y), at(term)),
                (_, Op::Const(bits)) => {
                    constants.push(f64::from_bits(bits));
                    Instruction::Constant(constants.len() as u32 - 1)
                }
                (_, Op::Var(input)) => {
                    inputs = inputs.max(input as usize + 1);
                    Instruction::Input(input)
                }
                (_, Op::Unary(op, a)) => Instruction::Unary(op, at(a)),
                (_, Op::Binary(op, a, b)) => Instruction::Binary(op, at(a), at(b)),
                (_, Op::Select(c, a, b)) => Instruction::Select(at(c), at(a), at(b)),
            });
            let value = code.len() as u32 - 1;
            position[node.index()] = value;
            while let Some((place, _)) = stores.next_if(|store| store.1 == node) {
                code.push(Instruction::Store { value, place: place as u32 });
            }
        }
        let outputs = outputs.iter().map(|output| output.0 + 1).max().unwrap_or(0);
        Program { code: code.into(), constants, inputs, outputs }
    }

    /// A program that writes `nodes` side by side.
    pub fn dense(graph: &Graph, nodes: impl IntoIterator<Item = Node>) -> Program {
        Program::new(graph, &nodes.into_iter().enumerate().collect::<Vec<_>>())
    }

    pub fn code(&self) -> &Code {
        &self.code
    }

    pub fn constants(&self) -> &[f64] {
        &self.constants
    }

    /// One more than the highest input read.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// One more than the highest place written.
    pub fn outputs(&self) -> usize {
        self.outputs
    }
}
