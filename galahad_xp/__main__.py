"""`python -m galahad_xp` is the `galahad-xp` command."""

from .cli import program

program()
