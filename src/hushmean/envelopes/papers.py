"""A survey's JSON files, read strictly and within limits. Every one of them is untrusted."""

import hashlib
import json
import os
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hushmean.errors import InputError
from hushmean.files.storage.text import read_bytes, shown
from hushmean.roster.documents import Section

VERSION = 1
LARGEST_FILE = 1 << 30  # a list or a certificate of 500 envelopes of 10,000 numbers
_LARGEST_TERMS = 64 << 20
_MOST_ITEMS = 1_000_000
_DEEPEST = 10

_EVIDENCE = {"bad_envelopes": list, "complaints": list}
# Each kind's keys: a message is bytes, and a list is one of messages.
_KEYS: dict[str, dict[str, type]] = {
    "call": {"terms": dict, "run": str, "call": bytes},
    "invitation": {"terms": dict, "run": str, "calls": list},
    "envelope": {"context": str, "envelope": bytes},
    "complaint": {"context": str, "complaint": bytes},
    "list": {"context": str, "envelopes": list, "opening": bytes, **_EVIDENCE},
    "opening": {"context": str, "list": str, "opening": bytes, **_EVIDENCE},
    "certificate": {"terms": dict, "run": str, "calls": list, "certificate": bytes, **_EVIDENCE},
}


@dataclass(frozen=True, eq=False, repr=False)
class Paper:
    """One file's contents, well formed but not yet verified. `source` is for messages."""

    kind: str
    fields: Mapping[str, Any]
    source: str = ""

    def __getitem__(self, key: str) -> Any:
        return self.fields[key]

    @property
    def digest(self) -> bytes:
        """The same for two copies of a file, whatever their line ends."""
        return hashlib.sha256(self.encode()).digest()

    def encode(self) -> bytes:
        whole = {"hushmean": self.kind, "version": VERSION, **self.fields}
        return json.dumps(whole, indent=1, default=lambda data: b64encode(data).decode()).encode()


def read_paper(path: str | os.PathLike[str], kind: str) -> Paper:
    data = read_bytes(path, _LARGEST_TERMS if kind == "invitation" else LARGEST_FILE)
    try:
        paper = parse(data, shown(path))
    except InputError as error:
        raise InputError(f"{shown(path)} is no {kind}: {error}") from None
    if paper.kind != kind:
        raise InputError(f"{shown(path)} is a survey's {paper.kind}, not its {kind}")
    return paper


def parse(data: bytes, source: str = "") -> Paper:
    if sum(map(data.count, (b",", b"[", b"{"))) > _MOST_ITEMS:
        raise InputError(f"it has more than {_MOST_ITEMS:,} entries")
    try:
        found = json.loads(data, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError("it is not whole JSON, and may have been cut short") from None
    _require_shallow(found := found if isinstance(found, dict) else {})
    top = Section(found)
    if not isinstance(kind := top.entries.pop("hushmean", None), str) or kind not in _KEYS:
        raise InputError("it is not a file of a survey")
    if (version := top.take("version", int)) != VERSION:
        raise InputError(f"this release reads such files of version {VERSION}, not {version}")
    fields: dict[str, Any] = {}
    for key, form in _KEYS[kind].items():
        if form is list:
            fields[key] = [_decoded(key, text) for text in top.each(key, str)]
        else:
            fields[key] = (
                _decoded(key, top.take(key, str)) if form is bytes else top.take(key, form)
            )
    top.close()
    return Paper(kind, fields, source)


def _require_shallow(found: Any) -> None:
    level = [found]
    for _ in range(_DEEPEST):
        parts = (each.values() if isinstance(each, dict) else each for each in level)
        level = [each for part in parts for each in part if isinstance(each, dict | list)]
    if level:
        raise InputError(f"it is nested more than {_DEEPEST} deep")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Parsers differ in which of two values they keep, so two programs could see two surveys."""
    if len(found := dict(pairs)) < len(pairs):
        raise InputError("it has a key twice")
    return found


def _decoded(key: str, text: str) -> bytes:
    try:
        data = b64decode(text, validate=True)
    except ValueError:
        data = None
    if data is None or b64encode(data).decode() != text:
        raise InputError(f"its {key} is damaged")
    return data
