"""Applying gates on neighbours layer by layer, on all cores. At a high bond, that is several times faster than a sweep.

A gate's result depends only on the layers before it, so the state does not depend on the number of cores.
"""

from collections.abc import Generator
from concurrent.futures import Executor

import numpy as np

from quenc_tn.circuits.program import Gates
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.mps.early_refusal import SECONDS_PER_WORK, MpsGrowthCheck, too_entangled
from quenc_tn.engines.mps.kernels.canonical_form import SVD_COPIES, Chain, as_list, make_chain, move_center
from quenc_tn.engines.mps.kernels.layer_updates import updated_pair
from quenc_tn.engines.mps.long_calls import call_stoppably
from quenc_tn.engines.settings import Settings
from quenc_tn.passes.neighbour_layers import Layer, NeighbourLayers
from quenc_tn.support.threads import core_count, thread_pool
from quenc_tn.support.types import Array

_TOTALS = ("discarded", "log_fidelity", "angles")

_THREAD_WORK = 2**17
"""The work that pays for waking a thread."""

_LEAST_WORK_SHARE = 0.25
"""Of a full SVD's work, for a split by pivots or in blocks."""

_NOTABLE_LOSS = 1e-3
"""Of the weight. Below it, what is counted twice is no more than the rounding of the norm."""

_MOST_DROPPED = 0.25
"""Of the weight, by one gate. The bonds of a layer would then each drop another part of what they share."""


class DroppedTooMuch(Exception):
    """A sweep would keep more, since each of its truncations sees those before it."""


class LayeredGates:
    """`seconds` is the modelled work so far, and `next_seconds` the least that the next layer adds.

    Until `run` has ended, only the status and order of `chain` hold.
    """

    def __init__(self, chain: Chain, gates: Gates, settings: Settings) -> None:
        call_stoppably(move_center, chain, 0)
        self._sites = as_list(chain.sites)
        self._weights = _left_weights(self._sites)
        self.chain, self.seconds = chain._replace(sites=self._sites), 0.0
        self.next_seconds = 0.0
        self._layers = NeighbourLayers(gates, chain.position, np.isrealobj(self._sites[0]))
        self._growth_check = MpsGrowthCheck(gates, self._layers.order, settings)
        self._status_before = chain.status.copy()[0]
        self._size, self._budget = gates.size, settings.budget

    def run(self) -> Generator[float, None, None]:
        """Yield the share that is done, before each layer and at the end."""
        share = 0.0
        with thread_pool() as pool:
            for layer in self._layers:
                self.next_seconds = SECONDS_PER_WORK * _LEAST_WORK_SHARE * float((self._sizes(layer) ** 1.5).sum())
                yield share
                self._apply(layer, share, pool)
                share = layer.done / self._size
                self._growth_check.check(self.chain, layer.done, self.seconds)
            self._finish()
        yield 1.0

    def _sizes(self, layer: Layer) -> Array:
        """Of the matrices that its gates split."""
        sites = self._sites
        return np.array([4.0 * sites[place].shape[0] * sites[place + 1].shape[2] for place in layer.places.tolist()])

    def _apply(self, layer: Layer, share: float, pool: Executor) -> None:
        sites, weights, places = self._sites, self._weights, layer.places.tolist()
        sizes = self._sizes(layer)
        workers = min(core_count(), self._room_for(sizes.max(), share), int((sizes**1.5).sum() / _THREAD_WORK))
        statuses = np.repeat(self.chain.status, len(places))
        statuses[[*_TOTALS, "work"]] = 0
        waiting = iter(np.argsort(-sizes).tolist())

        def work() -> None:
            for gate in waiting:
                check_stop()
                place, status = places[gate], statuses[gate : gate + 1]
                pair = updated_pair(sites[place], sites[place + 1], weights[place], layer.matrices[gate], status)
                sites[place], sites[place + 1], weights[place + 1] = pair

        list(in_order(work, [()] * max(workers, 1), pool if workers > 1 else None))
        if statuses["discarded"].max() > _MOST_DROPPED:
            raise DroppedTooMuch
        self._book(statuses)

    def _room_for(self, size: float, share: float) -> int:
        """How many splits of this size fit at once, beside the state and as much again for its weights and growth."""
        status, itemsize = self.chain.status[0], self._sites[0].itemsize
        held, each = 2 * status["elements"] * itemsize, SVD_COPIES * size * itemsize
        if held + each > status["budget"]:
            status["refused_bytes"] = held + each
            raise too_entangled(status, self._budget, f"{share:.0%} through the gates")
        return int((status["budget"] - held) / each)

    def _book(self, statuses: Array) -> None:
        status = self.chain.status[0]
        for total in _TOTALS:
            status[total] += statuses[total].sum()
        for extreme in ("largest_bond", "capped"):
            status[extreme] = statuses[extreme].max()
        status["elements"] = sum(site.size for site in self._sites)
        self.seconds += SECONDS_PER_WORK * statuses["work"].sum()

    def _finish(self) -> None:
        """Truncation leaves the sites a little short of orthonormal, so they are made canonical anew."""
        sites, last = self._sites, len(self._sites) - 1
        self._weights.clear()
        self._room_for(1, 1)
        singles = self._layers.singles.real if np.isrealobj(sites[0]) else self._layers.singles
        for place, matrix in enumerate(singles.astype(sites[0].dtype)):
            sites[place] = matrix @ sites[place]
        self.chain = make_chain(sites, self.chain.qubit_at, self.chain.status)
        sites.clear()
        self.chain.status["center"] = last
        call_stoppably(move_center, self.chain, 0)
        first = as_list(self.chain.sites)[0]
        norm = float(np.linalg.norm(first))
        first /= norm
        self._count_losses_once(norm)

    def _count_losses_once(self, norm: float) -> None:
        """The bonds of a layer drop partly the same weight. The norm, had it never been made up for, counts it once."""
        status, before = self.chain.status[0], self._status_before
        lost = status["discarded"] - before["discarded"]
        if lost > _NOTABLE_LOSS:
            lost = max(before["log_fidelity"] - status["log_fidelity"] - 2 * np.log(norm), 0)
        status["log_fidelity"] = before["log_fidelity"] - lost


def _left_weights(sites: list[Array]) -> list[Array]:
    """For right-orthonormal sites, a square matrix for each that has the same Gram matrix as all to its left."""
    weights = [np.ones((1, 1), sites[0].dtype)]
    for site in sites[:-1]:
        check_stop()
        left, _, right = site.shape
        factor = np.linalg.qr((weights[-1] @ site.reshape(left, -1)).reshape(-1, right), mode="r")
        weights.append(np.ascontiguousarray(np.pad(factor, [(0, right - len(factor)), (0, 0)])))
    return weights
