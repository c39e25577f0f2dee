"""Jobs for workers. This module loads nothing heavy."""

import os
import signal
import subprocess
import sys
import time

from sunbid.errors import InputError
from sunbid.flows import line


def chatter():
    print("noise on standard output")
    line.tell("stage", 1, 2)
    return os.getpid()


def refuse():
    raise InputError("meter.csv: no.")


def hang():
    line.allow(0.1, "solving")
    time.sleep(600)


def crash():
    line.allow(None, "training")
    os.kill(os.getpid(), signal.SIGKILL)


def serve_with_a_child():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    line.answer((os.getpid(), child.pid))
    time.sleep(600)
