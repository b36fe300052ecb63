"""Changes of problem, each a step forward and its way back."""
