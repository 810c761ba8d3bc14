"""One time scale for a Cricket recording, in which each listener stamps lines with its own clock."""

from dataclasses import dataclass

_TICKS_A_SECOND = 1000
_GRAIN = 32  # an intact stamp is a multiple of this
_DRIFT = 250  # ticks that a listener may lag before it is aligned again
_LEAP = 10_000  # ticks


@dataclass
class _Epoch:
    stamp: int
    offset: int
    regular: bool
    before: "_Epoch | None" = None  # kept for one line, in case the restart was only a cut number


class ListenerClocks:
    def __init__(self, from_zero: bool) -> None:
        self._ticks = 0
        self._keep_scale = not from_zero
        self._epochs: dict[str, _Epoch] = {}

    @property
    def now(self) -> float:
        return self._ticks / _TICKS_A_SECOND

    def advance(self, listener: str, stamp: int) -> str | None:
        """Move `now` on to a line's stamp. Returns "cut" for a damaged stamp and "restart" for a new epoch."""
        epoch, regular, news = self._epochs.get(listener), stamp % _GRAIN == 0, None
        if epoch is None:
            offset = 0 if self._keep_scale and not self._epochs else self._ticks - stamp
            epoch = self._epochs[listener] = _Epoch(stamp, offset, regular)
        elif epoch.before is not None or not 0 <= stamp - epoch.stamp <= _LEAP:
            if epoch.before is not None and stamp >= epoch.before.stamp:
                epoch = self._epochs[listener] = epoch.before
            elif epoch.regular and not regular and not 0 <= stamp - epoch.stamp <= _LEAP:
                epoch.regular = False
                return "cut"
            epoch.before = None
            if stamp < epoch.stamp:
                epoch = self._epochs[listener] = _Epoch(stamp, self._ticks - stamp, regular, epoch)
                news = "restart"
        epoch.stamp, epoch.regular = stamp, regular
        t = stamp + epoch.offset
        if t > self._ticks:
            self._ticks = t
        elif t < self._ticks - _DRIFT:
            epoch.offset += self._ticks - t
        return news
