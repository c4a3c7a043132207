"""The l-step tree search of Cho, Vijay Mishra and Xu: best-first branch and bound over sets.

Columns are numbered in falling order of α({i}), and a node's children add one later column.
"""

from functools import cache
from heapq import heappop, heappush
from itertools import combinations
from math import comb

import numpy as np

from ...parallel.memory import memory_per_rank
from ...types import Array
from .search import CLOSED, Search, SearchEnded
from .subsets import pick_bound, subset_values, table

Node = tuple[int, ...]
NEW, QUEUED, SOLVED = range(3)
NODE_BYTES = 500


class Tree:
    """A heap of (−key, node, state, bound): on α(parent) while NEW, and on α(node) afterwards."""

    def __init__(self, search: Search, k: int, size: int) -> None:
        self.k = k
        self.size = size
        singles = table(search, 1, k)
        self.order = np.argsort(-singles, kind="stable")
        self.singles = singles[self.order]
        self.values = table(search, size, k)
        sets = np.array(list(combinations(range(len(singles)), size)))
        sets = np.sort(np.argsort(self.order)[sets], axis=1)
        self.firsts = sets[:, 0]
        self.known = dict(zip(map(tuple, sets.tolist()), self.values.tolist(), strict=True))
        self.heap: list[tuple[float, Node, int, float]] = []
        self.tail = cache(self._tail)
        self._attach((), 0.0, 0)

    def _tail(self, count: int, last: int) -> float:
        """A bound on α of any `count` columns beyond `last`."""
        bound = float(self.singles[last + 1 : last + 1 + count].sum())
        if count >= self.size > 1:
            bound = min(bound, pick_bound(self.values[self.firsts > last], self.size, count))
        return bound

    def _attach(self, parent: Node, value: float, column: int) -> None:
        rest = self.k - len(parent) - 1
        if column + rest < len(self.singles):
            key = value + self.singles[column] + self.tail(rest, column)
            heappush(self.heap, (-key, (*parent, column), NEW, value))

    def push(self, node: Node, state: int, bound: float) -> None:
        heappush(self.heap, (-bound - self.tail(self.k - len(node), node[-1]), node, state, bound))

    def top(self) -> float:
        return -self.heap[0][0] if self.heap else 0.0

    def unsolved(self, goal: float, count: int) -> list[Node]:
        """Expand the best nodes above `goal`, until `count` of them need linear programs."""
        nodes: list[Node] = []
        while len(nodes) < count and self.top() > goal:
            _, node, state, bound = heappop(self.heap)
            if state == QUEUED:
                nodes.append(node)
            elif state == SOLVED:
                self._attach(node, bound, node[-1] + 1)
            else:
                self._attach(node[:-1], bound, node[-1] + 1)
                bound += self.singles[node[-1]]
                if len(node) >= self.size:
                    parts = sum(self.known[part] for part in combinations(node, self.size))
                    bound = min(bound, parts / comb(len(node) - 1, self.size - 1))
                tabulated = len(node) in (1, self.size) and len(node) < self.k
                self.push(node, SOLVED if tabulated else QUEUED, bound)
        return nodes


def tree_search(search: Search, k: int, verdict_only: bool, size: int) -> None:
    tree = Tree(search, k, min(size, k))
    best = 0.0
    most_nodes = memory_per_rank(search.comm) / 2 / NODE_BYTES
    at_once = 1 if search.comm.size == 1 else 8 * search.comm.size

    def solve(node: Node) -> tuple[Array, Array]:
        return subset_values(search, [tree.order[list(node)].tolist()], k)

    while not search.done(k, verdict_only):
        nodes = tree.unsolved(search.lower[k] + CLOSED / 2, at_once)
        for node, (values, vector) in zip(nodes, search.map(solve, nodes), strict=True):
            search.offer(vector)
            if len(node) < k:
                tree.push(node, SOLVED, values[0])
            else:
                best = max(best, values[0])
        search.cap(k, max(best, tree.top()))
        if not nodes:
            return
        if len(tree.heap) > most_nodes:
            raise SearchEnded("memory")
