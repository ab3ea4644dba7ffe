"""Multiperiod mean-variance on a scenario tree.

tree, nodes                    the public `Tree`, and its nodes as people write them
regimes                        a tree grown from a window of returns
scenarios, limits              a tree as arrays, and what holds at each node
problem                        solves it by `recursion` or, where a limit binds, by `program`
entries, working_set           that program's matrices, and its solver
policy                         the answer
"""
