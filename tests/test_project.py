"""The project's own rules: the layering, the public names, the help texts and the docs."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hushmean
from hushmean.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "hushmean"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_point_down_the_documented_layers():
    layers = re.findall(r"^\| `(\w+)/`", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    assert set(layers) == {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    for rank, layer in enumerate(layers):
        for path in (SOURCE / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("hushmean."):
                    assert node.module.split(".")[1] not in layers[:rank], path


def test_every_public_name_loads():
    for name in hushmean.__all__:
        assert getattr(hushmean, name).__name__ == name
    assert not hasattr(hushmean, "simulate")


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_every_help_has_an_example(cli, command):
    done = cli(*command, "--help")
    assert done.code == 0
    assert re.search(rf"Example:\s+hushmean {''.join(command)}", done.out)


def test_version_and_completion(cli, monkeypatch):
    assert cli("--version").out == f"hushmean {hushmean.__version__}\n"
    monkeypatch.setenv("_HUSHMEAN_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "hushmean average --mask")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert cli().out.split() == ["--mask-scale"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", filter(blocks, PAGES), ids=lambda page: page.name)
def test_the_commands_and_code_in_the_docs_run(page, tmp_path):
    """A page's Python blocks are one program and its shell blocks one script, in that order."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs" / "images").mkdir(parents=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, command in (("python", [sys.executable, "-c"]), ("sh", ["bash", "-ec"])):
        code = "\n".join(text for kind, text in blocks(page) if kind == language)
        done = subprocess.run(
            [*command, code],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr
