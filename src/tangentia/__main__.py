"""`python -m tangentia`."""

import sys

from tangentia.cli import main

if __name__ == "__main__":
    sys.exit(main())
