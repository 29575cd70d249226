import sys

from cace_pymc.cli import main

sys.exit(main())
