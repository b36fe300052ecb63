"""The compiled sources, and the tools that build them. No wheel holds this package."""
