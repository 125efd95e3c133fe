import re

import pytest

from hushmean.cli.app import COMMANDS


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_shows_no_python_types(cli, command):
    done = cli(*command, "--help")
    assert done.code == 0 and re.search(r"--help +Show this", done.out)
    assert not re.findall(r"<\w\S*|\bBOOL\w*|list\[", done.out)
