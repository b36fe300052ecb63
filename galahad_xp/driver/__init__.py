"""What lies between a request and its result. `run.py` is the way through."""
