"""Network tomography: a path's delay is the sum over its links, of which few are congested."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations, pairwise
from typing import Any, Unpack

import numpy as np
from scipy import sparse

from ..checks import check_count
from ..errors import InputError
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..sparse.nullspace.certificate import Certificate
from ..sparse.nullspace.certify import CertifyKeywords, certify

Path = Sequence[Hashable]


class Network:
    """An undirected graph, whose links' delays are to be found by probing paths.

    A path's delay is the sum of its links' delays. So probes measure them through a routing matrix,
    in which link j is column j.

    Parameters
    ----------
    links : iterable
        Pairs of node names.
    """

    def __init__(self, links: Iterable[Path]) -> None:
        self.links = [tuple(link) for link in links]
        self._columns: dict[Any, dict[Any, int]] = {}
        if not self.links:
            raise InputError("the network has no links.")
        for column, link in enumerate(self.links):
            if len(link) != 2 or link[0] == link[1]:
                raise InputError(f"link {column}, {link}, must name two different nodes.")
            for here, there in (link, link[::-1]):
                if self._columns.setdefault(here, {}).setdefault(there, column) != column:
                    raise InputError(f"the link {link} is listed twice; list it in one direction.")

    @classmethod
    def complete(cls, nodes: int) -> "Network":
        """A network in which each node is linked to every other.

        Parameters
        ----------
        nodes : int
            Their number; they are named from 0.

        Returns
        -------
        Network
            That graph.
        """
        check_count("nodes", nodes, 2, 2000)
        return cls(combinations(range(nodes), 2))

    @classmethod
    def random(cls, nodes: int, links: int, *, seed: int = 0) -> "Network":
        """A uniformly random spanning tree, drawn by a random walk, and random further links.

        Parameters
        ----------
        nodes, links : int
            How many of each.
        seed : int
            Fixes the draw.

        Returns
        -------
        Network
            That graph.
        """
        check_count("nodes", nodes, 2, 10**5)
        check_count("links", links, nodes - 1, min(nodes * (nodes - 1) // 2, 10**6))
        check_count("seed", seed, 0)
        random = np.random.default_rng(seed)
        chosen = set()
        here = 0
        seen = {0}
        while len(seen) < nodes:
            if (there := int(random.integers(nodes))) not in seen:
                chosen.add(tuple(sorted((here, there))))
            seen.add(here := there)
        while len(chosen) < links:
            chosen.add(tuple(sorted(random.choice(nodes, 2, replace=False).tolist())))
        return cls(sorted(chosen))

    def random_walks(self, count: int, steps: int, *, seed: int = 0) -> list[list[Hashable]]:
        """Paths from uniformly random nodes.

        Parameters
        ----------
        count : int
            How many. With the same seed, more walks extend fewer.
        steps : int
            The links in each.
        seed : int
            Fixes the draw.

        Returns
        -------
        list
            The paths, each a sequence of nodes.
        """
        check_count("the number of walks", count, 1)
        check_count("the number of steps", steps, 1)
        check_count("seed", seed, 0)
        require_memory(50.0 * count * steps, SERIAL, "this many steps", "Take fewer.")
        neighbours = {node: list(others) for node, others in self._columns.items()}
        nodes = list(neighbours)
        random = np.random.default_rng(seed)
        walks = []
        for _ in range(count):
            walk: list[Hashable] = []
            for draw in random.random(steps + 1):
                choices = neighbours[walk[-1]] if walk else nodes
                walk.append(choices[int(draw * len(choices))])
            walks.append(walk)
        return walks

    def routing_matrix(self, paths: Iterable[Path]) -> sparse.csr_array:
        """Return which links each path uses.

        Parameters
        ----------
        paths : iterable
            Each a sequence of nodes.

        Returns
        -------
        array
            Of shape (paths, links), with 1 where a path uses a link once or more.

        Raises
        ------
        InputError
            If a path takes a link that the network lacks.
        """
        columns: list[int] = []
        starts = [0]
        for row, path in enumerate(paths):
            if len(path) < 2:
                raise InputError(f"path {row} (counting from 0) must name at least two nodes.")
            for here, there in pairwise(path):
                if there not in self._columns.get(here, ()):
                    raise InputError(
                        f"path {row} (counting from 0) goes from {here!r} to {there!r}, "
                        "which no link joins."
                    )
            columns += sorted({self._columns[here][there] for here, there in pairwise(path)})
            starts.append(len(columns))
        if not columns:
            raise InputError("there are no paths.")
        shape = len(starts) - 1, len(self.links)
        return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)

    @checks_keywords
    def certify(self, paths: Iterable[Path], **options: Unpack[CertifyKeywords]) -> Certificate:
        """How many congested links some paths identify.

        Parameters
        ----------
        paths : iterable
            Each a sequence of nodes.
        **options
            The keywords of `certify`, such as `k`. The cost is as for it, too.

        Returns
        -------
        Certificate
            Its `k_max` is that number.
        """
        return certify(self.routing_matrix(paths), **options)
