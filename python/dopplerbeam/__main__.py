"""`python -m gnuradio.dopplerbeam` is the `dopplerbeam` command."""

import sys

from .apps.cli import main

if __name__ == "__main__":
    sys.exit(main())
