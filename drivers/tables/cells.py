"""Numbers and times as people write them."""

import re
from datetime import UTC, datetime

from drivers.errors import InputError, excerpt
from drivers.text import mend
from drivers.units import MAYBE_THOUSANDS

_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+\.\d*|[-+]?[1-9]\d{0,2}(,\d{3}){2,}"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*|[-+]?[1-9]\d{0,2}(\.\d{3}){2,}"),
}
_PLAIN = re.compile(r"-?[0-9]+\.?[0-9]*").fullmatch
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(\D|$))")
_POINT_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


class UndecidedError(Exception):
    """`1,234`, in a file that has not yet shown its decimal mark."""


class Numbers:
    """Reads the numbers of one file, which must keep to one decimal mark."""

    def __init__(self, separator: str) -> None:
        self.mark: str | None = None
        self._semicolons, self._commas = separator == ";", separator == ","
        self._doubtful: str | None = None  # `1.234`, which was read as a decimal

    def _settle(self, mark: str, cell: str) -> None:
        earlier = self._doubtful if mark == "," else None
        if earlier or self.mark not in (None, mark):
            raise InputError(
                f"{excerpt(cell)} has the decimal mark {mark!r}, but numbers before it "
                f"{f'(such as {earlier}) ' if earlier else ''}have the other. Use one mark, and none for thousands"
            )
        self.mark = mark

    def read(self, cell: str) -> float:
        """Raises ValueError for what is no number, and InputError for a file with two decimal marks."""
        if _PLAIN(cell) and (self.mark == "." or "." not in cell):
            return float(cell)
        text = _GROUPING_SPACE.sub("", mend(cell, strict=False)).replace("−", "-")
        if "_" in text:
            raise ValueError(cell)
        for mark, grouped in _GROUPED.items():
            if grouped.fullmatch(text):
                self._settle(mark, cell)
                return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        value = float(text.replace(",", "."))
        if MAYBE_THOUSANDS.fullmatch(text):
            if self.mark == "." and not self._semicolons:
                return float(text.replace(",", ""))
            if self.mark is None and not self._semicolons:
                raise UndecidedError(cell)
            self._settle(",", cell)
        elif "," in text:
            self._settle(",", cell)
        elif self.mark is None and not self._commas and _POINT_OR_THOUSANDS.fullmatch(text):
            self._doubtful = cell
        elif "." in text:
            self._settle(".", cell)
        return value


def iso_time(cell: str) -> float:
    """Seconds since 1970. A time without a zone is taken as UTC."""
    if not re.match(r"\d{4}-\d\d-\d\d", cell.strip()):
        raise ValueError(cell)
    moment = datetime.fromisoformat(cell.strip())
    return (moment - datetime(1970, 1, 1, tzinfo=UTC if moment.tzinfo else None)).total_seconds()
