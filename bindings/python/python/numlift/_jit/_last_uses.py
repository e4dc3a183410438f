"""Guesses which reads of a local are its last. A wrong guess costs time, and never changes a result."""

import ast
from dataclasses import dataclass, field


@dataclass
class Uses:
    """The reads and assignments of names, in the order of the text. None stands for an assignment."""

    events: list[tuple[str, ast.Name | None]] = field(default_factory=list)
    #: The first event of each loop, and the one after its last.
    loops: list[tuple[int, int]] = field(default_factory=list)

    def last_reads(self) -> set[ast.Name]:
        """Those after which a name is assigned again or forgotten, also in a loop's next turn."""
        ends: dict[int, list[int]] = {}
        for start, end in self.loops:
            ends.setdefault(end, []).append(start)
        live: set[str] = set()
        found = set()
        for position in range(len(self.events), 0, -1):
            for start in ends.get(position, []):
                first = dict(reversed(self.events[start:position]))
                live.update(name for name, read in first.items() if read)
            name, read = self.events[position - 1]
            if read is None:
                live.discard(name)
            elif name not in live:
                found.add(read)
                live.add(name)
        return found
