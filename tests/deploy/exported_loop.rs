//! An export claims only what holds for the controller that it writes. `tools/test_closed_loop.py` runs that code.

use crate::support::Folder;

/// A tank that drains at 1 and fills at 2, with these further modes and switches.
fn tank(switches: &str, logic: &str) -> Folder {
    let folder = Folder::new();
    let plant = "state V in 1..9  flow { V' = -1 }  mode OFF {}  mode ON { V' += 3 }  init OFF { V in 4..6 }";
    folder.write("m.hyb", &format!("{plant}\n{switches}"));
    folder.write("l.hyb", logic);
    folder
}

const EXPORT: &str = "export c m.hyb --logic l.hyb";

fn defined(code: &str, name: &str) -> f64 {
    code.split(&format!("#define M_{name} "))
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_switch_that_a_tick_can_miss_needs_a_word_on_who_takes_it() {
    let folder =
        tank("switch OFF -> ON  switch ON -> OFF when V >= 8.5", "switch OFF -> ON when V <= 2");
    let line = format!("{EXPORT} --sample-time 0.4");
    folder.refuses(&line, 1, "--by-plant OFF");
    let code = folder.run(&format!("{line} --by-plant OFF"), 0).out;
    assert!(code.contains("Proven") && code.contains("MUST CALL m_notify"), "{code}");
    // With a tick of 0.4 the level rises to as much as 9.3, and with one of 0.2 to 8.9.
    assert!(folder.run(&format!("{line} --by-controller OFF"), 3).out.contains("UNSAFE"));
    assert!(
        folder
            .run(&format!("{EXPORT} --sample-time 0.2 --by-controller OFF"), 0)
            .out
            .contains("Proven")
    );
}

#[test]
fn a_switch_is_followed_untold_only_if_its_condition_is_sure_to_last() {
    let logic = "switch OFF -> ON when V <= 3  switch HELD -> OFF when dwell >= 1";
    let follows = |condition: &str, rate: &str, more: &str| {
        let switches = format!(
            "mode HELD {{ V' += {rate} }}  switch OFF -> ON  switch HELD -> OFF  switch ON -> HELD when {condition}  {more}"
        );
        tank(&switches, logic)
            .command(&format!("{EXPORT} --sample-time 0.1"))
            .output()
            .unwrap()
            .status
            .code()
            != Some(1)
    };
    assert!(
        follows("V >= 7", "1", "")
            && follows("V > 7", "1.1", "")
            && follows("dwell >= 1.03", "0", "")
    );
    assert!(
        !follows("V >= 7", "0.9", "") && !follows("V > 7", "1", "") && !follows("V == 7", "1", "")
    );
    assert!(!follows("V >= 7", "1.1 + w", "disturbance w in -0.2..0.2 every 1"));
    assert!(!follows("V >= 7", "1.1", "observe V +/- 0.1"));
    assert!(!follows("dwell >= wait", "0", "param wait = 1 +/- 0.1"));
    assert!(!follows("V >= 7", "1", "switch HELD -> ON when dwell >= 5"));
    let clock = "clock t period 2";
    assert!(follows("1 <= t < 1.5", "1", clock) && !follows("1 <= t < 1.05", "1", clock));
}

/// From a reading of 2.2, the tick and the wait take the level to 2.2 - 0.5 - 0.6. A controller ends that
/// wait only after 1.
#[test]
fn a_timer_ends_at_a_tick_unless_the_plant_runs_it() {
    let exported = |wait: f64, level: f64, flags: &str, code| {
        let switches = format!(
            "mode START {{}}  switch OFF -> START  switch START -> ON when dwell >= {wait}  switch ON -> OFF"
        );
        let folder = tank(
            &switches,
            &format!("switch OFF -> START when V <= {level}  switch ON -> OFF when V >= 7"),
        );
        folder.run(&format!("{EXPORT} --sample-time 0.5{flags}"), code).out
    };
    let code = exported(0.6, 2.2, "", 3);
    assert!(code.contains("UNSAFE") && !code.contains("Proven"), "{code}");
    assert!(exported(0.6, 2.2, " --by-plant ON", 0).contains("Proven"));
    assert!(exported(0.6, 2.7, "", 0).contains("Proven"));
    assert!(exported(0.5, 2.05, "", 0).contains("Proven"));
}

/// The level has 0.3 of room below and 0.5 above, so a tick may last 0.25.
#[test]
fn with_no_sample_time_the_longest_safe_tick_is_the_limit() {
    let folder =
        tank("switch OFF <-> ON", "switch OFF -> ON when V <= 1.3  switch ON -> OFF when V >= 8.5");
    let code = folder.run(EXPORT, 0).out;
    assert!((0.17..=0.25).contains(&defined(&code, "MAX_DT")) && code.contains("Proven"), "{code}");
    folder.write("l.hyb", "switch OFF -> ON when V <= 1.00008  switch ON -> OFF when V >= 8.99992");
    folder.refuses(EXPORT, 3, "`sample every DT`");
}

#[test]
fn an_fmu_needs_room_for_one_more_step() {
    let folder =
        tank("switch OFF <-> ON", "switch OFF -> ON when V <= 1.3  switch ON -> OFF when V >= 8.5");
    folder.run(&format!("{EXPORT} --sample-time 0.2"), 0);
    folder.refuses("export fmu m.hyb --logic l.hyb -o m.fmu --sample-time 0.2", 3, "one step late");
    folder.run("export fmu m.hyb --logic l.hyb -o m.fmu --sample-time 0.12", 0);
    let archive =
        String::from_utf8_lossy(&std::fs::read(folder.path("m.fmu")).unwrap()).into_owned();
    assert!(archive.contains("each output one step late") && archive.contains("Proven"));
}

#[test]
fn the_grace_time_suits_the_plant_and_the_header_names_the_fail_safe_mode() {
    let folder =
        tank("switch OFF <-> ON", "switch OFF -> ON when V <= 2  switch ON -> OFF when V >= 8");
    let code = folder.run(EXPORT, 0).out;
    // A twentieth of a cycle of 9.
    assert!((0.4..=0.5).contains(&defined(&code, "GRACE")), "{code}");
    assert!(code.contains("m_mode_OFF (the mode of init;"), "{code}");
    assert_eq!(defined(&folder.run(&format!("{EXPORT} --grace 2"), 0).out, "GRACE"), 2.0);
    assert_eq!(defined(&folder.run(&format!("{EXPORT} --fail-safe none"), 0).out, "GRACE"), 0.0);
    folder.refuses(&format!("{EXPORT} --grace -1"), 2, "negative");
}

/// The pump starts at a level of 1.6 to 2, and one tick later the level is as low as 1.2, or two later 0.8.
#[test]
fn a_rule_that_reads_an_assigned_state_is_tried_a_tick_late() {
    let export = |condition: &str, code| {
        let folder = Folder::new();
        folder.write("l.hyb", "switch OFF -> A when V <= 2  switch ON -> OFF when V >= 7");
        let model = format!(
            "state V in 1..9, n in 0..1  flow {{ V' = -1 }}  mode OFF {{}}  mode A {{}}  mode B {{}}  mode ON {{ V' += 3 }}
             switch OFF -> A {{ n := 1 }}  switch A -> B when {condition} {{ n := 0 }}  switch B -> ON when n <= 0.5
             switch ON -> OFF  init OFF {{ V in 4..6; n = 0 }}"
        );
        folder.write("m.hyb", &model);
        folder.run(&format!("{EXPORT} --sample-time 0.4 --by-controller B,ON"), code).out
    };
    assert!(export("dwell >= 0", 0).contains("none failed"));
    assert!(export("n >= 0.5", 3).contains("UNSAFE"));
}

/// A tick just short of the timer makes the wait last for two, so the level falls by three ticks in all.
#[test]
fn with_no_proof_the_longest_tick_is_not_a_lucky_one() {
    let switches = "mode START {}  switch OFF -> START  switch START -> ON when dwell >= 0.6  switch ON -> OFF";
    let folder = tank(switches, "switch OFF -> START when V == 2.4  switch ON -> OFF when V >= 7");
    let longest = defined(&folder.run(EXPORT, 0).out, "MAX_DT");
    assert!(longest + longest * (0.6 / longest).ceil() <= 1.4, "{longest}");
    assert!(longest < 0.6, "{longest}");
}

#[test]
fn the_user_can_say_which_readings_are_sound_and_is_told_of_a_running_fail_safe() {
    let folder =
        tank("switch OFF <-> ON", "switch OFF -> ON when V <= 3  switch ON -> OFF when V >= 7");
    let line = format!("{EXPORT} --sample-time 0.1");
    let run = folder.run(&format!("{line} --valid V=0.5..12"), 0);
    assert!(run.out.contains("inputs->V >= 0.5 && inputs->V <= 12.0") && run.err.is_empty());
    assert!(run.out.contains("only the starts in `init`: V in 4..6."), "{}", run.out);
    folder.refuses(&format!("{line} --valid V=2..12"), 2, "leaves out a part of its range");
    folder.refuses(&format!("{line} --valid W=0..12"), 2, "it reads `V`");
    folder.write("main.c", "int main(void) { return 0; }");
    folder.refuses(&format!("{line} -o main.c"), 1, "not one of hybc's exports");
    let model = folder.read("m.hyb");
    folder.write("m.hyb", &model.replace("init OFF", "init ON"));
    assert!(folder.run(&line, 0).err.contains("--fail-safe OFF"));
    assert!(folder.run(&format!("{line} --fail-safe ON"), 0).err.is_empty());
}
