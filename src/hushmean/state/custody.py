"""One run's hold on a key's folder: the lock, the run's journal and the ledger."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from hushmean.errors import InputError, UnfinishedError
from hushmean.roster.figures import Mixing
from hushmean.roster.terms import Terms
from hushmean.state.differencing import RERUN_CAUTION
from hushmean.state.history import History
from hushmean.state.journal import Journal, StepMark, locked_folder, needs_digest
from hushmean.state.ledger import Ledger, Limits
from hushmean.state.record import SEED_BYTES, Checkpoint, Record
from hushmean.types import Floats, Note


class Custody:
    """No other node can use the folder until `close`.

    Attributes:
        saved: the journal as it was found, or None for a run that is new here.
    """

    def __init__(
        self,
        state: Path,
        certificate: bytes,
        terms: Terms,
        run: str,
        context: bytes,
        warn: Note,
        limits: Limits,
    ) -> None:
        self._terms, self._run, self._warn = terms, run, warn
        with ExitStack() as held:
            folder = held.enter_context(locked_folder(state, certificate, context))
            self.journal = Journal.of(folder, context)
            history = History.read(folder, locked=True)
            self.ledger = Ledger(history, terms, warn, training=terms.training, **limits._asdict())
            self.ledger.begin(run, self.journal)
            self.saved = self.journal.read()
            self._held = held.pop_all()
        self._mark: StepMark | None = None

    def close(self) -> None:
        self._held.close()

    def step_mark(self) -> StepMark:
        self._mark = self._held.enter_context(closing(StepMark(self.journal)))
        return self._mark

    def starting_point(self, values: bytes, note: Note) -> Record:
        """A new record, or the one to resume. `values` is the digest of this party's values."""
        if (saved := self.saved) is None:
            return Record(seed=os.urandom(SEED_BYTES))
        if saved.is_over:
            self._require_success(saved)
            raise InputError(
                f"the series {self._run!r} was ended here, so all parties need a new run id. "
                f"{RERUN_CAUTION}"
            )
        if needs_digest(saved) and saved.values != values:
            raise InputError(
                f"run {self._run!r} was started here with different values. Give the same ones to "
                f"resume it; changed values need a new run id at every party. {RERUN_CAUTION}"
            )
        note(f"resuming run {self._run!r} from its journal")
        return saved

    def stored_totals(self, columns: Sequence[str], size: int, is_table: bool) -> list[Floats]:
        """The totals of a run that was over before now, if it was over the same columns."""
        assert self.saved is not None
        self._require_success(self.saved)
        totals = [np.frombuffer(array, "<f8") for array in self.saved.checkpoint.arrays]
        self.ledger.about(columns, size)
        if self.ledger.has_other_columns or not (is_table or totals[0].size == size):
            raise InputError(
                f"run {self._run!r} has already finished here, over other columns or shapes: "
                f"these need a new run id at every party. {RERUN_CAUTION}"
            )
        self.ledger.record(self.saved.members, self._terms.protocol.cost)  # 0.1.0 had no ledger
        self._warn(
            f"run {self._run!r} has already finished here, and this is its stored result. The "
            "values given now were not used: changed values need a new run id at every party. "
            f"{RERUN_CAUTION}"
        )
        return totals

    def _require_success(self, saved: Record) -> None:
        if saved.failure is not None:
            raise UnfinishedError(
                f"run {self._run!r} has failed, so all parties need a new run id: "
                f"{saved.failure}. If anybody has this run's result, the difference between the "
                "two runs' results shows what was changed"
            )

    def erase_secrets(
        self, members: int, mixing: Mixing | None, step: int, totals: Sequence[Floats]
    ) -> None:
        """Replace the journal of a finished run by its public `totals`."""
        if self._mark:
            self._mark.close()  # Windows cannot delete a file that is open
        checkpoint = Checkpoint(0, [total.data.cast("B") for total in totals])
        self.journal.write(Record(members=members, mixing=mixing, step=step, checkpoint=checkpoint))
