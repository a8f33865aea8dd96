"""`python -m mpec_npl`."""

import sys

from mpec_npl.cli.app import main

if __name__ == "__main__":
    sys.exit(main())
