"""Paths under `?`, `*` and `+`, in a form that Virtuoso gets right.

Its own `*` and `+` list every route, which can take gigabytes, and `+` misses a cycle's way back to
its start. A TRANSITIVE sub-select with `t_distinct` visits each node once. But it drops the walk of
no steps from a literal, so walks of no step and of one step are branches of their own.
"""

from __future__ import annotations

from kgopt.adapters.hosts.endpoint.virtuoso.faults import isolated
from kgopt.algebra.rdf.terms import Term, Variable
from kgopt.algebra.tree.nodes import Distinct, Node, Project
from kgopt.algebra.tree.printing import Verbatim, to_sparql
from kgopt.optimizer.pushdown.paths import NEAR, AnchoredPath


def transitive(path: AnchoredPath) -> Node:
    start, goal, operator = path.start, path.goal, path.path.operator
    assert isinstance(goal, Variable)
    if isinstance(start, Variable):
        assert path.holder is not None
        starts = f"{{ {to_sparql(Distinct(path.holder))} }}"
        no_step = f"SELECT {start} ({start} AS {goal}) WHERE {{ {starts} }}"
        branches = [no_step] * (operator != "+") + [f"{starts} {_step(path, start, goal)}"]
        if operator != "?":
            branches.append(f"{starts} {_step(path, start, NEAR)} {_walks(path, goal, 't_min(1)')}")
    elif operator == "+":
        onward = f"{_step(path, start, NEAR)} {_walks(path, goal, 't_min(1)')}"
        branches = [_step(path, start, goal), onward]
    else:
        lengths = "t_min(0), t_max(1)" if operator == "?" else "t_min(0)"
        branches = [f"{_walks(path, goal, lengths)} FILTER({NEAR} = {start})"]
    pairs = Verbatim(" UNION ".join(f"{{ {branch} }}" for branch in branches), path.variables)
    return isolated(Distinct(pairs))  # It loses pairs if other patterns bind the goal too.


def _step(path: AnchoredPath, near: Term | Variable, far: Variable) -> str:
    ends = tuple(end for end in (near, far) if isinstance(end, Variable))
    return f"{{ {to_sparql(Project(path.step(near, far), ends))} }}"


def _walks(path: AnchoredPath, goal: Variable, lengths: str) -> str:
    options = f"TRANSITIVE, t_distinct, t_direction 1, {lengths}, t_in({NEAR}), t_out({goal})"
    return f"{_step(path, NEAR, goal)} OPTION({options})"
