"""Each written kernel as plain array-API code, which is its specification and its test oracle."""
