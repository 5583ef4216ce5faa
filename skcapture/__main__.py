"""``python -m skcapture``."""

import sys

from skcapture.cli import main

if __name__ == "__main__":
    sys.exit(main())
