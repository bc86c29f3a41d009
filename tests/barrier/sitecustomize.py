"""Python runs this at its start in every process of a test that has a `Barrier`, Ray's workers included."""

import os
import re
import sys
import time
from pathlib import Path

FOLDER = Path(os.environ["HYPOCLOUD_TEST_BARRIER"])


def wait_at_barrier(event, arguments):
    """Every result gets its name by a rename."""
    while event == "os.rename" and re.search(pattern := (FOLDER / "closed").read_text(), os.fspath(arguments[1])):
        (FOLDER / f"waiting-{os.getpid()}").write_text(pattern)
        time.sleep(0.02)


sys.addaudithook(wait_at_barrier)
