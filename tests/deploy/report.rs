//! `--report`, `--plot` and `--compare`. `tools/` opens the pages in a browser.

use crate::support::{Folder, assert_close};

/// A cycle from 0 to 8 costs 40 * 1.2 / 8 in setups and 2 * 4 in stock: 14, against the best 12.
const NO_BACKLOG: &str = "switch IDLE -> MAKE when stock <= 0\nswitch MAKE -> IDLE when stock >= 8";

#[test]
fn a_comparison_states_the_saving() {
    let folder = Folder::new();
    folder.write("mine.hyb", NO_BACKLOG);
    let compare = &folder.json("synth inventory.hyb --compare mine.hyb", 0)["compare"];
    assert_close(compare["closed_loop"]["mean_cost"].as_f64(), 14.0, 1e-9);
    assert_close(compare["saving"].as_f64(), 2.0, 1e-5);
    assert_close(compare["relative_saving"].as_f64(), 1.0 / 7.0, 1e-5);
    let text = folder.run("synth inventory.hyb --compare mine.hyb --report r.html", 0).out;
    for shown in [text, folder.read("r.html")] {
        assert!(shown.contains("Saving against mine.hyb: 2 (14%)"), "{shown}");
    }
    let same = folder.run("synth inventory.hyb --compare batches.hyb", 0).out;
    assert!(same.contains("No saving: batches.hyb costs the same"), "{same}");
}

#[test]
fn no_saving_is_claimed_against_unsafe_logic() {
    let folder = Folder::new();
    folder.write("mine.hyb", "switch OFF -> ON when T >= 7 [degC]");
    let result = folder.json("synth cold_room.hyb --compare mine.hyb", 0);
    assert!(result["compare"]["saving"].is_null());
    assert!(result["compare"]["closed_loop"]["unsafe"].as_u64() > Some(0));
}

#[test]
fn the_shares_follow_the_weights() {
    let folder = Folder::new();
    folder.write(
        "m.hyb",
        "penalty p, q, unweighed\nreward r\nmode A { p' = 1; q' = 3; r' = 2; unweighed' = 1 }\n\
         init A {}\nminimize 6 * p / r + 3 * q / time",
    );
    for line in ["eval m.hyb --report r.html", "sim m.hyb --until 5 --report r.html"] {
        folder.run(line, 0);
        let page = folder.read("r.html");
        assert!(page.contains("<td>p</td><td>3</td><td>25%</td>"), "{page}");
        assert!(page.contains("<td>q</td><td>9</td><td>75%</td>"), "{page}");
        assert!(!page.contains("<td>unweighed"));
    }
}

/// The corners of the curve, as shares of its own width and height.
fn curve(svg: &str) -> Vec<(f64, f64)> {
    let line = svg.lines().filter(|line| line.starts_with("<path")).max_by_key(|line| line.len());
    let path = line.unwrap().split('"').nth(1).unwrap();
    let pairs = path.split(['M', 'L']).filter_map(|pair| pair.split_once(' '));
    let points: Vec<(f64, f64)> =
        pairs.map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap())).collect();
    let (left, right) = (points[0].0, points[points.len() - 1].0);
    let [top, bottom] =
        [f64::min, f64::max].map(|end| points.iter().map(|p| p.1).reduce(end).unwrap());
    points
        .iter()
        .map(|(x, y)| ((x - left) / (right - left), (bottom - y) / (bottom - top)))
        .collect()
}

#[test]
fn the_plot_draws_the_solution() {
    let folder = Folder::new();
    folder.write(
        "m.hyb",
        "state x, v\nmode A { x' = v; v' = 0 }\nmode B { x' = -2; v' = 0 }\n\
        switch A -> B when x >= 2\ninit A { x = 0; v = 1 }",
    );
    folder.run("sim m.hyb --until 3 --plot p.svg", 0);
    let points = curve(&folder.read("p.svg"));
    assert!(points.len() > 100);
    for (time, height) in points {
        assert!((height - (1.5 * time).min(3.0 - 3.0 * time)).abs() < 0.005, "{time} {height}");
    }
}

#[test]
fn thinning_keeps_a_brief_peak() {
    let folder = Folder::new();
    folder.write(
        "m.hyb",
        "state x\nmode A { x' = 0 }\nmode B { x' = 1e6 }\nmode C { x' = 0 }\n\
        switch A -> B when dwell >= 700.3\nswitch B -> C when x >= 1 { x := 0 }\ninit A { x = 0 }",
    );
    folder.run("sim m.hyb --until 1000 --plot p.svg", 0);
    let peaks: Vec<_> = curve(&folder.read("p.svg")).into_iter().filter(|p| p.1 > 0.5).collect();
    assert!(!peaks.is_empty() && peaks.iter().all(|peak| (peak.0 - 0.7003).abs() < 1e-3));
}

#[test]
fn thousands_of_switches_make_a_small_page_with_units() {
    let folder = Folder::new();
    folder.write(
        "l.hyb",
        "switch CHARGE -> TRANSFER when iL >= 0.195 [A]\n\
        switch TRANSFER -> IDLE when true\nswitch IDLE -> CHARGE when uC <= 4.996 [V]",
    );
    let line = "sim buck_boost_units.hyb --logic l.hyb --until 0.05 --report r.html";
    assert!(folder.json(line, 0)["counts"]["switches"].as_u64() > Some(10_000));
    let page = folder.read("r.html");
    assert!(page.len() < 500_000, "{}", page.len());
    for part in ["iL [A]", "uC [V]", "time [ms]", "Close-up", "Phase portrait", "% of time"] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn failed_runs_get_a_page_that_says_so() {
    let folder = Folder::new();
    folder.write("zeno.hyb", "switch IDLE <-> MAKE when true");
    folder.write("blowup.hyb", "state x\nmode A { x' = x^2 }\ninit A { x = 1 }");
    for (line, verdict) in [
        ("eval cold_room.hyb", "Not safe to use"),
        ("eval inventory.hyb", "No finite long-run cost"),
        ("sim inventory.hyb --logic zeno.hyb --until 1", "Switching never ends"),
        ("sim blowup.hyb --until 2", "grows without bound"),
    ] {
        folder.run(&format!("{line} --report r.html --plot p.svg"), 3);
        let (page, plot) = (folder.read("r.html"), folder.read("p.svg"));
        assert!(page.contains(verdict), "{line}");
        assert!(!plot.contains("NaN") && !plot.contains("inf"), "{line}");
    }
}

#[test]
fn text_stays_text_and_threads_do_not_matter() {
    let folder = Folder::new();
    let model = folder.read("inventory.hyb").replace("model inventory", "# </pre><script>");
    folder.write("<b>&.hyb", &model);
    let [one, three] = [1, 3].map(|jobs| {
        folder.run(&format!("eval <b>&.hyb --logic batches.hyb --report r.html --jobs {jobs}"), 0);
        folder.read("r.html")
    });
    assert!(!one.contains("<script") && !one.contains("<b>") && one.contains("&lt;script&gt;"));
    assert!(one == three);
}

#[test]
fn no_result_takes_the_place_of_another_or_of_an_input() {
    let folder = Folder::new();
    folder.refuses("eval violin.hyb --report violin.hyb", 1, "not overwritten");
    folder.refuses(
        "synth inventory.hyb --compare batches.hyb -o batches.hyb",
        1,
        "not overwritten",
    );
    folder.refuses("eval violin.hyb --report out --plot ./out", 2, "cannot both go to");
    folder.refuses("eval violin.hyb --plot p.png", 2, "writes SVG");
}
