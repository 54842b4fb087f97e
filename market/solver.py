"""The one door to HiGHS. A Pyomo model is compiled to matrices once, then solved as often as needed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from pyomo.environ import quicksum
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csc_array

from market.devices.base import Block, Expression
from market.errors import H2MarketError
from market.spec import Indices, Vector

STATUS = highspy.HighsModelStatus
NO_SOLUTION = (STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible)
_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # the first solve fixes this for the whole process
    # The optimum sits on ties, and a binary that leaks by 1e-6 times a large dual bound would move them.
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
}


def dot(coefficients: Vector, terms: Iterable[Expression]) -> Expression:
    """A linear expression, without its zero terms."""
    return quicksum(c * term for c, term in zip(coefficients.tolist(), terms, strict=True) if c)


@dataclass(frozen=True)
class Program:
    """Minimise cost @ x + offset, with row_lower <= matrix @ x <= row_upper and lower <= x <= upper."""

    variables: list[Expression]
    constraints: list[Expression]
    matrix: "csc_array[np.float64]"
    cost: Vector
    offset: float
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    integer: NDArray[np.bool_]

    @classmethod
    def compile(cls, model: Block) -> "Program":
        """A model that maximises is compiled with its objective negated."""
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        side = np.array([row.bound_type for row in form.rows])
        rhs = np.array(form.rhs, dtype=float)
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        lower = np.nan_to_num(bounds[:, 0], nan=-np.inf, neginf=-np.inf)
        upper = np.nan_to_num(bounds[:, 1], nan=np.inf, posinf=np.inf)
        return cls(
            variables=form.columns,
            constraints=[row.constraint for row in form.rows],
            matrix=form.A,
            cost=form.c.toarray()[0],
            offset=float(form.c_offset[0]),
            lower=lower,
            upper=np.where(np.abs(upper - lower) < 1e-9, lower, upper),  # a sliver of a range stalls HiGHS
            row_lower=np.where(side > 0, -np.inf, rhs),
            row_upper=np.where(side < 0, np.inf, rhs),
            integer=np.array([variable.is_integer() for variable in form.columns]),
        )

    @cached_property
    def _position(self) -> dict[int, int]:
        return {id(item): n for items in (self.variables, self.constraints) for n, item in enumerate(items)}

    def positions(self, items: Iterable[Expression]) -> Indices:
        """The columns of these variables, or the rows of these equality constraints."""
        return np.array([self._position[id(item)] for item in items], dtype=np.intp)

    def coefficients(self, expression: Expression) -> tuple[Vector, float]:
        """A linear expression of the model's variables, as a row and a constant."""
        linear, row = generate_standard_repn(expression), np.zeros(len(self.cost))
        row[self.positions(linear.linear_vars)] = linear.linear_coefs
        return row, float(linear.constant)

    def column_times(self, column: int, duals: Any) -> Expression:
        """One column of the matrix times an expression for each row."""
        entries = slice(self.matrix.indptr[column], self.matrix.indptr[column + 1])
        return dot(self.matrix.data[entries], [duals[i] for i in self.matrix.indices[entries].tolist()])

    def with_copies(self, columns: Indices) -> "Program":
        """The same program with these columns repeated at the end."""
        order = np.r_[np.arange(len(self.cost)), columns]
        by_column = {key: getattr(self, key)[order] for key in ("cost", "lower", "upper", "integer")}
        variables = [self.variables[j] for j in order]
        return replace(self, variables=variables, matrix=self.matrix[:, order], **by_column)

    def load(self, values: Vector) -> None:
        """Put a solution into the Pyomo model, so that its expressions can be evaluated."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def violation(self, values: Vector) -> float:
        """The most by which these values break a row or a bound."""
        rows = self.matrix @ values
        excess = (self.row_lower - rows, rows - self.row_upper, self.lower - values, values - self.upper)
        return float(np.concatenate(excess).max(initial=0.0))


@dataclass(frozen=True)
class Solution:
    values: Vector
    objective: float
    reduced_costs: Vector
    row_duals: Vector


class LinearSolver:
    """A program held in HiGHS, with its integers relaxed. Each solve starts from the last one's basis."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._highs = load_highs(program, integer=False)
        self._columns = np.arange(len(program.cost), dtype=np.int32)

    def solve(
        self, cost: Vector | None = None, lower: Vector | None = None, upper: Vector | None = None
    ) -> Solution | None:
        """The optimum, with the program's own cost and bounds unless others are given; None if infeasible."""
        program, highs, columns = self._program, self._highs, self._columns
        highs.changeColsCost(len(columns), columns, program.cost if cost is None else cost)
        highs.changeColsBounds(
            len(columns), columns, program.lower if lower is None else lower, program.upper if upper is None else upper
        )
        if run_highs(highs) in NO_SOLUTION:
            return None
        found = highs.getSolution()
        return Solution(
            np.array(found.col_value), highs.getObjectiveValue(), np.array(found.col_dual), np.array(found.row_dual)
        )


def load_highs(program: Program, integer: bool) -> Any:
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = program.matrix.shape
    model.col_cost_, model.offset_ = program.cost, program.offset
    model.col_lower_, model.col_upper_ = program.lower, program.upper
    model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
    model.a_matrix_.start_ = program.matrix.indptr
    model.a_matrix_.index_ = program.matrix.indices
    model.a_matrix_.value_ = program.matrix.data
    if integer:
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        model.integrality_ = [kinds[flag] for flag in program.integer.tolist()]
    highs = highspy.Highs()
    set_options(highs, **_OPTIONS)
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise H2MarketError("HiGHS refused the model. Check the case for numbers of extreme size.")
    return highs


def set_options(highs: Any, **options: object) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused the option {name} = {value!r}")


def run_highs(highs: Any) -> Any:
    finished = (STATUS.kOptimal, STATUS.kTimeLimit, STATUS.kSolutionLimit)
    _run_once(highs)
    # Presolve has called feasible models infeasible, and near ties the dual simplex method can stall.
    for remedy, accepted in (({"presolve": "off"}, finished), ({"simplex_strategy": 4}, finished + NO_SOLUTION)):
        if highs.getModelStatus() not in accepted:
            highs.clearSolver()
            set_options(highs, **remedy)
            _run_once(highs)
    status = highs.getModelStatus()
    if status not in finished + NO_SOLUTION:
        raise H2MarketError(
            f"HiGHS stopped with '{highs.modelStatusToString(status)}'. Check the case for numbers of extreme size."
        )
    return status


def _run_once(highs: Any) -> None:
    if not highs.HandleUserInterrupt:
        highs.run()
        return
    # A long search runs beside the main thread, which alone can hear Ctrl-C.
    thread = highs.startSolve()
    try:
        while thread.is_alive():
            thread.join(0.2)
    except KeyboardInterrupt:
        highs.cancelSolve()
        highs.wait()
        raise
