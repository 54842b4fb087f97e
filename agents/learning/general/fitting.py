"""Finding the devices that explain a microgrid's replies: suppose too many, fit them, and keep those needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from h2market.agents.learning.general.descent import Descent, Replies, Trial
from h2market.agents.learning.general.guesses import Supply
from h2market.agents.learning.general.openings import first_sketch
from h2market.agents.learning.general.pruning import simpler, with_twins_joined, without_crumbs
from h2market.agents.learning.general.revisions import Change, Revisions
from h2market.agents.learning.general.sketch import Sketch, error_mw
from h2market.agents.tolerances import EXPLAINED_SHARE
from h2market.market.models.follower import Follower

Stage = tuple[float, float, int]  # a `Descent`'s blur and tolerance, and its most steps

_ROUGH: list[Stage] = [(0.03, 0.5, 8), (0.012, 0.2, 12)]
_FINE: list[Stage] = [(0.005, 0.06, 12), (0.001, 0.02, 8)]
_POLISH: list[Stage] = [(2e-4, 5e-3, 6), (2e-5, 1e-3, 4)]
_SCREEN: Stage = (0.008, 0.1, 5)  # enough to tell whether a change is worth a full fit
_MISREAD: Stage = (0.01, 0.15, 12)
_WORTH = 3.0  # what a part of a sketch must save of the loss, where one wrong reply costs about this much
_PROMISE = 0.02  # and this share of the loss besides
_NEAR_MISSES = 0.015  # with fewer of the replies' periods wrong, only some prices are a little off
_ATTEMPTS_IF_NEAR = 2


@dataclass(frozen=True)
class Fit:
    follower: Follower
    sketch: Sketch | None  # of which the follower is made, unless it was given
    wrong: float  # the share of the replies' periods that it does not explain

    @classmethod
    def of(cls, follower: Follower, sketch: Sketch | None, replies: Replies) -> "Fit":
        errors_mw = np.array([error_mw(follower, one.prices, one.exchange_mw) for one in replies.samples])
        return cls(follower, sketch, float(np.mean(errors_mw > EXPLAINED_SHARE * replies.setting.limit_mw)))

    @property
    def is_close(self) -> bool:
        return self.wrong < _NEAR_MISSES


def fit(replies: Replies, rng: np.random.Generator, start: Sketch | None, attempts: int) -> Sketch:
    """From an earlier sketch, or from nothing. While replies are unexplained, it tries up to `attempts` changes."""
    trial = _simplified(replies, _anneal(replies, start or _roughed(replies, first_sketch(replies, rng)), _FINE))
    best, failed = _polished(replies, trial), list[Change]()
    while attempts and best.wrong > _NEAR_MISSES / 2:
        attempts = min(attempts, _ATTEMPTS_IF_NEAR) if best.wrong < 2 * _NEAR_MISSES else attempts
        unexplained_mw = replies.exchange_mw - trial.network.exchange_mw(trial.balance)
        tried, to_beat = {change.name for change in failed}, _anneal(replies, trial.sketch, [_SCREEN], trial)
        changes = (one for one in Revisions(trial.sketch, unexplained_mw, replies, rng) if one.name not in tried)
        for change in islice(changes, attempts):
            attempts -= 1
            if other := _if_better(replies, change, to_beat, trial):
                trial, failed = other, [one for one in failed if not one.may_recur]
                best = min(_polished(replies, other), best, key=lambda one: one.wrong)
                break
            failed.append(change)
        else:
            break
    assert best.sketch
    return best.sketch


def _if_better(replies: Replies, change: Change, screened: Trial, fitted: Trial) -> Trial | None:
    """The changed sketch, fitted in full, if it beats the old one both after a short descent and after that."""
    other = _anneal(
        replies, _roughed(replies, change.sketch) if change.is_rough else change.sketch, [_SCREEN], screened
    )
    if not _is_better(other, screened):
        return None
    other = _simplified(replies, _anneal(replies, other.sketch, [_SCREEN, *_FINE], other))
    return other if _is_better(other, fitted) else None


def fit_roughly(replies: Replies, rng: np.random.Generator, start: Sketch | None) -> Sketch:
    """For a microgrid that misreads prices, which is as if its steps were soft."""
    trial = _anneal(replies, start or _roughed(replies, first_sketch(replies, rng)), [_MISREAD])
    return _simplified(replies, trial, _MISREAD).sketch


def _anneal(replies: Replies, sketch: Sketch, stages: Sequence[Stage], trial: Trial | None = None) -> Trial:
    for blur, tolerance, steps in stages:
        trial = Descent(replies, blur, tolerance).run(sketch, steps, trial)
        sketch = trial.sketch
    assert trial
    return trial


def _roughed(replies: Replies, sketch: Sketch) -> Sketch:
    """Some of the replies are enough to find out roughly what there is."""
    some = Replies(replies.setting, replies.samples[:: max(len(replies.samples) * replies.setting.periods // 700, 1)])
    trial = Descent(some, *_ROUGH[0][:2]).run(sketch, 0)
    more_mw = (some.exchange_mw - trial.network.exchange_mw(trial.balance)).mean(axis=0)
    sketch = sketch.swap(0, (demand := sketch.guesses[0]).having(net_load=demand.numbers["net_load"] + more_mw))
    return without_crumbs(_anneal(some, sketch, _ROUGH, trial).sketch, replies)


def _polished(replies: Replies, trial: Trial) -> Fit:
    sketch = _anneal(replies, trial.sketch, _POLISH, trial).sketch
    return Fit.of(sketch.follower, sketch, replies)


def _is_better(trial: Trial, other: Trial) -> bool:
    return trial.misfit < (1 - _PROMISE) * other.misfit - _WORTH


def _simplified(replies: Replies, trial: Trial, stage: Stage = _FINE[-1]) -> Trial:
    """Without each part that the replies do not call for."""
    descent = Descent(replies, *stage[:2])
    trial = descent.run(without_crumbs(trial.sketch, replies), 0, trial)
    n = len(trial.sketch.guesses) - 1
    while n >= 0:
        for stand_ins in simpler(trial.sketch.guesses[n], replies):
            steps = 2 * isinstance(trial.sketch.guesses[n], Supply)  # a levelled price is a little off at first
            other = descent.run(trial.sketch.swap(n, *stand_ins), steps * bool(stand_ins), trial)
            if not _is_better(trial, other):
                trial, n = other, n - (not stand_ins)
                break
        else:
            n -= 1
    return _without_twins(descent, descent.run(trial.sketch, stage[2], trial))


def _without_twins(descent: Descent, trial: Trial) -> Trial:
    for sketch in with_twins_joined(trial.sketch):
        if not _is_better(trial, joined := descent.run(sketch, 2, trial)):
            return _without_twins(descent, joined)
    return trial
