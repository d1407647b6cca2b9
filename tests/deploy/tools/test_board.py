"""The controller where numbers have 32 bits: on a simulated ATmega328P, and with `--float`."""

import re
import subprocess

import pytest
from support import LOGIC, PARTS_LOGIC, ROOT, STRICT, files, hybc, hybc_json, simulated

BLINKER = "mode A {}\nmode B {}\nswitch A <-> B\ninit A {}\n"
BLINKS = "switch A -> B when dwell >= 0.05\nswitch B -> A when dwell >= 0.1"
CLOCKED = BLINKER + "clock t period "
TIMES = {
    "dwell": (BLINKER, BLINKS, 0.01),
    "strict": (BLINKER, "switch A -> B when dwell > 0.07\nswitch B -> A when dwell > 0.035", 0.01),
    "table": (
        CLOCKED + "2.4",
        "switch A -> B when dwell >= steps(t, 0: 0.3, 1.1: 0.07)\nswitch B -> A when dwell >= 0.1",
        0.01,
    ),
    "mod": (
        CLOCKED + "6",
        "switch A -> B when mod(t + 0.1, 0.6) < 0.2\nswitch B -> A when mod(t + 0.1, 0.6) >= 0.3",
        0.01,
    ),
    "strict expressions": (
        CLOCKED + "6",
        "switch A -> B when mod(t - 0.75, 1.5) > 0.5\nswitch B -> A when dwell > steps(t, 0: 0.5, 3: 1)",
        0.25,
    ),
    "equality": (BLINKER, BLINKS.replace(">=", "=="), 0.01),
    "period between ticks": (
        CLOCKED + "4",
        "switch A -> B when t < 1\nswitch B -> A when t >= 3",
        0.07,
    ),
}
AVR = ["avr-gcc", "-mmcu=atmega328p", "-std=c99", *STRICT, "-Os"]
# Prints the tick of each switch.
PROGRAM = """
#include "logic.c"
#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/sleep.h>
static void put(char c) { UCSR0B = 1 << TXEN0; while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = (uint8_t)c; }
#else
#include <stdio.h>
#define put putchar
#endif
static void say(long n) { if (n > 9) say(n / 10); put((char)('0' + n % 10)); }
int main(void) {
    plant_state state;
    plant_mode mode = plant_mode_A;
    long tick;
    plant_init(&state, mode);
    BEFORE;
    for (tick = 0; tick < TICKS; tick++) {
        if (plant_step(&state, 0, DT) != mode) { mode = state.mode; put('<'); say(tick); put('>'); put('\\n'); }
    }
    FINISH
    return 0;
}
"""


def switch_ticks(folder, board, dt, ticks, before="(void)0"):
    end = "put('\\n'); cli(); sleep_enable(); sleep_cpu();" if board else ""
    source = PROGRAM.replace("BEFORE", before).replace("FINISH", end)
    (folder / "main.c").write_text(source.replace("TICKS", str(ticks)).replace("DT", f"{dt}f"))
    compiler = AVR if board else ["cc", "-std=c99", *STRICT, "-Wdouble-promotion"]
    subprocess.run([*compiler, "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
    run = ["simavr", "-m", "atmega328p", "-f", "16000000", "main"] if board else ["./main"]
    done = subprocess.run(run, cwd=folder, capture_output=True, text=True, timeout=300, check=True)
    return [int(tick) for tick in re.findall(r"<(\d+)>", done.stdout + done.stderr)]


def export(folder, arguments, *flags):
    hybc("export", "c", *arguments, *flags, "-o", folder / "logic.c", code=(0, 3))


@pytest.mark.parametrize("board", [True, False])
@pytest.mark.parametrize("case", TIMES)
def test_switches_at_the_ticks_of_the_simulation(tmp_path, case, board):
    model, logic, dt = TIMES[case]
    arguments = files(tmp_path, model, logic)
    export(tmp_path, arguments, "--sample-time", dt, *([] if board else ["--float"]))
    expected = [round(it[0] / dt) for it in simulated(arguments, 1999.5 * dt, "--sample-time", dt)]
    assert len(expected) > 20 and switch_ticks(tmp_path, board, dt, 2000) == expected


def test_short_times_are_right_even_with_no_sample_time(tmp_path):
    export(tmp_path, files(tmp_path, BLINKER, BLINKS))
    assert switch_ticks(tmp_path, True, 0.01, 40) == [5, 15, 20, 30, 35]


@pytest.mark.parametrize("board", [True, False])
def test_a_weekly_clock_is_exact_after_more_than_a_year(tmp_path, board):
    """A week has more ticks than a float can count. The board skips ahead; the host takes each step."""
    dt, week, uptime = (0.01, 60_480_000, 2**32) if board else (0.25, 2_419_200, 2**27)
    opens = uptime % week + 37
    logic = f"switch A -> B when t >= {opens * dt:.2f}\nswitch B -> A when dwell >= {11 * dt:.2f}"
    logic = logic.replace("\n", f" and t < {(opens + 5) * dt:.2f}\n")
    arguments = files(tmp_path, CLOCKED + "604800", logic)
    export(tmp_path, arguments, "--sample-time", dt, *([] if board else ["--float"]))
    before = f"for (tick = 0; tick < {uptime}; tick++) plant_step(&state, 0, {dt}f)"
    if board:
        before = f"plant_step(&state, 0, {uptime}.0f * {dt}f)"
    assert switch_ticks(tmp_path, board, dt, 100, before) == [37, 48]


@pytest.mark.parametrize("example", [*LOGIC, *PARTS_LOGIC])
def test_every_example_compiles_cleanly(tmp_path, example):
    arguments = files(tmp_path, example, PARTS_LOGIC.get(example))
    export(tmp_path, arguments, "--float", *["--by-plant", "STICK,SLIP"] * (example == "violin"))
    assert "double" not in (tmp_path / "logic.c").read_text()
    for compiler in (AVR, ["cc", "-std=c99", *STRICT, "-Wdouble-promotion"]):
        subprocess.run([*compiler, "-c", "logic.c"], cwd=tmp_path, check=True)


def test_the_manual_gives_the_memory_that_the_sketch_takes(tmp_path):
    """The Arduino sketch of the manual, with stand-ins for the few calls that it makes."""
    manual = (ROOT / "docs/boards.md").read_text()
    sketch = re.search(r"```cpp\n(.*?)```", manual, re.DOTALL)[1]
    logic = hybc_json("synth", ROOT / "examples/thermostat.hyb")["logic"]
    export(
        tmp_path, files(tmp_path, "thermostat", logic), "--sample-time", 0.1, "--fail-safe", "OFF"
    )
    (tmp_path / "logic.c").rename(tmp_path / "logic.h")
    stand_ins = """
        #include <avr/io.h>
        enum { OUTPUT, A0 };
        static unsigned long millis() { return TCNT1; }
        static void pinMode(int, int) {}
        static void digitalWrite(int pin, bool is_high) { PORTB = uint8_t(pin + is_high); }
        static float read_celsius(int) { return ADC; }
    """
    main = "int main() { setup(); for (;;) loop(); }"
    (tmp_path / "sketch.cpp").write_text(stand_ins + sketch + main)
    build = ["avr-g++", "-mmcu=atmega328p", "-std=gnu++11", "-Wall", "-Wextra", "-Werror", "-Os"]
    subprocess.run([*build, "sketch.cpp", "-o", "sketch", "-lm"], cwd=tmp_path, check=True)
    sizes = subprocess.check_output(["avr-size", "sketch"], cwd=tmp_path, text=True).split()[6:9]
    text, data, bss = map(int, sizes)
    stated = re.search(r"([\d.]+) kB of flash and (\d+) bytes of RAM", manual)
    assert (text + data, data + bss) == pytest.approx(
        (1000 * float(stated[1]), int(stated[2])), rel=0.1
    )
