"""The one place that proves a status, from the user's own data: not scaled, presolved or regularised."""
