"""Real TLS on loopback, with all parties in this process."""

import asyncio
import os
import socket
import ssl
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from network.parties import Proxy, dial, until

from hushmean.errors import InputError, UnfinishedError
from hushmean.network import driver
from hushmean.network.contribution import Layout
from hushmean.network.drafting import make_roster
from hushmean.network.join import join_blocking
from hushmean.network.journal import load
from hushmean.network.keys import keygen, read_key
from hushmean.network.tls import tls_context
from hushmean.network.wire import Data, Hello, encode
from hushmean.protocol.exact import Exact
from hushmean.protocol.paper import OPAC

THREE = {"a": 10.25, "b": 20.5, "c": 59.25}
BOTH = pytest.mark.parametrize("protocol", [OPAC(range=(0, 100)), Exact(range=(0, 100))])


def assert_means(results, mean):
    assert [getattr(result, "mean", result) for result in results] == pytest.approx(
        [mean] * len(results), abs=1e-7
    )


@BOTH
def test_mappings_of_arrays_keep_their_shapes_in_any_order(parties, protocol):
    rng = np.random.default_rng(0)
    values = {n: {"w": rng.uniform(0, 9, (200, 300)), "b": {"x": rng.random()}} for n in "abcd"}
    values["c"] = dict(reversed(values["c"].items()))
    results = parties.agree("abcd", protocol=protocol).run(values)
    for name, result in zip(values, results, strict=True):
        assert list(result.mean) == list(values[name]) and result.members == list("abcd")
        assert np.abs(result.mean["w"] - sum(v["w"] for v in values.values()) / 4).max() < 1e-7
        assert result.mean["b"]["x"] == pytest.approx(
            sum(v["b"]["x"] for v in values.values()) / 4, abs=1e-7
        )
    assert "60,001 numbers" in repr(results[0]) and "w[0]" in results[0]._repr_html_()


def test_one_number_may_come_in_any_form(parties):
    assert_means(
        parties.agree().run({"a": b"10.25\r\n", "b": np.array([20.5]), "c": 59.25})[::2], 30
    )


def test_exact_is_identical_everywhere_and_notes_rounding(parties):
    results = parties.agree(protocol=Exact(range=(0, 1), decimals=1)).run(
        {"a": 0.1, "b": 0.2, "c": 0.33}
    )
    assert [result.to_dict()["mean"] for result in results] == [{"value": 0.2}] * 3
    assert "rounded 1 value to 1 decimals" in parties.notes["c"]


@BOTH
def test_statistics_are_those_of_the_pooled_table(parties, protocol):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (30, 2)), columns=["x", "y"])
    stats = ["count", "variance", "regression"]
    parties.agree(protocol=protocol, columns=["x"], target="y", stats=stats, max_rows=25)
    for result in parties.run({"a": table[:9], "b": table[9:][["y", "x"]], "c": table[:0]}):
        found = result.to_dict()
        assert found["count"]["x"] == 30 and "the number of rows" in found["totals_learned"]
        assert found["variance"] == pytest.approx(table.var().to_dict(), rel=1e-6)
        assert found["regression"]["x"] == pytest.approx(np.polyfit(table.x, table.y, 1)[0], 1e-6)


@pytest.mark.parametrize("odd", [np.zeros((3, 2)), {"other": np.zeros((2, 3))}, 1.0])
def test_shapes_that_differ_are_refused_at_every_party(parties, odd):
    errors = parties.agree().run({"a": np.zeros((2, 3)), "b": np.zeros((2, 3)), "c": odd})
    assert all(isinstance(e, InputError) and "shapes or columns differ" in str(e) for e in errors)
    assert any("of shape (2, 3)" in str(error) for error in errors)


def test_repeated_blocking_joins_also_inside_a_running_loop(parties):
    roster = parties.agree().roster

    def train(name):
        def step(at):
            return join_blocking(roster, parties.keys[name], THREE[name] + at, run=f"step {at}")

        async def notebook_cell(at):
            return step(at)

        return [asyncio.run(notebook_cell(at)) if at % 2 else step(at) for at in range(6)]

    with ThreadPoolExecutor(3) as pool:
        for results in pool.map(train, THREE):
            assert [result.mean for result in results] == pytest.approx(list(range(30, 36)))


def test_a_finished_run_keeps_its_result_and_no_secret(parties):
    first = parties.agree().run(THREE)[0]
    (journal,) = parties.journals("a")
    record = load(journal.read_bytes())
    assert stat.S_IMODE(journal.stat().st_mode) == 0o600
    assert (record.seed, record.offers, len(record.checkpoint.arrays)) == (b"", {}, 1)
    assert parties.run({"a": THREE["a"]})[0].mean == first.mean  # alone, so with no traffic
    assert "different values" in str(parties.run({"a": 11.0})[0])


def test_a_party_says_whom_it_waits_for_and_may_come_back(parties):
    errors = parties.agree().run({"a": 10.25, "b": 20.5}, timeout=2.2)
    assert all(isinstance(e, UnfinishedError) and "waiting for c" in str(e) for e in errors)
    assert any(note.startswith("waiting for c") for note in parties.notes["a"])
    assert isinstance(parties.run({"a": 11.0})[0], InputError)
    assert_means(parties.run(THREE), 30)


def test_a_quorum_leaves_the_absent_out(parties):
    results = parties.agree("abcd", quorum=3).run(THREE, timeout=1.5)
    assert_means(results, 30)
    assert (results[0].members, results[0].absent) == (["a", "b", "c"], ["d"])


def test_too_few_fixed_rounds_are_flagged(parties):
    result = parties.agree(protocol=OPAC(range=(0, 100), rounds=1)).run(THREE)[0]
    assert not result.converged and "too few rounds" in parties.notes["a"][-1]


@pytest.mark.parametrize("what", ["roster", "run id"])
def test_a_mismatch_says_so_at_both_ends(parties, what):
    parties.agree()
    other = {"run": "2"}
    if what == "roster":
        other = {"roster": make_roster(parties.keys.values(), protocol=OPAC(range=(0, 99)))}

    async def main():
        joins = parties.join("a", 1, timeout=2), parties.join("b", 1, timeout=2, **other)
        return await asyncio.gather(*joins, return_exceptions=True)

    assert all(f"{what} mismatch" in str(error) for error in asyncio.run(main()))


def test_mistakes_are_found_before_anything_is_sent(parties):
    parties.agree(length=2)
    parties.enrol("z")
    for name, values, options, message in [
        ("a", [1, 123.456], {}, "outside the range"),
        ("a", [1, 2, 3], {}, "asks for 2 numbers"),
        ("a", [1, np.nan], {}, "NaN"),
        ("z", [1, 2], {}, "not in the roster"),
        ("a", [1, 2], {"run": ""}, "run id"),
        ("a", [1, 2], {"timeout": -1}, "timeout"),
        ("a", [1, 2], {"state": parties.path}, "--state"),
    ]:
        (error,) = parties.run({name: values}, **options)
        assert isinstance(error, InputError) and message in str(error) and "123" not in str(error)
    with socket.create_server(("127.0.0.1", parties.ports["a"])):
        assert "already in use" in str(parties.run({"a": [1, 2]})[0])
    assert not parties.journals("a")


def test_two_nodes_cannot_share_a_journal(parties):
    async def main():
        first = asyncio.create_task(parties.agree().join("a", 1))
        await until(lambda: parties.journals("a"))
        with pytest.raises(InputError, match="another node"):
            await parties.join("a", 1, listen=f"127.0.0.1:{parties.reserve_port()}")
        first.cancel()

    asyncio.run(main())


def test_links_that_a_proxy_keeps_cutting_resume(parties):
    proxy = Proxy(parties.agree("abcde", "ring"), cut_after=20_000)
    values = {name: np.full(200, at * 10.0) for at, name in enumerate("abcde")}

    async def main():
        async with proxy.serving():
            joins = (
                parties.join(n, v, listen=proxy.listen[n], timeout=8) for n, v in values.items()
            )
            return await asyncio.gather(*joins)

    assert all(np.abs(result.mean - 20).max() < 1e-7 for result in asyncio.run(main()))
    assert proxy.cuts >= 5


async def reply_to(port, data, context=None):
    """All that a node says before it hangs up, which it must do soon."""
    heard = b""
    with suppress(ConnectionError, ssl.SSLError):
        reader, writer = await dial(port, ssl=context, server_hostname="" if context else None)
        try:
            writer.write(data)
            async with asyncio.timeout(3):
                while chunk := await reader.read(4096):
                    heard += chunk
        finally:
            writer.transport.abort()
    return heard


def test_strangers_are_refused_and_the_run_goes_on(parties, caplog):
    roster, port = parties.agree("abcd", "ring").roster, parties.ports["a"]
    cards = roster.terms.cards
    keys = parties.keys | {"impostor": keygen("b", "localhost:1", dir=parties.folder / "other")}
    hello = Hello(roster.digest, Layout.of([("value", ())]).digest, bytes(32), bytes(32), "1", "")

    def context(name):
        return tls_context(read_key(keys[name].key), cards, server=False)

    def frames(*messages):
        return b"".join(piece for message in messages for piece in encode(message, 4))

    anonymous = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anonymous.check_hostname, anonymous.verify_mode = False, ssl.CERT_NONE
    outdated = context("b")
    outdated.minimum_version = outdated.maximum_version = ssl.TLSVersion.TLSv1_2

    async def main():
        first = asyncio.create_task(parties.join("a", 10))
        for junk in (b"GET / HTTP/1.1\r\n\r\n", frames(hello), bytes(10**5)):
            assert b"hushmean" not in await reply_to(port, junk)
        for refused in (anonymous, outdated, context("impostor"), context("c")):
            assert await reply_to(port, frames(hello), refused) == b""
        for bad in (
            b"\x63garbage",
            frames(hello) + b"\x05\xff\xff\xff\xff",
            frames(hello, Data(0, np.array([np.nan]).tobytes())),
            frames(replace(hello, run="0"), Data(0, bytes(8))),
        ):
            assert b"hushmean" in await reply_to(port, bad, context("b"))
        idle = [await dial(port) for _ in range(200)]
        most = driver.SPARE_HANDSHAKES + 2
        await until(lambda: sum(not reader.at_eof() for reader, _ in idle) <= most, 3)
        rest = await parties.gather({"b": 20, "c": 30, "d": 40})
        for _, writer in idle:
            writer.close()
        return [await first, *rest]

    assert_means(asyncio.run(main()), 25)
    assert sum("refused a caller" in note for note in parties.notes["a"]) == 1
    assert not caplog.records


def test_an_idle_caller_is_dropped_and_no_session_can_resume(parties, monkeypatch):
    monkeypatch.setattr(driver, "HANDSHAKE_SECONDS", 0.5)
    cards, port = parties.agree().roster.terms.cards, parties.ports["a"]
    context = tls_context(read_key(parties.keys["b"].key), cards, server=False)

    async def main():
        node = asyncio.create_task(parties.join("a", 1))
        assert await reply_to(port, b"") == b""
        reader, writer = await dial(port, ssl=context, server_hostname="")
        await reader.read(1)
        tls = writer.get_extra_info("ssl_object")
        assert tls.version() == "TLSv1.3" and not tls.session.has_ticket
        await asyncio.wait_for(reader.read(), 3)
        writer.close()
        node.cancel()

    asyncio.run(main())


def test_a_full_disk_stops_a_party_before_it_sends(parties, monkeypatch):
    def full(_):
        raise OSError(28, os.strerror(28))

    parties.agree()
    monkeypatch.setattr(os, "fsync", full)
    assert all("No space left" in str(error) for error in parties.run(THREE))
