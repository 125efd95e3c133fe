import re

import pytest

from hushmean.cli.app import COMMANDS


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_shows_no_python_types(cli, command):
    done = cli(*command, "--help")
    assert done.code == 0 and re.search(r"--help +Show this", done.out)
    # Typer 0.27 and 0.28 put <path> or <str> beside an argument, where older ones put PATH or TEXT.
    assert not re.findall(r"<(?!path>|str>)\w\S*|\bBOOL\w*|list\[", done.out)


def test_the_budget_s_help_gives_its_limit_on_delta(cli):
    words = " ".join(re.findall(r"[\w.]+", cli("node", "--help").out))
    assert "its total δ past 0.001." in words
