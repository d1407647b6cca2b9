//! Holds the back ends to the graph's own meaning, on random expressions.

use fastrand::Rng;

use super::jit::Linked;
use super::{Backend, Kernel, interpreter};
use crate::ir::{Binary, Graph, Node, Program, Unary};

const INPUTS: usize = 3;
const SMOOTH_UNARY: [Unary; 13] = {
    use Unary::*;
    [Neg, Sqrt, Exp, Ln, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh]
};
const ROUGH_UNARY: [Unary; 4] = [Unary::Not, Unary::Abs, Unary::Sign, Unary::Floor];
const REAL_BINARY: [Binary; 8] = {
    use Binary::*;
    [Add, Sub, Mul, Div, Pow, Atan2, Min, Max]
};
const COMPARISONS: [Binary; 3] = [Binary::Less, Binary::LessEq, Binary::Equal];

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

fn random_nodes(rng: &mut Rng, graph: &mut Graph, count: usize) -> Vec<Node> {
    let mut nodes: Vec<Node> = (0..INPUTS).map(|input| graph.var(input)).collect();
    for _ in 0..count {
        let [a, b, c, d] = [(); 4].map(|()| pick(rng, &nodes));
        let node = match rng.usize(..10) {
            0 => graph.constant(4.0 * rng.f64() - 2.0),
            1..=3 => graph.unary(pick(rng, &SMOOTH_UNARY), a),
            4 => graph.unary(pick(rng, &ROUGH_UNARY), a),
            5..=8 => graph.binary(pick(rng, &REAL_BINARY), a, b),
            _ => {
                let first = graph.binary(pick(rng, &COMPARISONS), a, b);
                let second = graph.binary(pick(rng, &COMPARISONS), c, a);
                let both = graph.binary(pick(rng, &[Binary::And, Binary::Or]), first, second);
                graph.select(both, c, d)
            }
        };
        nodes.push(node);
    }
    nodes
}

/// Runs a program in the interpreter, as native code, and in each of two lanes.
pub fn run_everywhere(program: Program, inputs: &[f64], seed: u64) -> Vec<f64> {
    let [mut interpreted, mut single, mut first, mut second, mut other] =
        [(); 5].map(|()| vec![0.0; program.outputs()]);
    let (scratch, other_inputs) =
        (&mut Vec::new(), inputs.iter().map(|x| 0.3 - x).collect::<Vec<_>>());
    interpreter::run(&program, inputs, &mut interpreted, scratch);
    Linked::<1>::new(&program).unwrap().run([inputs], [&mut single], scratch);
    let paired = Linked::<2>::new(&program).unwrap();
    paired.run([inputs, &other_inputs], [&mut first, &mut other], scratch);
    paired.run([&other_inputs, inputs], [&mut other, &mut second], scratch);
    [single, first, second].iter().for_each(|native| assert_same(native, &interpreted, seed));
    interpreted
}

fn assert_same(left: &[f64], right: &[f64], seed: u64) {
    for (a, b) in left.iter().zip(right) {
        assert!(a == b || (a.is_nan() && b.is_nan()), "seed {seed}: {a} against {b}");
    }
}

#[test]
fn back_ends_agree_with_each_other_and_with_the_graph() {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let mut graph = Graph::default();
        // The long one is cut into several native functions.
        let nodes = random_nodes(&mut rng, &mut graph, if seed == 0 { 9000 } else { 40 });
        let inputs = [(); INPUTS].map(|()| 2.0 * rng.f64() - 1.0);
        let values = graph.evaluate(&inputs);
        // Storing only some nodes lets products fuse, which rounds unlike the graph.
        for stride in [1, 5] {
            let stored: Vec<Node> = nodes.iter().rev().step_by(stride).copied().collect();
            let program = Program::dense(&graph, stored.iter().copied());
            let results = run_everywhere(program, &inputs, seed);
            if stride == 1 {
                let expected: Vec<f64> = stored.iter().map(|node| values[node.index()]).collect();
                assert_same(&results, &expected, seed);
            }
        }
    }
}

#[test]
fn derivatives_match_finite_differences() {
    let mut compared = 0;
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let mut graph = Graph::default();
        let nodes = random_nodes(&mut rng, &mut graph, 14);
        let gradients = graph.jacobian(&nodes, INPUTS);
        let inputs = [(); INPUTS].map(|()| 0.1 + 0.8 * rng.f64());
        let values = graph.evaluate(&inputs);
        for input in 0..INPUTS {
            let difference = |step: f64| {
                let [above, below] = [step, -step].map(|shift| {
                    let mut shifted = inputs;
                    shifted[input] += shift;
                    graph.evaluate(&shifted)
                });
                move |node: Node| (above[node.index()] - below[node.index()]) / (2.0 * step)
            };
            let (coarse, fine) = (difference(1e-4), difference(1e-6));
            for (&node, gradient) in nodes.iter().zip(&gradients) {
                let entry = gradient.iter().find(|entry| entry.0 == input);
                let exact = entry.map_or(0.0, |entry| values[entry.1.index()]);
                let tolerance = 1e-5 * (1.0 + fine(node).abs());
                // Where two step sizes disagree, the differences themselves are no reference.
                if (coarse(node) - fine(node)).abs() < tolerance && exact.is_finite() {
                    assert!((exact - fine(node)).abs() < tolerance, "seed {seed}: {exact}");
                    compared += 1;
                }
            }
        }
    }
    assert!(compared > 8000, "only {compared} derivatives were compared");
}

#[test]
fn programs_that_differ_only_in_numbers_share_native_code() {
    let kernels = [2.5, 7.0].map(|gain| {
        let mut graph = Graph::default();
        let input = graph.var(0);
        let output = graph.scale(gain, input);
        Program::dense(&graph, [output])
    });
    assert_eq!(kernels[0].code(), kernels[1].code());
    let results = kernels.map(|program| run_everywhere(program, &[2.0], 0)[0]);
    assert_eq!(results, [5.0, 14.0]);
}

#[test]
fn a_kernel_is_compiled_only_once_it_runs_often() {
    for backend in [Backend::Jit, Backend::Interpreter] {
        let mut graph = Graph::default();
        let nodes = random_nodes(&mut Rng::with_seed(0), &mut graph, 200);
        let kernel = Kernel::new(Program::dense(&graph, nodes.iter().copied()), backend);
        let compiled_after = |pairs: usize| {
            let [mut a, mut b] = [(); 2].map(|()| vec![0.0; nodes.len()]);
            (0..pairs).for_each(|_| {
                kernel.run_pair([&[0.5; INPUTS]; 2], [&mut a, &mut b], &mut Vec::new())
            });
            let (single, paired) = (kernel.single.native.get(), kernel.paired.native.get());
            [single.is_some_and(Option::is_some), paired.is_some_and(Option::is_some)]
        };
        let compiles = backend == Backend::Jit;
        assert_eq!(
            [10, 1000, 10_000].map(compiled_after),
            [[false; 2], [compiles, false], [compiles; 2]]
        );
    }
}
