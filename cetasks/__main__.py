import sys

from cetasks.interface.command import main

sys.exit(main())
