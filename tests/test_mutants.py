"""`make mutants` is slow, so this only sees that its bugs still fit the code."""

import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_deliberate_bug_has_its_place_and_its_tests():
    mutants = runpy.run_path(str(ROOT / "scripts" / "mutants.py"))["read_mutants"]()
    assert len(mutants) >= 25
    for mutant in mutants:
        text = (ROOT / "src" / "hushmean" / mutant.file).read_text(encoding="utf-8")
        compile(mutant.applied_to(text), mutant.name, "exec")
        for test in mutant.tests:
            file, _, name = test.partition("::")
            assert name in (ROOT / "tests" / file).read_text(encoding="utf-8"), mutant.name
