"""The three ways to solve a ladder: by dynamic programming, as one MILP, or by decomposition."""

from collections.abc import Sequence

from h2market.market.clearing.exact.attempt import Attempt, Workers
from h2market.market.clearing.exact.candidates import Candidates, plain_bound
from h2market.market.clearing.exact.ladder.decomposition import MANY, maximise_by_parts
from h2market.market.clearing.exact.ladder.dynamic_program import Path, best_paths
from h2market.market.clearing.exact.ladder.form import formulate
from h2market.market.clearing.exact.ladder.rungs import Ladder
from h2market.market.clearing.fixed import costs_at_substation
from h2market.market.models.joint import Joint
from h2market.market.models.outlook import Outlook
from h2market.market.solver.limits import DEFAULT_SOLVER, Deadline, Found, SearchLimits


def search(outlook: Outlook, limits: SearchLimits, workers: Workers) -> Attempt:
    (branch,), deadline, prices = outlook.branches, Deadline(limits.time_limit_s), outlook.allowed.bounds
    ladders = {name: Ladder.of(follower, prices) for name, follower in branch.followers.items()}
    is_ours = limits.solver == DEFAULT_SOLVER  # a solver that the user named gets the MILP
    joint = Joint(branch.dso, {name: formulate(ladder) for name, ladder in ladders.items()}, branch.limits)
    if is_ours and len(ladders) >= MANY and not (outlook.is_whole and branch.dso.substation.joins_microgrids):
        found = maximise_by_parts(joint, ladders, deadline.rest(limits), -plain_bound(outlook), workers)
    else:
        found = joint.maximise(deadline.rest(limits))
    return Attempt(found, Candidates(outlook).adopt(joint.prices(), [joint.exchange_mw()]) if joint.values else None)


def solve_alone(outlooks: Sequence[Outlook]) -> list[Attempt | None]:
    """Each outlook has one microgrid.

    None where dynamic programming gives no answer, or one that breaks a limit or costs something at the substation.
    """
    ladders, costs_per_mw = [], []
    for outlook in outlooks:
        ((name, follower),) = outlook.branches[0].followers.items()
        ladders.append(Ladder.of(follower, outlook.allowed.bounds))
        costs_per_mw.append(follower.step_hours * outlook.dso.purchase_price(name))
    return list(map(_follow, outlooks, ladders, best_paths(ladders, costs_per_mw)))


def _follow(outlook: Outlook, ladder: Ladder, path: Path | None) -> Attempt | None:
    (branch,), (name,) = outlook.branches, outlook.names
    if path is None or branch.dso.overloads(exchange_mw := {name: path.exchange_mw}, branch.limits):
        return None
    prices = {name: ladder.price[path.rungs]}
    if costs_at_substation(branch.dso, exchange_mw):
        return None
    return Attempt(Found(path.profit, path.profit, cut_short=False), Candidates(outlook).adopt(prices, [exchange_mw]))
