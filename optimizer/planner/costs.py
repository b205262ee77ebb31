"""The size and the cost of each operator of a plan, for a reader of that plan."""

from __future__ import annotations

from kgopt.algebra.contracts.planning.operators import REMOTE, JoinOperator, MatchOperator, Operator
from kgopt.algebra.patterns import Pattern
from kgopt.optimizer.cardinality.operators import NodeSizes

# Nominal seconds on the embedded engine: to start an operator, and for each row that enters it.
_START = 50e-6
_PER_ROW = {
    "Match": 5e-9,
    "Scan": 5e-9,
    "Path": 40e-9,
    "Order": 60e-9,
    "Project": 0.0,
    "Union": 0.0,
}
_USUAL_PER_ROW = 20e-9


def price(root: Operator, sizes: NodeSizes, correction: float = 1.0) -> None:
    """Set `estimate` and `cost` throughout. `correction` is the calibrated one of this machine."""
    handled: dict[Operator, float] = {}
    for operator in reversed(list(root.walk())):
        node, below = operator.node, operator.inputs
        operator.estimate = sizes.estimate(node)
        read = sum(handled[each] for each in below)
        if isinstance(operator, MatchOperator):
            read += sum(sizes.rows(Pattern((triple,))) for triple in operator.pattern.triples)
        # Rows that differ only in columns that are not read travel as one.
        wanted = tuple(v for v in node.variables if v in operator.demand.variables)
        handled[operator] = sizes.combinations(node, wanted)
        if isinstance(operator, JoinOperator) or not below:
            read += handled[operator]
        if isinstance(operator, JoinOperator) and not operator.methods:
            looks_up = handled[below[0]] < operator.look_up_below
            operator.methods.add("look-up" if looks_up else "hash")
        saved = _saved_by_look_ups(operator, sizes) if isinstance(operator, JoinOperator) else 0.0
        read -= saved * handled[below[1]] if saved else 0.0
        if operator.name == REMOTE or any(each.cost is None for each in below):
            continue  # These prices say nothing of a host.
        own = _START + read * _PER_ROW.get(operator.name, _USUAL_PER_ROW)
        operator.cost = correction * own + sum(each.cost or 0.0 for each in below)
        operator.cost -= saved * (below[1].cost or 0.0) if saved else 0.0


def _saved_by_look_ups(join: JoinOperator, sizes: NodeSizes) -> float:
    """The part of the right input that is never read, if its rows are spread evenly over keys."""
    left, right = (each.node for each in join.inputs[:2])
    if "look-up" not in join.methods:
        return 0.0
    keys = (v for v in left.certain & right.certain if v.name in join.keys)
    return 1 - min([1.0, *(sizes.distinct(left, v) / sizes.distinct(right, v) for v in keys)])
