"""Steer a cart to rest from 5,000 starting states at once, with limits on its force and its speed."""

import numpy as np

import galahad_xp as gx

steps, dt = 20, 0.2
speed = dt * np.tri(steps)  # the effect of each step's force on each later speed
position = dt * np.tri(steps) @ speed
start_position, start_speed = np.random.default_rng(0).uniform(-1.71, 1.71, (2, 5000, 1))
drift = start_position + start_speed * dt * np.arange(1, steps + 1)

# H and A are shared. g and the rows' bounds have a row for each starting state.
H = position.T @ position + 0.05 * np.eye(steps)
results = gx.solve_batch(H, drift @ position, speed, -1.5 - start_speed, 1.5 - start_speed, x_l=-1, x_u=1)
print(results)
too_fast = np.abs(start_speed[:, 0]) > 1.5 + dt  # these cannot brake enough in the first step
assert ((results.status == "infeasible") == too_fast).all()
print(results[too_fast.argmax()].message)
