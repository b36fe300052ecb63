"""Three plants cannot meet two regions' demand. See why, then find the plan that falls least short."""

import numpy as np

import galahad_xp as gx

problem = gx.Problem(
    H=np.diag([0.02, 0.04, 0.03]),
    g=[10, 14, 12],
    A=[[1, 0.5, 0], [0, 0.5, 1]],
    c_l=[180, 90],
    x_l=0,
    x_u=[100, 120, 80],
    variable_names=["north", "central", "south"],
    row_names=["demand_west", "demand_east"],
)
print(gx.solve(problem).message)

plan = gx.solve_l1(problem, rho_g=100, rho_b=None)  # a shortfall costs 100 a unit; capacity is hard
assert plan.success, plan.message
print("output", plan.x, "shortfall", (problem.c_l - plan.c).clip(0), "prices", plan.y)
