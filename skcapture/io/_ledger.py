"""Account for every row of a file: it is a header, was used, or was left out for a reason.

A row can leave a table in only two places, ``split_header`` and ``FieldTable.keep``. Both enter it
here, so the counts always add up to the number of rows that are not empty.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

from skcapture.utils._arguments import listing
from skcapture.utils._plurals import counted


@dataclass(frozen=True)
class Ledger:
    """What became of a table's rows. They are named as the file numbers them."""

    n_rows: int
    n_header_rows: int = 0
    # The rows that were left out, by a phrase such as "with no id".
    left_out: dict[str, tuple[Hashable, ...]] = field(default_factory=dict)

    @property
    def n_used(self) -> int:
        return self.n_rows - self.n_header_rows - sum(map(len, self.left_out.values()))

    def leaving_out(self, rows: Iterable[Hashable], reason: str) -> "Ledger":
        """The ledger with further rows left out. ``reason`` is a phrase that follows "3 rows"."""
        every_row = (*self.left_out.get(reason, ()), *rows)
        return replace(self, left_out=self.left_out | {reason: every_row}) if every_row else self

    def text(self) -> str:
        """Such as "Of 12 rows, 1 is the header and 9 were used. Left out: 2 with no id (...)."."""
        header = {0: "", 1: "1 is the header and "}.get(
            self.n_header_rows, f"{self.n_header_rows} are the header and "
        )
        were = "was" if self.n_used == 1 else "were"
        text = f"Of {counted(self.n_rows, 'row')}, {header}{self.n_used:,} {were} used."
        if not self.left_out:
            return f"{text} None was left out."
        clauses = [
            f"{len(rows):,} {reason} ({'row' if len(rows) == 1 else 'rows'} {listing(rows)})"
            for reason, rows in self.left_out.items()
        ]
        return f"{text} Left out: {'; '.join(clauses)}."
