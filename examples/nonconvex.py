"""Find a large clique in a graph: the maxima of x'(adjacency + I/2)x on the simplex are its maximal cliques."""

import numpy as np

import galahad_xp as gx

nodes = 60
edges = np.triu(np.random.default_rng(0).random((nodes, nodes)) < 0.5, 1)
H = 1.0 * (edges | edges.T) + np.eye(nodes) / 2
problem = gx.Problem(H, None, np.ones(nodes), 1, 1, x_l=0, maximize=True)
for starts in (1, 30):
    result = gx.solve(problem, starts=starts)
    clique = np.flatnonzero(result.x > 1e-6)
    assert H[np.ix_(clique, clique)].all()
    print(f"starts={starts}: {result.status}, a clique of {clique.size}: {clique}")
