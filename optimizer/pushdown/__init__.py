"""Plans for what a host computes.

`aggregation` groups before joining in any subtree, in the order that `elimination` finds for each
pattern. `hash_joins` picks join methods between a query's parts, `paths` finds where a repeated
path starts, and `walks` plans samples.
"""
