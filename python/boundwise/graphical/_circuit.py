"""A circuit of AND and OR gates without cycles, and a way to get one from recursive rules.

A literal is a node's number, negative for its negation. Node 1 is true, so -1 is false.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

TRUE, FALSE = 1, -1


class Circuit:
    """Equal gates share a node, and a node's inputs are older than it is."""

    def __init__(self) -> None:
        # For each node, whether it is an AND, and its inputs. A free input has none.
        self.nodes: list[tuple[bool, tuple[int, ...]]] = [(True, ()), (True, ())]
        self._known: dict[tuple[bool, tuple[int, ...]], int] = {}

    def free(self) -> int:
        self.nodes.append((False, ()))
        return len(self.nodes) - 1

    def gate(self, is_and: bool, literals: Iterable[int]) -> int:
        neutral = TRUE if is_and else FALSE
        inputs = set(literals) - {neutral}
        if -neutral in inputs or any(-literal in inputs for literal in inputs):
            return -neutral
        if len(inputs) < 2:
            return inputs.pop() if inputs else neutral
        node = is_and, tuple(sorted(inputs, key=abs))
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def needed_by(self, literals: Iterable[int]) -> list[int]:
        """The nodes that the literals depend on, the newest first, without the constant."""
        needed = set(map(abs, literals))
        for node in range(len(self.nodes) - 1, TRUE, -1):
            if node in needed:
                needed.update(map(abs, self.nodes[node][1]))
        return sorted(needed - {TRUE}, reverse=True)

    def least_solution(
        self, rules: Mapping[int, Sequence[tuple[int, int | None]]], last: int | None
    ) -> dict[int, int]:
        """The literal of each unknown, where an unknown is true only if its rules force it to be.

        A rule `(condition, other)` makes its unknown true if the literal `condition` holds and the unknown
        `other`, if there is one, is true. This is Gaussian elimination, with OR for sums and AND for
        products. It makes at most n³ gates, and about n w² if the rules form a graph of width w, where
        following each path without a cycle takes exponential time. The unknown `last` gets the smallest
        circuit.
        """
        rows: dict[int, dict[int | None, list[int]]] = {unknown: {} for unknown in rules}
        users: dict[int, set[int]] = {unknown: set() for unknown in rules}

        def add(unknown: int, condition: int, other: int | None) -> None:
            # Nothing follows from itself.
            if other != unknown and condition != FALSE:
                rows[unknown].setdefault(other, []).append(condition)
                if other is not None:
                    users[other].add(unknown)

        def cost(unknown: int) -> tuple[bool, int, int]:
            return unknown == last, len(users[unknown]) * len(rows[unknown]), unknown

        for unknown, own in rules.items():
            for condition, other in own:
                add(unknown, condition, other)
        queue, solved = sorted(map(cost, rules)), []
        while queue:
            *_, unknown = key = heapq.heappop(queue)
            if unknown not in rows or key != cost(unknown):
                continue
            row = {other: self.gate(False, ways) for other, ways in rows.pop(unknown).items()}
            solved.append((unknown, row))
            others = [other for other in row if other is not None]
            for other in others:
                users[other].discard(unknown)
            for user in sorted(users[unknown]):
                reaches = self.gate(False, rows[user].pop(unknown))
                for other, condition in row.items():
                    if other != user:
                        add(user, self.gate(True, [reaches, condition]), other)
            for neighbour in users.pop(unknown).union(others):
                heapq.heappush(queue, cost(neighbour))
        literals: dict[int, int] = {}
        for unknown, row in reversed(solved):
            ways = [[own, TRUE if other is None else literals[other]] for other, own in row.items()]
            literals[unknown] = self.gate(False, [self.gate(True, way) for way in ways])
        return literals


def cycles(roots: Iterable[int], inputs: Callable[[int], Iterable[int]]) -> Iterator[list[int]]:
    """The strongly connected components below `roots`, each after its inputs (Gabow's algorithm)."""
    place: dict[int, int] = {}
    done: set[int] = set()
    unplaced: list[int] = []
    starts: list[int] = []
    path: list[tuple[int | None, Iterator[int]]] = [(None, iter(roots))]
    while path:
        node, waiting = path[-1]
        below = next(waiting, None)
        if below is None:
            path.pop()
            if node is not None and starts[-1] == place[node]:
                component = unplaced[starts[-1] :]
                del unplaced[starts.pop() :]
                done.update(component)
                yield component
        elif below not in place:
            place[below] = len(unplaced)
            starts.append(len(unplaced))
            unplaced.append(below)
            path.append((below, iter(inputs(below))))
        elif below not in done:
            while starts[-1] > place[below]:
                starts.pop()
