"""The folder that holds a survey's files, which are known by their contents alone."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path

from hushmean.envelopes.crypto.encoding import Cheating, Damage
from hushmean.envelopes.crypto.invitation import Signed, check_call
from hushmean.envelopes.papers import LARGEST_FILE, Paper, parse
from hushmean.envelopes.run import Invited, Run
from hushmean.errors import InputError, listing, printable
from hushmean.files.storage.atomic import atomic_write, make_folder
from hushmean.files.storage.text import read_bytes, shown
from hushmean.messages import doubt
from hushmean.types import Note

INVITATION = "invitation.json"
MOST_FILES = 20_000
_START = 4096
# A brace, after any byte order mark and white space, in UTF-8 or UTF-16.
_JSON_OBJECT = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*\{")


class Folder:
    """`wrote` lists the files that `put` has written."""

    def __init__(self, path: str | os.PathLike[str], note: Note, make: bool = False) -> None:
        self.path, self.note = Path(path).expanduser(), note
        self.papers: list[Paper] = []
        self.wrote: list[Path] = []
        self._noted: set[str] = set()
        self._named: dict[str, Paper] = {}  # by file name, with the files that repeat another
        try:
            if make:
                make_folder(self.path)
            paths = sorted(islice(self.path.iterdir(), MOST_FILES + 1))
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", None) or "not a valid path"
            raise InputError(f"cannot use the folder {shown(path)}: {why}") from None
        if len(paths) > MOST_FILES:
            raise InputError(f"{shown(path)} has more than {MOST_FILES:,} files: use a new folder")
        self._read([path for path in paths if path.is_file()])

    def _read(self, paths: list[Path]) -> None:
        seen: dict[bytes, str] = {}
        others = []
        for path in paths:
            name = printable(path.name)
            try:
                with path.open("rb") as file:
                    start = file.read(_START)
                if _JSON_OBJECT.match(start):
                    paper = parse(read_bytes(path, LARGEST_FILE), name)
                    self._named[path.name] = paper
                    if (first := seen.setdefault(paper.digest, name)) == name:
                        self.papers.append(paper)
                    else:
                        self.pass_over(name, f"it repeats {first}")
                elif b"PRIVATE KEY-----" in start:
                    text = f"{name} is a secret key, and lies among files that are to be shared"
                    self.note(doubt("key in folder", text, "Keep it out of whatever you share"))
                else:
                    others.append(path.name)
            except OSError as error:
                self.pass_over(name, f"it cannot be read: {error.strerror}")
            except InputError as error:
                self.pass_over(name, str(error))
        if others:
            self.note(f"passed over what is no file of a survey: {listing(others)}")

    def pass_over(self, source: str, why: str) -> None:
        if source not in self._noted:
            self._noted.add(source)
            self.note(f"passed over {source}: {why}")

    @contextmanager
    def passing_over(self, paper: Paper, run: Run) -> Iterator[None]:
        """If the block finds a fault in this file, note it and go on without the file."""
        try:
            yield
        except (Damage, Cheating) as fault:
            self.pass_over(paper.source, run.blame(fault))

    def of(self, owner: Run | Invited, *kinds: str) -> Iterator[Paper]:
        """The papers of these kinds that say that they belong to this run."""
        for paper in [paper for paper in self.papers if paper.kind in kinds]:
            if _belongs(paper, owner):
                yield paper
            else:
                self.pass_over(paper.source, "it belongs to another survey or run")

    def calls(self, run: Run) -> dict[int, list[Signed]]:
        """Each keeper's sound calls. A keeper with two calls has lost its first seed."""
        found: dict[int, dict[bytes, Signed]] = {}
        for paper in self.of(run, "call", "invitation"):
            for data in _calls_in(paper):
                with self.passing_over(paper, run):
                    check_call(run.survey, call := Signed.decode(data))
                    found.setdefault(call.signer, {})[call.payload] = call
        return {keeper: list(own.values()) for keeper, own in found.items()}

    def invitations(self, run: Run, *kinds: str) -> dict[str, Invited]:
        """The sound invitations in papers of these kinds, by their context."""
        found = {}
        for paper in self.of(run, *kinds or ("invitation", "certificate")):
            with self.passing_over(paper, run):
                invited = run.invited(paper["calls"])
                found[invited.context] = invited
        return found

    def find_run(self, fingerprint: str | None = None) -> Run:
        """The run that the folder is for. Among several, invitation.json decides."""
        refusal = InputError(
            f"{shown(self.path)} holds no file of a survey yet. Each keeper must first run "
            "`hushmean keep` with the roster and this folder"
        )
        for kinds in (("invitation",), ("certificate",), ("call",)):
            found: dict[tuple[bytes, str], Run] = {}
            for paper in (paper for paper in self.papers if paper.kind in kinds):
                try:
                    run = Run.of(paper)
                    if fingerprint is not None:
                        run.roster.require_fingerprint(fingerprint)
                    _require_signed(paper, run)
                except InputError as error:
                    refusal = error
                    continue
                if paper.source == INVITATION:
                    return run
                found[run.roster.digest, run.id] = run
            if len(found) > 1:
                raise InputError(
                    f"{shown(self.path)} holds the files of {len(found):,} surveys or runs. Name "
                    f"the right invitation {INVITATION}, or move the other files away"
                )
            for run in found.values():
                return run
        raise refusal

    def put(
        self, name: str, paper: Paper, replaces: Callable[[Paper], bool] = lambda old: False
    ) -> Path:
        """Write under `name`, or with a number if that would overwrite some other file."""
        stem = re.sub(r'[/\\:*?"<>|]|^[.-]', "_", name.removesuffix(".json"))
        data = paper.encode() + b"\n"
        for number in count(1):
            name = f"{stem}.json" if number == 1 else f"{stem}-{number}.json"
            if not os.path.lexists(path := self.path / name) or _is_start_of(data, path):
                break
            if (old := self._named.get(name)) and old.kind == paper.kind and replaces(old):
                break
        with atomic_write(path) as file:
            file.write(data)
        self.papers = [each for each in self.papers if each is not self._named.get(name)]
        self._named[name] = Paper(paper.kind, paper.fields, printable(name))
        self.papers.append(self._named[name])
        self.wrote.append(path)
        return path


def _require_signed(paper: Paper, run: Run) -> None:
    """Check the keepers' calls, so that damaged terms are not taken for another survey's."""
    with run.checking(paper):
        for data in _calls_in(paper):
            check_call(run.survey, Signed.decode(data))


def _calls_in(paper: Paper) -> list[bytes]:
    return [paper["call"]] if paper.kind == "call" else list(paper["calls"])


def _is_start_of(data: bytes, path: Path) -> bool:
    """Whether the file is a copy of `data`, which may have been cut short."""
    with suppress(OSError, InputError):
        return path.is_file() and data.startswith(read_bytes(path, len(data)))
    return False


def _belongs(paper: Paper, owner: Run | Invited) -> bool:
    if "context" in paper.fields:
        return isinstance(owner, Invited) and paper["context"] == owner.context
    return (owner if isinstance(owner, Run) else owner.run).has(paper)
