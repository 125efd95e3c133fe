"""The release called `note` in the caller's thread, so programs touch their own objects there."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

import hushmean as hm


def join_alone(blocking, parties, note):
    (values := parties.folder / "a.csv").write_text("x\n1\n")
    arguments = parties.agree().path, parties.keys["a"], values
    if blocking:
        return hm.join_blocking(*arguments, run="1", timeout=30, note=note)
    return asyncio.run(hm.join(*arguments, run="1", timeout=30, note=note))


class ImpatientError(Exception):
    pass


@pytest.mark.filterwarnings("ignore:run '1' was interrupted")
@pytest.mark.parametrize("blocking", [True, False])
def test_a_note_may_use_the_caller_s_objects_and_end_the_run(parties, blocking):
    with closing(sqlite3.connect(":memory:")) as log:  # which refuses any other thread
        log.execute("create table notes (text)")

        def note(text):
            log.execute("insert into notes values (?)", [str(text)])
            if text.startswith("waiting for b, c"):
                raise ImpatientError

        with pytest.raises(ImpatientError):
            join_alone(blocking, parties, note)
        assert log.execute("select count(*) from notes").fetchone()[0] > 1
