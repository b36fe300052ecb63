"""Speed and accuracy beside other solvers. Run each with `python -m benchmarks.NAME`."""
