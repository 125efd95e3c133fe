"""Frames, key derivation and the journal, against vectors written out by hand."""

import hashlib
import hmac
import re
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st

from hushmean.network.core.exchange.codec import pack, unpack
from hushmean.network.core.exchange.keyring import CipherDraws, Keyring
from hushmean.network.core.exchange.membership import ballot_tag
from hushmean.network.core.wire.frames import Decoder, encode
from hushmean.network.core.wire.messages import (
    Ballot,
    Cause,
    Data,
    Done,
    Hello,
    Keys,
    LinkState,
    Mark,
    Marked,
    Part,
    PeerError,
    Ping,
    Presence,
    Ready,
    Release,
    Roll,
    Shapes,
    Stop,
    Want,
)
from hushmean.roster.figures import Mixing
from hushmean.state.record import Acceptance, Attempt, Claim, Confirmation

PAGE = (Path(__file__).parents[4] / "docs" / "spec" / "wire-format.md").read_text(encoding="utf-8")
HELLO = Hello(b"\xaa" * 32, b"\xbb" * 32, b"\xcc" * 32, bytes(32), "r1", "value")
MESSAGES = {
    "hello": HELLO,
    "roll": Roll(0b111, ((0b111, 0b101),)),
    "mixing": Mixing.from_numbers(20, [-0.25, 0.25, 0.5]),
    "ready": Ready(1, b"\xdd" * 32),
    "data": Data(2, np.array([1.5], "<f8").tobytes()),
    "done": Done(),
    "stop": Stop(Cause.LOST, 2, 1),
    "ping": Ping(),
}


LATER = {
    "step-ready": Ready(0, b"\xdd" * 32, (5, 4), b"\xbb" * 32),
    "step-data": Data(1, b"*\0\0\0", (5, 4)),
    "step-done": Done(Attempt(5, 4, 0b111), leaving=True),
    "full-stop": Stop(Cause.FORGED, 2, 1, "a"),
    "keys": Keys(((2, b"\xee" * 96),)),
    "presence": Presence((LinkState(1, 9, 0b101, overdue=True),)),
    "shapes": Shapes(b'[["w",[2]]]'),
    "ballot": Ballot(
        number=7,
        promised=0b111,
        ready=0b110,
        overdue=0b010,
        carried=Acceptance(5, 4, Attempt(5, 4, 0b111)),
        first_step=2,
        former=(4, 0b111),
        members=0b110,
        step=5,
        accepted=0b100,
        decided=Attempt(4, 0, 0b111),
    ),
    "want": Want((5, 4), 3, rest=True),
    "part": Part((5, 4), 0, 1, b"\xbb" * 32, b"*\0\0\0"),
    "release": Release(5, ((1, 3, b"\xcc" * 16),)),
}


def vectors(heading):
    """The lines `name  hex` of the page's block under a heading; `aa×32` repeats a byte."""
    block = PAGE.split(f"### {heading}\n")[1].split("```")[1].removeprefix("text\n")
    block = re.sub(r"(\w\w)×(\d+)", lambda found: found[1] * int(found[2]), block)
    return {line.split()[0]: bytes.fromhex(line.split(None, 1)[1]) for line in block.splitlines()}


def greeted(version=1):
    decoder = Decoder(parties=3, numbers=1, version=version)
    assert list(decoder.feed(b"".join(encode(HELLO, 3)))) == [HELLO]
    return decoder


@pytest.mark.parametrize("name", MESSAGES)
def test_the_documented_frames(name):
    frame = vectors("Frames that must be read")[name]
    assert b"".join(encode(MESSAGES[name], 3)) == frame
    assert list(greeted().feed(frame)) == [MESSAGES[name]]


@pytest.mark.parametrize(("name", "frame"), vectors("Frames that must be refused").items())
def test_the_documented_refusals(name, frame):
    with pytest.raises(PeerError):
        list(greeted().feed(frame))


@pytest.mark.parametrize("name", LATER)
def test_the_documented_frames_of_version_2(name):
    frame = vectors("Version 2 frames that must be read")[name]
    assert b"".join(encode(LATER[name], 3)) == frame
    (read,) = greeted(2).feed(frame)
    assert read == LATER[name] and type(read) is type(LATER[name])
    with pytest.raises(PeerError, match="no known kind"):
        list(greeted(1).feed(frame))


@pytest.mark.parametrize("frame", vectors("Version 2 frames that must be refused").values())
def test_the_documented_refusals_of_version_2(frame):
    with pytest.raises(PeerError):
        list(greeted(2).feed(frame))


def test_the_documented_frames_of_version_3():
    found = vectors("Version 3 frames that must be read")
    claim = Claim(Attempt(5, 4, 0b111), b"\xdd" * 32)
    messages = Confirmation(claim, 0b010, b"\xee" * 64), Stop(Cause.SPLIT, 1, 1)
    marks = Marked(Mark.REVEALED, 4), Marked(Mark.OLDER, 2)
    for frame, message in zip(found.values(), [*messages, *marks], strict=True):
        assert b"".join(encode(message, 3)) == frame and list(greeted(3).feed(frame)) == [message]
        with pytest.raises(PeerError):
            list(greeted(2).feed(frame))


@settings(max_examples=600)
@given(st.sampled_from(list(LATER.values())), st.data())
def test_a_damaged_frame_of_version_2_is_read_or_refused(message, data):
    kind, body = (frame := b"".join(encode(message, 3)))[:1], frame[5:]
    start = data.draw(st.integers(0, len(body)))
    end = start + data.draw(st.sampled_from([0, 1, 1, 1, 2, 99]))
    body = body[:start] + data.draw(st.binary(max_size=2)) + body[end:]
    try:
        (read,) = greeted(2).feed(kind + len(body).to_bytes(4) + body)
    except PeerError:
        return
    assert list(greeted(2).feed(b"".join(encode(read, 3)))) == [read]


def test_a_connection_opens_with_hello():
    with pytest.raises(PeerError, match="Hello"):
        list(Decoder(3, 10**7).feed(b"\x05\x01\x00\x00\x00"))


@given(st.lists(st.sampled_from([*MESSAGES.values(), *LATER.values()])), st.integers(1, 200))
def test_frames_may_arrive_in_any_pieces(messages, size):
    stream, decoder = b"".join(b"".join(encode(m, 3)) for m in messages), greeted(2)
    pieces = (stream[at : at + size] for at in range(0, len(stream), size))
    assert [message for piece in pieces for message in decoder.feed(piece)] == messages


@settings(max_examples=600)
@given(st.integers(0, 9), st.binary(max_size=40), st.binary(max_size=10), st.integers(3, 20))
def test_any_frame_is_read_or_refused(kind, body, rest, parties):
    decoder = Decoder(parties, 2)
    opening, frame = b"".join(encode(HELLO, 3)), bytes([kind]) + len(body).to_bytes(4) + body
    try:
        messages = list(decoder.feed(opening + frame + rest))
    except PeerError:
        return
    assert b"".join(encode(messages[1], parties)) == frame


@settings(max_examples=300)
@given(st.integers(0, 150), st.integers(0, 255))
def test_a_damaged_hello_is_never_taken_for_the_original(at, byte):
    frame = bytearray(b"".join(encode(HELLO, 3)))
    frame[at] ^= byte or 1
    try:
        assert list(Decoder(3, 1).feed(frame)) != [HELLO]
    except PeerError:
        return


@given(st.integers(1, 8), st.lists(st.integers(0, 2**64 - 1), min_size=1))
def test_packed_words(width, numbers):
    numbers = [number % 256**width for number in numbers]
    packed = pack(np.array(numbers, np.uint64), width)
    assert packed == b"".join(number.to_bytes(width, "little") for number in numbers)
    assert unpack(packed, width).tolist() == numbers


def test_the_documented_secrets():
    def derive(key, *parts):
        return hmac.digest(key, b"".join(len(p).to_bytes(4) + p for p in parts), hashlib.sha256)

    known, context = vectors("Secrets"), b"\x03" * 32
    first, second = Keyring(b"\x01" * 32, context, 0), Keyring(b"\x02" * 32, context, 1)
    assert (
        first.offer(1) == known["z01"] == derive(first.seed, b"hushmean 1 offer", context, b"\0\1")
    )
    assert second.offer(0) == known["z10"]
    link = derive(known["z01"] + known["z10"], b"hushmean 1 link", context)
    assert first.link_key(1, known["z10"]) == link == known["link"]
    cipher = Cipher(algorithms.AES(derive(link, b"hushmean 1 mask")), modes.ECB())
    assert cipher.encryptor().update(bytes(16)) == known["mask"]
    cipher = Cipher(algorithms.AES(derive(first.seed, b"hushmean 1 noise", context)), modes.ECB())
    assert first.noise(2).words(0).astype("<u8").tobytes() == cipher.encryptor().update(bytes(16))
    for draws in (first.mask(1, link, 2), second.mask(0, second.link_key(0, known["z01"]), 2)):
        assert draws.words(0).astype("<u8").tobytes() == known["mask"]


def test_the_documented_secrets_of_partners():
    known, context = vectors("Secrets"), b"\x03" * 32
    first, second = Keyring(b"\x01" * 32, context, 0), Keyring(b"\x02" * 32, context, 1)
    assert first.partner_key(1, second.public_key) == known["partner"]
    assert second.partner_key(0, first.public_key) == known["partner"]
    first.mask(1, known["partner"], 0, *ballot_tag(4, 0b111)).fill(
        words := np.empty(4, "<u4"), 5, 1
    )
    assert words.tobytes() == known["step"]


def test_long_streams_are_the_ciphers_and_never_overlap():
    draws, count = CipherDraws(b"k" * 32, 20_001), 20_001
    blocks = b"".join((5 << 64 | at).to_bytes(16) for at in range(count // 2 + 1))
    expected = Cipher(algorithms.AES(b"k" * 32), modes.ECB()).encryptor().update(blocks)
    assert draws.words(5).astype("<u8").tobytes() == expected[: 8 * count]
    assert len(np.unique([draws.words(stream) for stream in range(4)])) == 4 * count
