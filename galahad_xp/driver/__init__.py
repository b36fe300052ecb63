"""What lies between a request and its result: transform, run a method, restore and verify."""
