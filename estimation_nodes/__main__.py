"""`python -m estimation_nodes [EXECUTABLE] ...`, for where the executables are not on the path."""

import sys

from estimation_nodes.cli.entry import COMMAND, main

# Executables have an underscore in their name, and commands have none.
is_node = len(sys.argv) > 1 and "_" in sys.argv[1]
sys.exit(main(sys.argv[1:] if is_node else [COMMAND, *sys.argv[1:]]))
