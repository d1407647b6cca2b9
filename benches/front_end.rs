//! Times checking and simulating at 100 and 1,000 states and at 11 and 110 parts, and checking a small
//! model and its logic.
//!
//! Run with `cargo bench --bench front_end`. Read the ratios: linear growth gives about 10.

use std::hint::black_box;
use std::time::{Duration, Instant};

use hybc::{Model, Options};

/// A rod of `count` cells, heated at one end.
fn rod(count: usize) -> String {
    let (mut text, mut rates, mut starts) = (String::new(), String::new(), String::new());
    for cell in 0..count {
        let (left, right) = (cell.saturating_sub(1), (cell + 1).min(count - 1));
        text += &format!("state T{cell} [degC] in 0..100\n");
        text +=
            &format!("let gain{cell} = exchange(T{left}, T{cell}) + exchange(T{right}, T{cell})\n");
        rates += &format!("T{cell}' = gain{cell}\n");
        starts += &format!("T{cell} = 20\n");
    }
    text + &format!(
        "fn exchange(from, to) = (from - to) / 2 [s]
        flow {{ {rates} }}
        mode OFF {{}}
        mode ON {{ T0' = gain0 + 2 [K/s] }}
        switch OFF -> ON when T0 <= 24 [degC]
        switch ON -> OFF when T0 >= 26 [degC]
        init OFF {{ {starts} }}"
    )
}

/// The least time of the runs that fit in a second, and of at least three.
fn best<T>(run: impl Fn() -> T) -> Duration {
    let (started, mut times) = (Instant::now(), Vec::new());
    while times.len() < 3 || started.elapsed() < Duration::from_secs(1) {
        let start = Instant::now();
        black_box(run());
        times.push(start.elapsed());
    }
    times.into_iter().min().unwrap()
}

/// The rooms of the example, repeated, under plain thermostats. Gives the time to check them, and to
/// simulate one switch.
fn rooms(count: usize) -> [Duration; 2] {
    let text = include_str!("../examples/rooms.hyb")
        .replace("n = 11", &format!("n = {count}"))
        .replace("loss(i)", "loss(mod(i - 1, 11) + 1)")
        .replace("power(i)", "power(mod(i - 1, 11) + 1)");
    let model = Model::parse(&text).unwrap();
    let logic = "for i in 1..n {
        switch heater(i).OFF -> ON when T(i) <= 15.5
        switch heater(i).ON -> OFF when T(i) >= 16.5 }";
    let logic = model.parse_logic(logic).unwrap();
    let run = || hybc::simulate(&model, Some(&logic), 200.0, &Options::default()).unwrap();
    [best(|| Model::parse(&text).unwrap()), best(run).div_f64(run().counts.switches as f64)]
}

fn main() {
    let texts = [rod(100), rod(1_000)];
    let check = texts.each_ref().map(|text| best(|| Model::parse(text).unwrap()));
    let simulate = texts.each_ref().map(|text| {
        let model = Model::parse(text).unwrap();
        best(|| hybc::simulate(&model, None, 60.0, &Options::default()).unwrap())
    });
    println!("{:10} {:>12} {:>12} {:>6}", "", "100 states", "1,000 states", "ratio");
    for (name, [small, large]) in [("check", check), ("simulate", simulate)] {
        println!("{name:10} {small:>12.2?} {large:>12.2?} {:>6.1}", large.div_duration_f64(small));
    }

    println!("\n{:10} {:>12} {:>12} {:>6}", "", "11 parts", "110 parts", "ratio");
    for ((name, small), large) in ["check", "a switch"].into_iter().zip(rooms(11)).zip(rooms(110)) {
        println!("{name:10} {small:>12.2?} {large:>12.2?} {:>6.1}", large.div_duration_f64(small));
    }

    let text = include_str!("../examples/thermostat.hyb");
    let logic = "switch OFF -> HEAT when temp <= 19.6308 and out <= 21
        switch HEAT -> OFF when temp >= 20.2119
        switch OFF -> COOL when temp >= 20.504 and out >= 21
        switch COOL -> OFF when temp <= 19.8641";
    let model = Model::parse(text).unwrap();
    let (whole, guards) =
        (best(|| Model::parse(text).unwrap()), best(|| model.parse_logic(logic).unwrap()));
    println!("\nthermostat: model {whole:.0?}, logic of four guards {guards:.0?}");
}
