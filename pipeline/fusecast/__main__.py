"""`python -m fusecast` is the `fusecast` command."""

import sys

from fusecast.cli import main

sys.exit(main())
