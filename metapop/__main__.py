"""``python -m metapop``."""

import sys

from metapop.cli import main

if __name__ == "__main__":
    sys.exit(main())
