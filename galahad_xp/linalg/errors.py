"""How linear algebra fails."""


class FactorizationError(ArithmeticError):
    """No form of the system could be factorised, however much it was regularised."""
