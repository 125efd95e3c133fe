"""The commands and code in the release's docs run against today's code."""

import pytest
from pages import ROOT, blocks, pages, run_page

PAGES = [
    "README.md",
    "docs/audit.md",
    "docs/compare.md",
    "docs/mpi.md",
    "docs/paper.md",
    "docs/protocols.md",
    "docs/statistics.md",
    "docs/usage.md",
    "docs/walkthrough.md",
]


def examples(root):
    files = (path for path in (root / "examples").iterdir() if path.is_file())
    return {path.name: path.read_bytes() for path in files if path.name != "README.md"}


def test_no_released_page_is_left_out(release):
    assert [release / name for name in PAGES] == list(filter(blocks, pages(release)))


@pytest.mark.parametrize("name", PAGES)
def test_a_released_page_runs(release, name, tmp_path):
    same_examples = examples(release).items() <= examples(ROOT).items()
    if same_examples and blocks(release / name) in map(blocks, pages(ROOT)):
        pytest.skip("tests/test_project.py runs the same blocks on the same examples")
    run_page(release / name, release / "examples", tmp_path)
