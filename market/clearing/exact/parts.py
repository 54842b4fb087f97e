"""The best prices for some microgrids, under the limits that concern them alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from h2market.market.accounts.certificate import Audit, audit
from h2market.market.clearing.exact.attempt import Attempt, ThisProcess, Workers
from h2market.market.clearing.exact.candidates import plain_bound
from h2market.market.clearing.exact.forms import Form, LadderForm
from h2market.market.clearing.exact.ladder.dynamic_program import batches
from h2market.market.clearing.exact.ladder.search import solve_alone
from h2market.market.clearing.relief import explain
from h2market.market.errors import InfeasibleError
from h2market.market.models.follower import check_balance
from h2market.market.models.outlook import Outlook
from h2market.market.solver.limits import DEFAULT_SOLVER, Deadline, Found, SearchLimits
from h2market.market.solver.tolerances import EXPLAINING_GAP

_MOST_KEPT = 20  # a thousand microgrids' models would take a gigabyte
_MOST_EXPLAINING_S = 60


@dataclass(frozen=True)
class Part:
    """Microgrids that were solved together. With no solution, `audits` is empty."""

    names: tuple[str, ...]
    attempt: Attempt
    audits: Sequence[Mapping[str, Audit]]  # in each branch

    @property
    def found(self) -> Found:
        return self.attempt.found


def solve_parts(
    outlooks: Sequence[Outlook],
    earlier: Sequence[Attempt | None],
    form: Form,
    limits: SearchLimits,
    spare_shares: int,
    workers: Workers | None = None,
) -> list[Part]:
    """One after another. Each gets an equal share of the time that is left, less `spare_shares` that are kept back."""
    deadline, solved = Deadline(limits.time_limit_s), list[Part]()
    for batch in batches(len(outlooks), outlooks[0].dso.periods):
        tasks = _begin(outlooks[batch], form, limits) if deadline.left_s else [(form, None)] * len(outlooks[batch])
        for outlook, before, (own_form, attempt) in zip(outlooks[batch], earlier[batch], tasks, strict=True):
            if not attempt and deadline.left_s:
                own = deadline.rest(limits, 1 / (len(outlooks) - len(solved) + spare_shares))
                attempt = own_form.search(outlook, own, workers or ThisProcess(), before)
            solved.append(_conclude(outlook, own_form, limits, attempt, before))
            for branch in outlook.branches if len(outlooks) > _MOST_KEPT else ():
                for follower in branch.followers.values():
                    follower.forget()
    return solved


def _begin(outlooks: Sequence[Outlook], form: Form, limits: SearchLimits) -> list[tuple[Form, Attempt | None]]:
    """Each part's form, and its optimum if dynamic programming finds that. A solver that the user named gets MILPs."""
    for outlook in outlooks:
        for branch in outlook.branches:
            check_balance(branch.followers)
    forms = [form.for_part(outlook) for outlook in outlooks]
    ladders = [n for n, own in enumerate(forms) if isinstance(own, LadderForm) and limits.solver == DEFAULT_SOLVER]
    alone = [n for n in ladders if len(outlooks[n].names) == 1]
    found = dict(zip(alone, solve_alone([outlooks[n] for n in alone]), strict=True))
    return [(own, found.get(n)) for n, own in enumerate(forms)]


def _conclude(
    outlook: Outlook, form: Form, limits: SearchLimits, attempt: Attempt | None, earlier: Attempt | None
) -> Part:
    """Never worse than the earlier attempt, in its answer or in its bound."""
    before = earlier or Attempt(Found(None, plain_bound(outlook), True), None)
    attempt = attempt or before
    best, bound, cut_short = attempt.found.best, min(attempt.found.bound, before.found.bound), attempt.found.cut_short
    if before.found.best is not None and (best is None or best < before.found.best):
        best, attempt = before.found.best, replace(attempt, candidate=before.candidate)
    if best is None and not cut_short:
        raise InfeasibleError(_why_not(outlook, form, limits, attempt))
    audits = []
    if candidate := attempt.candidate:
        audits = [
            {name: audit(branch.dso, f, candidate.prices[name], own[name]) for name, f in branch.followers.items()}
            for branch, own in zip(outlook.branches, candidate.dispatch, strict=True)
        ]
    return Part(outlook.names, replace(attempt, found=Found(best, bound, cut_short)), audits)


def _why_not(outlook: Outlook, form: Form, limits: SearchLimits, attempt: Attempt) -> str:
    allowed = outlook.allowed
    problem = f"no allowed prices from {allowed.floor.min():g} to {allowed.cap.max():g} keep the limits"
    problem += ", if no dual exceeds an assumed bound." if attempt.is_assumed else "."
    if not limits.explains:
        return problem
    quick = SearchLimits(EXPLAINING_GAP, time_limit_s=min(limits.time_limit_s, _MOST_EXPLAINING_S))
    return f"{problem} {explain(form.market(outlook), quick)}"
