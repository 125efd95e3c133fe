"""A program written against the release finds every name, argument, flag and key that it uses."""

import json

import pytest
from released.interface import json_keys, parameters, results
from released.runs import STORED

import hushmean as hm

PINNED = json.loads((STORED / "interface.json").read_text())


def assert_takes_the_same_calls(function, then):
    now = parameters(function)
    assert now["positional"][: len(then["positional"])] == then["positional"], function
    assert set(then["keyword"]) <= set(now["keyword"]), function
    assert set(now["required"]) <= set(then["required"]), function


def test_the_public_names_and_their_base_classes_remain():
    assert set(PINNED["names"]) <= set(hm.__all__)
    for name, bases in PINNED["names"].items():
        assert all(issubclass(getattr(hm, name), getattr(hm, base)) for base in bases), name


@pytest.mark.parametrize("name", PINNED["parameters"])
def test_a_public_name_takes_the_same_calls(name):
    assert_takes_the_same_calls(getattr(hm, name), PINNED["parameters"][name])


def test_results_keep_their_attributes_and_methods(parties):
    found = results(parties)
    for label, attributes in PINNED["attributes"].items():
        assert not [name for name in attributes if not hasattr(found[label], name)], label
        for name, method in attributes.items():
            if method:
                assert_takes_the_same_calls(getattr(found[label], name), method)


@pytest.mark.parametrize("command", PINNED["flags"], ids=lambda command: command or "hushmean")
def test_a_command_keeps_its_flags(cli, command):
    """The parser names the first flag that it does not know. A known one takes up to two words."""
    for flag in PINNED["flags"][command]:
        done = cli(*command.split(), flag, *["--nonesuch"] * 3)
        assert done.code == 2 and "nonesuch" in done.err, flag


@pytest.mark.parametrize("line", PINNED["json"])
def test_a_command_keeps_its_json_keys(parties, monkeypatch, line):
    monkeypatch.chdir(parties.folder)
    assert not set(PINNED["json"][line]) - json_keys(parties, line)
