"""The search for the maximum of a mixed-integer model."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np

from market.devices.base import Block, Expression
from market.solver import NO_SOLUTION, STATUS, LinearSolver, Program, load_highs, run_highs, set_options
from market.spec import Vector

_PROBING = 1 << 15  # the presolve rule that takes most of the time on these models, for no gain
_FIRST_PASS_NODES = 200


@dataclass(frozen=True)
class Effort:
    """When a search may stop. Unlike a time limit, a node limit gives the same answer on every machine."""

    relative_gap: float = 0.0
    absolute_gap: float = 1e-6
    time_limit_s: float = math.inf
    max_nodes: int = 2**31 - 1
    needs_proof: bool = True  # if not, the first pass's solution is enough

    def allowed_gap(self, profit: float) -> float:
        return max(self.relative_gap * abs(profit), self.absolute_gap)


@dataclass(frozen=True)
class Search:
    """The end of a search. `best` is None if it found no solution."""

    best: float | None
    bound: float
    cut_short: bool


def maximise(model: Block, effort: Effort | None = None, families: Iterable[Sequence[Expression]] = ()) -> Search:
    """Solve a model that maximises, and load the best solution into its variables.

    `families` are groups of binaries. A quick first pass leaves out those that the relaxation does not use.
    """
    effort, program = effort or Effort(), Program.compile(model)
    deadline = time.monotonic() + effort.time_limit_s
    relaxed, start, bound = load_highs(program, integer=False), None, math.inf
    set_options(relaxed, time_limit=max(effort.time_limit_s, 0.0))
    if run_highs(relaxed) == STATUS.kOptimal:
        values, bound = np.array(relaxed.getSolution().col_value), -relaxed.getObjectiveValue()
        if np.abs(values - values.round())[program.integer].max(initial=0.0) < 1e-11:
            return _accept(program, np.where(program.integer, values.round(), values), bound, cut_short=False)
        upper = program.upper.copy()
        for columns in map(program.positions, families):
            if values[columns].max() < 1e-6:
                upper[columns] = 0
        if (upper < program.upper).any():
            first_pass = Effort(1e-7, max_nodes=_FIRST_PASS_NODES)
            start, _, _ = _branch(replace(program, upper=upper), first_pass, deadline, None)
    if start is not None:
        close = bound - _profit(program, start) <= effort.allowed_gap(_profit(program, start))
        if close or not effort.needs_proof:
            return _accept(program, start, bound, cut_short=not close)

    found, proven, cut_short = _branch(program, effort, deadline, start)
    if candidates := [values for values in (found, start) if values is not None]:
        best = max(candidates, key=lambda values: _profit(program, values))
        # A search that calls the model infeasible, although a solution is known, has proven nothing.
        return _accept(program, best, bound if proven == -math.inf else min(bound, proven), cut_short)
    return Search(None, min(bound, proven), cut_short)


def _branch(
    program: Program, effort: Effort, deadline: float, start: Vector | None
) -> tuple[Vector | None, float, bool]:
    """The best solution found, the bound, and whether a limit ended the search."""
    highs = load_highs(program, integer=True)
    set_options(
        highs,
        time_limit=max(deadline - time.monotonic(), 0.0),
        mip_rel_gap=effort.relative_gap,
        mip_abs_gap=effort.absolute_gap,
        mip_max_nodes=effort.max_nodes,
        presolve_rule_off=_PROBING,
    )
    highs.HandleUserInterrupt = True
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    status, info = run_highs(highs), highs.getInfo()
    if status in NO_SOLUTION:
        return None, -math.inf, False
    bound = -info.mip_dual_bound if program.integer.any() else math.inf
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None, bound, status != STATUS.kOptimal
    # Solving again with the integers rounded removes what leaked through the integrality tolerance.
    values = np.array(highs.getSolution().col_value)
    lower, upper = (np.where(program.integer, values.round(), side) for side in (program.lower, program.upper))
    exact = LinearSolver(program).solve(lower=lower, upper=upper)
    return exact.values if exact else values, bound, status != STATUS.kOptimal


def _profit(program: Program, values: Vector) -> float:
    return -float(program.cost @ values + program.offset)


def _accept(program: Program, values: Vector, bound: float, cut_short: bool) -> Search:
    program.load(values)
    return Search(_profit(program, values), bound, cut_short)
