"""``python -m crowdlib``, the same as the ``crowdlib`` command."""

import sys

from crowdlib._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
