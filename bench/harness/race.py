"""Run one row: warm every contender up, find each peer's best form, and let all take turns."""

import contextlib
import math
import sys
import time
import warnings
from dataclasses import dataclass, field

import fastmix as fm

from .blas import weak_kernels
from .forms import THREADS, Form, first_rows, using_threads
from .measure import with_peak_memory

# The first is the default, which users run and ratios are for.
BACKENDS = ("auto", "numba", "cython")

_LAPS = 3
_SECONDS_A_TURN = 0.15
_MOST_CALLS_A_TURN = 200
# A call that lasts longer than this takes one turn, as chance matters little to it.
_SLOW_SECONDS = 1.5
# A peer's forms are tried on as many rows as take it about this long, but on no smaller a share.
_SCOUTING_SECONDS, _LEAST_SCOUTED_SHARE = 0.3, 1 / 16
# A form must be this much quicker than the best so far, or noise would choose it.
_CLEAR_GAIN = 0.95
# After a turn, the contender's idle threads spin for a while.
_REST_SECONDS = 0.05


@dataclass(frozen=True)
class Timing:
    """A contender's least `seconds` and `peak` bytes, its answer's `score`, and in words its
    `form`, and the `quality` of its answer beside fastmix's."""

    seconds: float
    peak: float
    score: float
    form: str
    quality: str = ""


@dataclass(frozen=True)
class Outcome:
    """What a race found. Peers that did not finish are `absent`, or else `failed`, with the reason."""

    row: str
    shape: tuple[int, ...]
    timings: dict[str, Timing]
    absent: dict[str, str]
    failed: dict[str, str]
    disagreements: list[str]
    weak_kernels: list[str] = field(default_factory=list)

    @classmethod
    def from_json(cls, fields):
        timings = {name: Timing(**timing) for name, timing in fields["timings"].items()}
        return cls(**fields | {"shape": tuple(fields["shape"]), "timings": timings})


class _Contender:
    """One way to do a row's work, on one form of its data, and the best that it has done."""

    def __init__(self, run, data, form, threads, backend=None):
        self.run, self.data, self.form = run, form.convert(data), form
        self.threads, self.backend = 1 if form.one_thread else threads, backend
        self.seconds, self.peak = math.inf, math.nan
        self.answer = None

    @contextlib.contextmanager
    def settings(self):
        ours = fm.config(backend=self.backend, threads=self.threads)
        with ours, using_threads(self.threads), warnings.catch_warnings(action="ignore"):
            yield

    def call(self):
        self.answer = None  # Two large answers need not be alive at once.
        start = time.perf_counter()
        self.answer = self.run(*self.data)
        self.seconds = min(self.seconds, time.perf_counter() - start)

    @property
    def calls_a_turn(self):
        return max(1, min(int(_SECONDS_A_TURN / self.seconds), _MOST_CALLS_A_TURN))

    @property
    def laps(self):
        return 1 if self.seconds > _SLOW_SECONDS else _LAPS

    def warm_up(self):
        with self.settings():
            self.call()

    def take_turn(self, measure_memory=False):
        with self.settings():
            if measure_memory:
                self.peak = with_peak_memory(self.call)[1]
            else:
                self.call()
            for _ in range(self.calls_a_turn - 1):
                self.call()
        time.sleep(_REST_SECONDS)


def repeat(call, setup, rounds):
    """What `race` needs of pytest-benchmark's `pedantic`, for a run without it."""
    for _ in range(rounds):
        setup()
        call()


def race(workload, names=None, pedantic=repeat):
    """Race the contenders that have these `names`, or the default backend and all peers.

    `pedantic` times the first backend.
    """
    data = workload.data()
    backends = [name for name in BACKENDS if name in (names or ())] or BACKENDS[:1]
    contenders, absent, failed = {}, {}, {}
    for name in backends:
        ours = _Contender(workload.fastmix, data, Form(), workload.threads or THREADS, name)
        try:
            ours.warm_up()
        except ImportError as error:
            if name == backends[0]:
                raise
            absent[name] = str(error)
        else:
            contenders[name] = ours
    for name, run in workload.peers.items():
        if names is None or name in names:
            try:
                contenders[name] = _in_best_form(workload, run, data, backends[0])
            except ImportError as error:
                absent[name] = str(error)
            except Exception as error:  # Peers refuse awkward data in every way.
                failed[name] = f"{type(error).__name__}: {error}".splitlines()[0]
    _take_turns(contenders, backends, pedantic)

    check = workload.check
    digests = {name: check.digest(contender.answer, data) for name, contender in contenders.items()}
    timings = {
        name: Timing(
            each.seconds,
            each.peak,
            check.shown(digests[name]),
            each.form.describe(data[0]),
            check.quality(digests[backends[0]], digests[name]),
        )
        for name, each in contenders.items()
    }
    return Outcome(
        workload.name,
        data[0].shape,
        timings,
        absent,
        failed,
        _disagreements(workload, digests),
        weak_kernels(),
    )


def _in_best_form(workload, run, data, backend):
    """The peer, warm. Each change of form is tried in turn, and kept if it is quicker and as right."""
    threads = workload.threads or THREADS
    given = _Contender(run, data, Form(), threads, backend)
    modules = len(sys.modules)
    given.warm_up()
    if len(sys.modules) > modules:  # That timed an import, and missed the new thread pools.
        given.warm_up()
    if not workload.tries_forms:
        return given
    share = max(_SCOUTING_SECONDS / given.seconds, _LEAST_SCOUTED_SHARE)
    sample = data if share > 0.5 else first_rows(data, math.ceil(share * len(data[0])))

    def scouted(form):
        trial = _Contender(run, sample, form, threads, backend)
        trial.take_turn()
        return trial

    def first_try():
        trial = scouted(Form())
        return trial, workload.check.digest(trial.answer, sample)

    try:
        best, expected = first_try()
    except (ValueError, RuntimeError):  # The sample has too few rows for the work.
        sample = data
        best, expected = first_try()
    for change in Form._fields:
        with contextlib.suppress(Exception):  # The peer does not take this form.
            trial = scouted(best.form._replace(**{change: True}))
            if trial.seconds < _CLEAR_GAIN * best.seconds and workload.check.agrees(
                workload.check.digest(trial.answer, sample), expected
            ):
                best = trial
    if sample is data:
        return best
    if best.form == Form():
        return given
    # What won on a sample must win on all the rows too.
    chosen = _Contender(run, data, best.form, threads, backend)
    with contextlib.suppress(Exception):
        chosen.warm_up()
    return chosen if chosen.seconds < given.seconds else given


def _take_turns(contenders, backends, pedantic):
    """The first backend's calls are pedantic's rounds, and the others run between its laps."""
    ours, *others = contenders.values()
    peers = [each for name, each in contenders.items() if name not in backends]
    fastest_peer = min((peer.seconds for peer in peers), default=math.inf)
    far_behind = [peer for peer in peers if peer.seconds > max(_SLOW_SECONDS, 2 * fastest_peer)]
    ours.take_turn(measure_memory=True)
    calls_a_turn, rounds_begun = ours.calls_a_turn, 0

    def let_others_run():
        nonlocal rounds_begun
        lap, calls_made = divmod(rounds_begun, calls_a_turn)
        if calls_made == 0:
            for other in others:
                if lap < other.laps and other not in far_behind:
                    other.take_turn(measure_memory=lap == 0)
        rounds_begun += 1

    with ours.settings():
        pedantic(ours.call, setup=let_others_run, rounds=ours.laps * calls_a_turn)


def _disagreements(workload, digests):
    """Each backend's answer against each peer's; with no peer, the backends' against each other."""
    check, backends = workload.check, [name for name in digests if name in BACKENDS]
    references = [name for name in digests if name not in (*BACKENDS, *workload.other_methods)] or backends[
        :1
    ]
    return [
        f"fastmix on {ours} has {check.measure} {check.shown(digests[ours]):.8g}, and {theirs} "
        f"{check.shown(digests[theirs]):.8g}: a gap of {check.gap(digests[ours], digests[theirs]):.2g}, "
        f"where the rule is: {check.rule}"
        for ours in backends
        for theirs in references
        if not check.agrees(digests[ours], digests[theirs])
    ]
