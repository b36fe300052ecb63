"""Records for the shortest solves, in which a class's own constructor takes longer than the arithmetic."""

# record(Kind, (first, second)) is Kind(first, second), for a NamedTuple. Every field must be given.
record = tuple.__new__
