"""Graphviz draws the exported automaton."""

import subprocess
from xml.etree import ElementTree

import pytest
from support import LOGIC, ROOT, files, hybc

SVG = "{http://www.w3.org/2000/svg}"


def drawn_text(*arguments):
    graph = hybc("export", "dot", *arguments)
    done = subprocess.run(["dot", "-Tsvg"], input=graph, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return " ".join(text.text for text in ElementTree.fromstring(done.stdout).iter(f"{SVG}text"))


@pytest.mark.parametrize("example", LOGIC)
def test_shows_every_guard(tmp_path, example):
    text = drawn_text(*files(tmp_path, example))
    assert "when" in text
    for line in LOGIC[example].strip().splitlines():
        _, source, _, target, guard = line.split(maxsplit=4)
        assert source in text and target in text and guard in text


def test_a_file_name_is_only_text(tmp_path):
    model = tmp_path / 'say "hi" \\ <b>&.hyb'
    model.write_text((ROOT / "examples/violin.hyb").read_text().replace("model violin", ""))
    assert "STICK" in drawn_text(model)
