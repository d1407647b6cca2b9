//! What `hybc export` states and refuses. `tools/` runs the exported code.

use crate::support::Folder;

#[test]
fn the_header_gives_units_provenance_and_the_measured_cost() {
    let folder = Folder::new();
    folder
        .write("l.hyb", "switch OFF -> ON when T >= 5 [degC]; switch ON -> OFF when T <= 3 [degC]");
    let line = "export c cold_room.hyb --logic l.hyb --set price=0.4";
    let code = folder.run(line, 0).out;
    for part in ["double T; /* T, in degC */", line, "price = 0.4 EUR/kWh", "none failed"] {
        assert!(code.contains(part), "{part} is missing from\n{code}");
    }
    assert_eq!(folder.run(&format!("{line} -o logic.c --jobs 1"), 0).out, "");
    assert_eq!(folder.read("logic.c"), code);
    assert_eq!(folder.json(line, 0)["text"], code.replace("price=0.4", "price=0.4 --json"));
}

#[test]
fn a_controller_that_overshoots_a_limit_when_sampled_is_bad_news() {
    let folder = Folder::new();
    folder
        .write("l.hyb", "switch OFF -> ON when T >= 6 [degC]; switch ON -> OFF when T <= 3 [degC]");
    folder.refuses("export c cold_room.hyb --logic l.hyb -o logic.c", 3, "no-room-to-sample");
    assert!(!folder.path("logic.c").exists());
    let printed = folder.run("export c cold_room.hyb --logic l.hyb --sample-time 10", 3);
    assert!(printed.out.contains("UNSAFE") && printed.err.contains("T in 2..6"), "{}", printed.err);
}

#[test]
fn a_thin_band_bounds_the_sample_time() {
    let folder = Folder::new();
    // Stock rises by 2 per unit of time, so it is inside the band for 0.05.
    let band = |high| {
        format!(
            "switch IDLE -> MAKE when stock <= -2\nswitch MAKE -> IDLE when 21 <= stock <= {high}"
        )
    };
    folder.write("band.hyb", &band("21.1"));
    let line = "export c inventory.hyb --logic band.hyb";
    let printed = folder.run(line, 0);
    assert!(printed.err.contains("brief-guard"));
    let limit = printed.out.split("#define INVENTORY_MAX_DT ").nth(1).unwrap().lines().next();
    assert!((0.04..=0.05).contains(&limit.unwrap().parse::<f64>().unwrap()), "{limit:?}");
    assert_eq!(folder.run(&format!("{line} --sample-time 0.03"), 0).err, "");
    folder.refuses(&format!("{line} --sample-time 0.06 -o logic.c"), 1, "21 <= stock <= 21.1");
    assert!(!folder.path("logic.c").exists());
    folder.write("band.hyb", &band("21"));
    folder.refuses(line, 1, "an instant");
}

#[test]
fn a_guard_that_a_plant_at_rest_never_meets_is_not_brief() {
    let folder = Folder::new();
    folder.write(
        "tank.hyb",
        "state oxygen [mg/L], carbon [mg/L]  init { oxygen in 7..10; carbon in 5..12 }
         flow { oxygen' = 0.29916 [1/h] * (9 [mg/L] - oxygen) - 3.5 [mg/L/h]
                carbon' = 0.29916 [1/h] * (2 [mg/L] - carbon) + 1.3 * 3.5 [mg/L/h] }
         part aerator { mode OFF {}  switch OFF <-> ON
           mode ON { oxygen' += 1.1918 [1/h] * (10 [mg/L] - oxygen); carbon' -= 0.90598 [1/h] * (carbon - 1 [mg/L]) } }",
    );
    folder.write(
        "l.hyb",
        "switch aerator.OFF -> ON when carbon >= 10 [mg/L]
         switch aerator.ON -> OFF when carbon <= 1 [mg/L] or oxygen >= 10.7 [mg/L]",
    );
    let printed = folder.run("export c tank.hyb --logic l.hyb --sample-time 10", 0);
    assert_eq!(printed.err, "");
}

#[test]
fn an_equality_on_a_clock_is_refused() {
    let folder = Folder::new();
    folder.write("l.hyb", "switch OFF -> ON when t == 3.5\nswitch ON -> OFF when V >= 5");
    folder.refuses("export c oil_pump.hyb --logic l.hyb", 1, "would miss the `==`");
}

#[test]
fn what_the_controller_cannot_see_is_named() {
    let folder = Folder::new();
    folder.write(
        "hidden.hyb",
        "state x, y\nmode A { x' = 1; y' = 1 }\nmode B { x' = -1; y' = -1 }\nobserve x\n\
         switch A -> B within y > 0\nswitch B -> A when y <= 0\ninit A { x = 0; y = 0 }",
    );
    folder.write("l.hyb", "switch A -> B when x >= 1");
    let line = "export c hidden.hyb --logic l.hyb";
    folder.refuses(line, 1, "`B -> A when y <= 0`");
    folder.refuses(&format!("{line} --by-controller A"), 2, "cannot read `B -> A when y <= 0`");
    folder.refuses(&format!("{line} --by-plant B"), 2, "no given switch enters");
    let printed = folder.run(&format!("{line} --by-plant A"), 0);
    assert!(printed.out.contains("MUST CALL hidden_notify") && printed.err.contains("reads `y`"));
}

#[test]
fn a_long_guard_is_quoted_in_full() {
    let folder = Folder::new();
    let terms: Vec<String> = (1..40).map(|k| format!("stock <= -{k}.25")).collect();
    folder.write("l.hyb", &format!("switch IDLE -> MAKE when {} # note", terms.join("\n or ")));
    let graph = folder.run("export dot inventory.hyb --logic l.hyb", 0).out.replace("\\n", " ");
    assert!(graph.contains(&format!("when {}\"", terms.join(" or "))), "{graph}");
}

#[test]
fn bad_requests_are_refused() {
    let folder = Folder::new();
    folder.refuses("export c inventory.hyb", 2, "--logic");
    folder.refuses("export dot inventory.hyb --sample-time 1", 2, "only to `export c`");
    folder.refuses("export python inventory.hyb -o inventory.hyb", 1, "not overwritten");
}

#[test]
fn flags_that_do_not_fit_are_named() {
    let folder = Folder::new();
    folder
        .write("l.hyb", "switch OFF -> ON when T >= 5 [degC]; switch ON -> OFF when T <= 3 [degC]");
    for (format, flags, message) in [
        ("c", "--fail-safe OF", "`OFF`"),
        ("fmu", "", "needs -o FILE.fmu"),
        ("fmu", "--float -o a.fmu", "--float applies only"),
        ("python", "--fail-safe OFF", "--fail-safe applies only"),
        ("c", "--fmi 3", "--fmi applies only"),
    ] {
        let said = folder
            .run(format!("export {format} cold_room.hyb --logic l.hyb {flags}").trim_end(), 2)
            .err;
        assert!(said.contains(message), "{said}");
    }
}

#[test]
fn a_float_that_merges_thresholds_and_a_fail_safe_with_no_way_out_are_warned_of() {
    let folder = Folder::new();
    folder.write("m.hyb", "state p  mode A { p' = 1 }  mode B { p' = -1 }  mode C { p' = 0 }  switch * -> *  init A { p = 1e8 }");
    folder.write("l.hyb", "switch A -> B when p >= 100000002; switch B -> A when p <= 100000001");
    let said = folder.run("export c m.hyb --logic l.hyb --float --fail-safe C", 0).err;
    assert!(
        said.contains("cannot tell 100000001 from 100000002") && said.contains("fail-safe-latches"),
        "{said}"
    );
    assert!(!folder.run("export c m.hyb --logic l.hyb --fail-safe B", 0).err.contains("warning[f"));
}
