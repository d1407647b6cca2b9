"""Reports in headless Chromium: complete, offline, and with no label cut off or overlapping."""

import json
import os
import re
import shutil
import subprocess

import pytest
from support import LOGIC, ROOT, files, hybc

BROWSER = os.environ.get("CHROMIUM") or shutil.which("chromium") or "chromium-browser"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Added to a copy of the page, in place of the policy that forbids all scripts.
PROBE = """<script>
const faults = [], figures = [...document.querySelectorAll("svg")];
for (const svg of figures) {
  const outer = svg.getBoundingClientRect();
  const labels = [...svg.querySelectorAll("text")].map(t => [t.textContent, t.getBoundingClientRect()]);
  labels.forEach(([text, a], index) => {
    if (a.left < outer.left || a.right > outer.right || a.bottom > outer.bottom) faults.push(text);
    for (const [other, b] of labels.slice(0, index))
      if (a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom)
        faults.push(text + " / " + other);
  });
}
if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
const headings = [...document.querySelectorAll("h2")].map(h => h.textContent);
const fetched = document.querySelectorAll("[src], [href]").length;
document.title = JSON.stringify({faults, figures: figures.length, headings, fetched});
</script>"""


def inspect(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert len(page.encode()) < 2_000_000 and "NaN" not in page
    probed = folder / "probed.html"
    probed.write_text(re.sub("<meta http-equiv[^>]*>", "", page) + PROBE, encoding="utf-8")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS, *as_root, f"--user-data-dir={folder}/profile", "--dump-dom"]
    dom = subprocess.run([*command, probed.as_uri()], capture_output=True, text=True, check=True)
    found = json.loads(re.search("<title>(.*?)</title>", dom.stdout)[1])
    assert found["faults"] == [] and found["fetched"] == 0
    return found


@pytest.mark.parametrize("example", sorted(set(LOGIC) - {"buck_boost"}))
def test_the_report_on_an_example(tmp_path, example):
    report = ["--samples", 2, "--report", tmp_path / "report.html"]
    hybc("eval", *files(tmp_path, example), *report, code=(0, 3))
    found = inspect(tmp_path)
    assert found["figures"] >= 3
    assert {"Modes and switches", "Validation", "To reproduce"} <= set(found["headings"])


def test_the_report_on_a_sweep(tmp_path):
    grid = ["--vary", "comfort=1..10:3", "--vary", "target=19,21"]
    hybc("sweep", ROOT / "examples/thermostat.hyb", *grid, "--report", tmp_path / "report.html")
    assert {"Cost", "Trade-off", "Points"} <= set(inspect(tmp_path)["headings"])
