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


class UndecidedError(Exception):
    """`1,234`, or between semicolons `1.234`, in a file that has not yet shown its decimal mark."""


class Numbers:
    """Reads the numbers of one file, which must keep to one decimal mark."""

    def __init__(self, separator: str) -> None:
        self.mark: str | None = None
        # Semicolons go with decimal commas, and other separators with decimal points.
        self._usual, self._other = (",", ".") if separator == ";" else (".", ",")

    def _settle(self, mark: str, cell: str) -> None:
        if self.mark not in (None, mark):
            raise InputError(
                f"{excerpt(cell)} has the decimal mark {mark!r}, but numbers before it have the other. "
                "Use one mark, and none for thousands"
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
        if self._other in text and MAYBE_THOUSANDS.fullmatch(text.replace(".", ",")):
            if self.mark is None:
                raise UndecidedError(cell)
            if self.mark == self._usual:
                return float(text.replace(self._other, ""))
        elif "." in text or "," in text:
            self._settle("." if "." in text else ",", cell)
        return value


def iso_time(cell: str) -> float:
    """Seconds since 1970. A time without a zone is taken as UTC."""
    if not re.match(r"\d{4}-\d\d-\d\d", cell.strip()):
        raise ValueError(cell)
    moment = datetime.fromisoformat(cell.strip())
    return (moment - datetime(1970, 1, 1, tzinfo=UTC if moment.tzinfo else None)).total_seconds()
