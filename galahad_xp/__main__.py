"""`python -m galahad_xp` is the `galahad-xp` command."""

import sys

from .cli import main

sys.exit(main())
