"""The command line, as ``polystokes`` or ``python -m polystokes``."""

import sys

from app.__main__ import main

if __name__ == "__main__":
    sys.exit(main())
