"""Linear algebra that the methods share, written against the array API and a backend."""
