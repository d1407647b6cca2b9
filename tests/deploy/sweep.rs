//! `hybc sweep`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::{Folder, assert_close};

const FIXED: &str = "sweep inventory.hyb --logic batches.hyb --samples 1";

#[test]
fn each_point_has_the_cost_of_the_production_quantity_formula() {
    let result =
        Folder::new().json("sweep inventory.hyb --vary setup=10..40:2 --vary holding=1,3", 0);
    let points = result["points"].as_array().unwrap();
    assert_eq!(points.len(), 4);
    for (point, (setup, holding)) in
        points.iter().zip([(10.0, 1.0), (10.0, 3.0), (40.0, 1.0), (40.0, 3.0)])
    {
        assert_eq!(point["params"], serde_json::json!({ "setup": setup, "holding": holding }));
        let cost = f64::sqrt(2.0 * setup * 1.2 * holding * 6.0 / (holding + 6.0));
        assert_close(point["cost"].as_f64(), cost, 1e-5);
        assert_close(point["averages"]["spend"].as_f64(), cost, 1e-5);
    }
}

#[test]
fn the_guards_of_a_row_are_a_logic_file_with_that_cost() {
    let folder = Folder::new();
    let point = &folder.json("sweep cold_room.hyb --vary cooling=2500[W]", 0)["points"][0];
    assert_eq!(point["params"]["cooling"], 2.5);
    folder.write("row.hyb", point["guards"].as_str().unwrap());
    let result = folder.json("eval cold_room.hyb --set cooling=2.5 --logic row.hyb", 0);
    assert_close(
        result["closed_loop"]["mean_cost"].as_f64(),
        point["cost"].as_f64().unwrap(),
        1e-9,
    );
}

#[test]
fn fixed_logic_is_evaluated_and_a_failed_point_is_a_row() {
    let folder = Folder::new();
    let csv = folder.run(&format!("{FIXED} --vary capacity=2,4 --report r.html"), 0).out;
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let header = "capacity,cost,worst_cost,avg_spend,unsafe,guards,status,message,study";
    assert_eq!((rows.len(), rows[0].join(",").as_str()), (3, header));
    assert_eq!((rows[1][1], rows[1][6], rows[2][6]), ("", "no-finite-cost", "ok"));
    // Stock and backlog still cost 6, and a lap takes 8 / 3 + 8 / 1.
    assert_close(rows[2][1].parse().ok(), 6.0 + 40.0 / (8.0 / 3.0 + 8.0), 1e-9);
    assert!(folder.read("r.html").contains("1 of 2 points succeeded"));

    let broken = folder.json("sweep cold_room.hyb --vary capacity=0", 3);
    assert_eq!(broken["points"][0]["status"], "error");
}

#[test]
fn ranges_hit_round_numbers() {
    let folder = Folder::new();
    for (range, values) in [
        ("0.1..0.4:4", "0.1 0.2 0.3 0.4"),
        ("-0.1..0.2:4", "-0.1 0 0.1 0.2"),
        ("1000..1:4:log", "1000 100 10 1"),
        ("max(1,2),2*3", "2 6"),
    ] {
        let csv = folder.run(&format!("{FIXED} --vary setup={range}"), 0).out;
        let firsts: Vec<&str> =
            csv.lines().skip(1).flat_map(|line| line.split(',').next()).collect();
        assert_eq!(firsts.join(" "), values);
    }
}

#[test]
fn shards_add_up_to_the_whole_at_any_number_of_threads() {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(8));
    for _ in 0..3 {
        let (a, b, shards) = (rng.usize(2..5), rng.usize(2..4), rng.usize(2..8));
        let line = format!("{FIXED} --vary setup=1..9:{a} --vary holding=1..2:{b}");
        let whole = folder.run(&format!("{line} --jobs 1"), 0).out;
        let parts: Vec<String> = (1..=shards)
            .map(|i| folder.run(&format!("{line} --shard {i}/{shards}"), 0).out)
            .collect();
        let mut found: Vec<&str> = parts.iter().flat_map(|part| part.lines().skip(1)).collect();
        let mut expected: Vec<&str> = whole.lines().skip(1).collect();
        found.sort_unstable();
        expected.sort_unstable();
        assert_eq!((found.len(), found), (a * b, expected));
    }
}

#[test]
fn a_file_cut_off_anywhere_resumes_to_the_same_bytes() {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(5));
    let line = format!("{FIXED} --vary capacity=2..6:4");
    let whole = folder.run(&line, 0).out;
    let header = whole.find('\n').unwrap();
    let random = (0..10).map(|_| rng.usize(..whole.len()));
    for cut in [0, 5, header, header + 1, whole.len() - 1, whole.len()].into_iter().chain(random) {
        folder.write("s.csv", &whole[..cut]);
        folder.run(&format!("{line} -o s.csv --resume"), 0);
        assert_eq!(folder.read("s.csv"), whole, "cut at {cut}");
    }
}

#[test]
fn a_killed_sweep_keeps_its_rows_and_they_are_not_run_again() {
    let folder = Folder::new();
    let line = format!("{FIXED} -o s.csv --vary setup=1..100000");
    let mut child = folder.command(&format!("{line}:100000")).spawn().unwrap();
    let count = || std::fs::read_to_string(folder.path("s.csv")).map_or(0, |s| s.lines().count());
    while count() < 4 && child.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    let rival = folder.command(&format!("{line}:2 --resume")).output().unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(String::from_utf8_lossy(&rival.stderr).contains("another sweep"));
    folder.refuses(&format!("{line}:2"), 1, "--resume");
    let marked = folder.read("s.csv").replacen(",ok,,", ",ok,kept,", 1);
    folder.write("s.csv", &marked);
    folder.run(&format!("{line}:2 --resume"), 0);
    let after = folder.read("s.csv");
    assert!(after.starts_with(&marked[..=marked.rfind('\n').unwrap()]));
    assert!(after.lines().last().unwrap().starts_with("100000,"));
}

#[test]
fn rows_appear_before_the_sweep_ends_and_a_closed_pipe_ends_it() {
    let folder = Folder::new();
    let mut command = folder.command(&format!("{FIXED} --vary setup=1..1000000:1000000"));
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let second = BufReader::new(child.stdout.take().unwrap()).lines().nth(1);
    assert!(second.unwrap().unwrap().starts_with("1,"));
    assert!(child.wait().unwrap().success());
}

#[test]
fn another_study_is_never_resumed() {
    let folder = Folder::new();
    let line = format!("{FIXED} --vary setup=1,2 -o s.csv --resume");
    folder.run(&line, 0);
    let before = folder.read("s.csv");
    folder.refuses(&format!("{line} --set holding=3"), 1, "line 2 comes from another");
    folder.refuses(&format!("{line} --vary holding=3"), 1, "its columns");
    folder
        .write("inventory.hyb", &folder.read("inventory.hyb").replace("demand = 3", "demand = 2"));
    folder.refuses(&line, 1, "line 2 comes from another");
    assert_eq!(folder.read("s.csv"), before);
}

#[test]
fn bad_requests_are_refused_before_any_work() {
    let folder = Folder::new();
    for (flags, code, reason) in [
        ("--vary setup=1..10", 2, "FROM..TO:COUNT"),
        ("--vary setup=1..10:0", 2, "COUNT is a whole number"),
        ("--vary setup=1,,2", 2, "NAME=A,B,C"),
        ("--vary setup=1,1.0", 2, "1 comes twice"),
        ("--vary setup=0..1:3:log", 2, "above zero"),
        ("--vary setup=1 --vary setup=2", 2, "more than once"),
        ("--vary setup=1..2:2000 --vary holding=1..2:2000", 2, "more than 1000000 points"),
        ("--vary setup=1 --shard 0/2", 2, "I from 1 to N"),
        ("--vary setup=1 --resume", 2, "--output"),
        ("--vary setup=1 --logic batches.hyb --max-switches 2", 2, "cannot be used with"),
        ("--vary setop=1", 1, "did you mean `setup`?"),
        ("--vary setup=one", 1, "unknown name `one`"),
        ("--vary setup=1 -o inventory.hyb", 1, "not overwritten"),
    ] {
        folder.refuses(&format!("sweep inventory.hyb {flags}"), code, reason);
    }
}
