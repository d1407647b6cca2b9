//! Properties of the parts that a proof rests on.

use fastrand::Rng;

use super::automaton::Automaton;
use super::claims::{Dependencies, Scope};
use super::hop::hop;
use super::invariant::{Cells, Invariant};
use super::search::{Outcome, Search};
use super::system::{Region, System};
use crate::ir::Interval;
use crate::model::Model;
use crate::sim::scales::Scales;
use crate::sim::{Event, Luck, Plant, Setup, Start};

fn with_system(text: &str, work: impl FnOnce(&Plant, &System)) {
    let model = Model::parse(text).unwrap();
    let plant = Plant::new(&model, Setup::default());
    let automaton = Automaton::new(&model, None, None, &Scales::new(&plant), &[]);
    let dependencies = Dependencies::new(&automaton);
    let claims = dependencies.claims(&dependencies.duties(), Scope::Whole);
    work(&plant, &System::new(&automaton, &claims[0]));
}

#[test]
fn a_hop_holds_every_simulated_run() {
    let rng = &mut Rng::with_seed(1);
    let terms = [
        "y",
        "sin(2 * y)",
        "x * y / 4",
        "abs(y)",
        "w",
        "w * x",
        "tanh(x + y)",
        "exp(-y^2)",
        "(if y > 0 then -1 else 1)",
    ];
    let mut points = 0;
    for seed in 0..80 {
        let mut term =
            || format!("{:.2} * {}", 2.0 * rng.f64() - 1.0, terms[rng.usize(..terms.len())]);
        let text = format!(
            "state x in -30..30, y in -30..30  disturbance w in -0.3..0.3 every 0.07
            mode A {{ x' = y - 0.2 * x + {}; y' = -x - 0.3 * y + {} }}  mode B {{}}
            switch A -> B when x + 0.3 * y <= -0.8  init A {{ x in 0..2; y in 0..2 }}",
            term(),
            term()
        );
        let (corner, width) = ([rng.f64(), rng.f64()], [1e-6, 1e-2, 0.3][rng.usize(..3)]);
        with_system(&text, |plant, system| {
            let sides = corner.map(|low| Interval::new(low, low + width)).to_vec();
            let mut boxes = Vec::new();
            let from = Region { modes: [0].into(), sides };
            let Ok(pieces) = hop(system, &from, &mut |sides| boxes.push(sides.to_vec())).0 else {
                return;
            };
            let holds = |sides: &[Interval], state: [f64; 2]| {
                sides
                    .iter()
                    .zip(state)
                    .all(|(side, x)| side.low - 1e-10 <= x && x <= side.high + 1e-10)
            };
            for run in 0..6 {
                let [x, y] =
                    corner.map(|low| low + width * (1.4 * rng.f64() - 0.2).clamp(0.0, 1.0));
                let luck = if run < 2 { Luck::Held } else { Luck::Drawn(10 * seed + run) };
                let start = Start { mode: 0, state: vec![x, y, if run == 0 { 0.3 } else { -0.3 }] };
                let mut sim = start.simulator(plant, &luck);
                let has_landed = |mode: usize, state| {
                    pieces.iter().any(|it| it.face.modes[0] == mode && holds(&it.sides, state))
                };
                'run: while let Ok(event @ (Event::Flowed | Event::Switched(_))) = sim.advance(10.0)
                {
                    if event != Event::Flowed {
                        assert!(has_landed(1, [sim.state()[0], sim.state()[1]]), "{text}");
                        break;
                    }
                    for step in 0..20 {
                        let state = [0, 1].map(|slot| {
                            sim.series.value(slot, sim.length * f64::from(step) / 20.0)
                        });
                        if pieces.iter().any(|it| it.face.modes[0] == 0)
                            && boxes.last().is_some_and(|last| {
                                last.iter()
                                    .zip(state)
                                    .all(|(side, x)| (side.middle() - x).abs() < side.width() + 0.1)
                            })
                        {
                            // The hop has handed this run back to the cells.
                            break 'run;
                        }
                        assert!(
                            boxes.iter().any(|sides| holds(sides, state)),
                            "{state:?} in {text}"
                        );
                        points += 1;
                    }
                }
            }
        });
    }
    assert!(points > 20_000, "only {points} were checked");
}

fn leaves<'c>(cells: &'c mut Cells, found: &mut Vec<&'c mut Cells>) {
    match cells {
        Cells::Split { halves, .. } => halves.iter_mut().for_each(|half| leaves(half, found)),
        leaf => found.push(leaf),
    }
}

#[test]
fn a_damaged_invariant_is_rejected() {
    let text = "state x in -2..2, v in -3..3
        mode UP { x' = v; v' = 1 - v }  mode DOWN { x' = v; v' = -1 - v }
        switch UP -> DOWN when x >= 1  switch DOWN -> UP when x <= -1  init UP { x in 0..0.5; v = 0 }";
    with_system(text, |_, system| {
        let Outcome::Found(invariant) = Search::new(system, &|_| false).run(&mut |_, _| false)
        else {
            panic!("no invariant");
        };
        let check = |invariant: &Invariant| invariant.check(system, &|_, _| {}, &|| false);
        let (boxes, mut rejected) = (check(&invariant).unwrap(), [0, 0]);
        for index in 0.. {
            let (mut damaged, mut all) = (invariant.clone(), Vec::new());
            damaged.faces.values_mut().for_each(|cells| leaves(cells, &mut all));
            let Some(leaf) = all.into_iter().nth(index) else { break };
            let was_inside = matches!(leaf, Cells::Inside);
            *leaf = if was_inside { Cells::Outside } else { Cells::Inside };
            rejected[usize::from(was_inside)] += usize::from(check(&damaged).is_none());
        }
        // Each cell is reached, so none can be spared; and some of those left out lead past a limit.
        assert!(rejected[1] == boxes && rejected[0] > 0, "{rejected:?} of {boxes}");
        assert_eq!(check(&Invariant::default()), None);
    });
}
