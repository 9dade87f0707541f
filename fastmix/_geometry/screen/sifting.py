"""Search coded points by way of a queue of the pairs that survive the screen."""

import functools
import math
import time
from collections.abc import Iterator

import numpy as np

from ..._kernels.heaps import NOBODY, Heaps, sort_heaps
from ..._kernels.language import MAX_WIDE
from ..._plans.rates import cost_of_fetching
from ..._runtime.buffers import Array, round_up
from ..._runtime.meter import part, run_metered
from ..._runtime.pool import LONGEST_RANGE, SHORTEST_RANGE, slices_of
from ..._runtime.settings import thread_count
from ..kernels.formulas import Formula
from ..kernels.scan import CHUNK
from ..kernels.shortlists import Subtrees
from .coder import Coder
from .kernels.codes import Codes, CodeTiles
from .kernels.survivors import Asking, Hopes, Survivors, read_heaps, recheck, sift

# A batch of queries meets each chunk of points while that is in cache. Its tiles must stay in cache too.
_BATCH_BYTES, _MOST_BATCH_QUERIES = 2**17, 512
# The survivors that may wait for each lane, beyond a chunk's. If no bound above can shorten its reach, only
# measuring them does, and so fewer wait.
_WAITING, _WAITING_A_PLACE, _UNTRUSTED_WAITING_A_PLACE, _MOST_WAITING = 32, 24, 4, 1024
# A longer heap of bounds costs more to keep than the rechecks that it saves.
_MOST_HOPES = 256
# A stretch of chunks is at most this many times as long as the last.
_MOST_STRETCHING = 64
_RECHECKING_COST, _CACHED_BYTES = 40, 2**23


class CodedPoints:
    """Prepared `points`, with their `codes`."""

    def __init__(self, coder: Coder, points: Array, with_reals: bool = False) -> None:
        self.coder, self.points, self.codes = coder, points, coder(points, with_reals)
        self._with_reals = with_reals

    def codes_of(self, queries: Array) -> Codes:
        return self.codes if queries is self.points else self.coder(queries, self._with_reals)

    def fill_heaps(
        self,
        formula: Formula,
        queries: Array,
        picks: Array,
        skip_self: bool,
        heaps: Heaps,
        owners: Array,
        subtrees: Subtrees | None = None,
    ) -> None:
        """Fill and sort the heap that each pick owns. With `subtrees`, as a spanning tree counts measures."""
        assert len(picks) == len(owners) and queries.shape[1] == self.points.shape[1]
        codes, starts = self.codes_of(queries), chunks_from_coarse_to_fine(len(self.points))
        size = self._batch_size(len(picks))

        def search(stretch: slice, batch: slice) -> int:
            began, own = time.perf_counter_ns(), owners[batch]
            asking = new_asking(picks[batch], math.inf, skip_self, subtrees)
            read_heaps(formula, heaps, own, asking)
            places = heaps.indptr[own + 1] - heaps.indptr[own]
            k = int(places[0]) if places.min() == places.max() <= _MOST_HOPES else 0
            tiles = self.coder.tiles(codes, asking.rows)
            for queue in survivors(tiles, self.codes, starts[stretch], asking, k):
                recheck(formula, queries, self.points, queue, asking, heaps, own)
            if stretch.stop == len(starts):
                sort_heaps(heaps, own)
            return time.perf_counter_ns() - began

        # Ties can make every pair survive. So that Ctrl-C need not wait, the clock sizes the later stretches.
        done, chunks = 0, 4 * LONGEST_RANGE / (size * CHUNK * rechecking_cost(self.points))
        while done < len(starts):
            stretch = slice(done, min(done + math.ceil(chunks), len(starts)))
            with part((stretch.stop - done) / len(starts)):
                times = run_metered(functools.partial(search, stretch), slices_of(len(picks), size))
            done, chunks = stretch.stop, chunks * min(2 * LONGEST_RANGE / max([1, *times]), _MOST_STRETCHING)

    def _batch_size(self, m: int) -> int:
        """Such that the threads get equal shares."""
        most = min(max(_BATCH_BYTES // self.coder.row_bytes, 2 * MAX_WIDE), _MOST_BATCH_QUERIES)
        is_short = m * (len(self.points) * self.coder.pair_cost + 1000) < 2 * SHORTEST_RANGE
        count = round_up(math.ceil(max(m, 1) / most), 1 if is_short else thread_count())
        return round_up(math.ceil(max(m, 1) / count), MAX_WIDE)


def rechecking_cost(points: Array) -> float:
    """For one pair. Few points stay in cache, from which they come twice as soon."""
    fetching = cost_of_fetching(points.shape[1], points.itemsize)
    return _RECHECKING_COST + (fetching / 2 if points.nbytes < _CACHED_BYTES else fetching)


def new_asking(
    rows: Array, reaches: Array | float, skip_self: bool = False, subtrees: Subtrees | None = None
) -> Asking:
    padded, horizons, likely = np.full((3, round_up(len(rows), MAX_WIDE)), np.inf)
    padded[: len(rows)], padded[len(rows) :] = reaches, -1
    return Asking(rows, padded, horizons, likely, skip_self, subtrees)


def survivors(
    tiles: CodeTiles, codes: Codes, starts: Array, asking: Asking, k: int = 0
) -> Iterator[Survivors]:
    """Of the chunks that begin at `starts`, a queue at a time. Between two, reaches may be shortened.

    Unless k is 0, a lane wants only so many of the nearest.
    """
    m = len(asking.rows)
    a_place = _WAITING_A_PLACE if codes.trusted == math.inf else _UNTRUSTED_WAITING_A_PLACE
    assert len(tiles.halves) == len(asking.reaches)
    hopes = Hopes(np.full((m, k), np.inf, tiles.halves.dtype), np.full((m, k), NOBODY)) if k else None
    places = m * min(CHUNK + min(_WAITING + a_place * k, _MOST_WAITING), CHUNK * len(starts))
    lanes, points = np.empty((2, places), np.int32)
    queue = Survivors(lanes, points, np.empty(places), np.empty(places))
    while len(starts):
        met, count = sift(tiles, codes, starts, asking, hopes, queue)
        yield Survivors._make(field[:count] for field in queue)
        starts = starts[met:]


def chunks_from_coarse_to_fine(n: int) -> Array:
    """Their starts. Rows in time order come ever nearer to a query, and in that order each would survive."""
    numbers = np.arange(-(-n // CHUNK))
    return CHUNK * np.append(0, 1 + np.argsort(-(numbers & -numbers)[1:], kind="stable"))


def bounds_between(coder: Coder, queries: Array, points: Array) -> tuple[Array, Array]:
    """The bounds below and above on every distance, as (query, point). An untrusted one is infinite."""
    rows, codes = np.arange(len(queries)), coder(points)
    lower, upper = np.empty((2, len(queries), len(points)))
    tiles, starts = coder.tiles(coder(queries), rows), np.arange(0, len(points), CHUNK)
    for queue in survivors(tiles, codes, starts, new_asking(rows, math.inf)):
        lower[queue.lanes, queue.points], upper[queue.lanes, queue.points] = queue.lowers, queue.uppers
    return lower, np.where(upper <= codes.trusted, upper, np.inf)
