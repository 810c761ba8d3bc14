"""A ranging system that prints a table."""

from simulators.room import Press, Scene


class RangeTable:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._header_due = 0.0

    def run_until(self, t: float) -> bytes:
        lines = []
        if t >= self._header_due:  # again each second, for a host that joins late
            lines.append("t_s,listener,beacon,range_m\n")
            self._header_due = t + 1
        for each in self._scene.run_until(t):
            if isinstance(each, Press):
                lines.append(f"TRIGGER={each.label}\n")
            elif each.path is not None:
                lines.append(f"{each.t:.4f},{each.listener},{each.beacon},{each.path:.5f}\n")
        return "".join(lines).encode()

    def answer(self, received: bytes) -> bytes:
        return b""
