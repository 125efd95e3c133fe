"""Print pip constraints that hold every direct dependency at the floor in pyproject.toml."""

import re
import tomllib
from itertools import chain
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def pinned(requirement: str) -> str:
    parts = re.fullmatch(r"([\w.-]+)[>=]=([\d.]+)(?:,[^;]+)?(;.*)?", requirement)
    if parts is None:
        raise SystemExit(f"{PYPROJECT.name}: write {requirement!r} as NAME>=FLOOR")
    name, floor, marker = parts.groups("")
    return f"{name}=={floor}{marker}"


def main() -> None:
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
        if not requirement.startswith(f"{project['name']}["):
            print(pinned(requirement))


if __name__ == "__main__":
    main()
