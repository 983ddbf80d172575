"""The docs' examples run as they are written, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sooner.harness import demo
from sooner.harness.experiments.site_rig import free_address

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]


def run_blocks(page, language, command, folder):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    shutil.copytree(Path(demo.__file__).parent, folder / "sooner-demo/input")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*command, "\n".join(blocks)], cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("page", "said"), [("docs/first-book.md", "nobody is worse off"), ("docs/first-experiment.md", "mpaex.propose")]
)
def test_a_walk_through_runs(page, said, tmp_path):
    assert said in run_blocks(page, "sh", ["sh", "-ec"], tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="a live site needs Linux")
def test_the_operators_walk_through_runs(tmp_path):
    hospital = shutil.copytree(ROOT / "examples/hospital", tmp_path / "examples/hospital") / "hospital.toml"
    hospital.write_text(hospital.read_text().replace("tcp://127.0.0.1:5570", free_address()))
    stop_on_failure = ["sh", "-ec", 'trap "kill \\$! 2>/dev/null || true" EXIT; eval "$0"']
    after_the_restore = run_blocks("docs/operating.md", "sh", stop_on_failure, tmp_path).splitlines()[-2:]
    assert any(" ben " in line for line in after_the_restore), after_the_restore


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_example_runs(page, tmp_path):
    run_blocks(page, "python", [sys.executable, "-c"], tmp_path)
    assert (tmp_path / "result/report.html").exists()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_page_and_a_heading():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert broken == []


def test_every_command_and_flag_that_is_shown_exists():
    import typer.main

    from sooner.cli.main import build_app

    app, unknown, seen = typer.main.get_command(build_app()), [], 0
    for page in PAGES:
        for line in re.findall(r"^(?: {4})?sooner ([a-z]+ [^#\n]*)", page.read_text(), re.MULTILINE):
            words, command = line.split(), app
            if words[0] in ("gets", "reads"):
                continue  # a sentence that begins with the project's name
            while words and words[0].split("|")[0] in getattr(command, "commands", ()):
                command = command.commands[words.pop(0).split("|")[0]]
            flags = {name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts)}
            if command is app or not set(re.findall(r"(?<![\w-])--[a-z-]+", line)) <= {*flags, "--help"}:
                unknown.append(f"{page.name}: sooner {line}")
            seen += 1
    assert unknown == [] and seen > 50
