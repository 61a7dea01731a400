"""`python -m opda_cli`."""

import sys
from pathlib import Path

# Python puts the current folder first, where a user's analysis.py or sweeps/ would shadow our packages.
if Path(sys.path[0]).resolve() == Path.cwd() != Path(__file__).resolve().parents[1]:
    del sys.path[0]

from opda_cli.main import main

main()
