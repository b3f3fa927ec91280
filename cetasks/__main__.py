"""`python -m cetasks [TASK] ...` is that task's command, and cefit's if none is named."""

import os
import sys

from cetasks.inputs.spec import task_names
from cetasks.interface.command import main

words = sys.argv[1:]
named = words and words[0] in task_names() and not os.path.isfile(words[0])
sys.exit(main(words.pop(0) if named else "cefit", words))
