"""Jobs for workers. This module loads nothing heavy."""

import os
import subprocess
import sys
import time

import psutil

from sunbid.common.errors import InputError
from sunbid.system import workers
from sunbid.system.workers import report, reset_watchdog, return_early


def chatter():
    print("noise on standard output")
    report("stage", 1, 2)
    return os.getpid()


def refuse():
    raise InputError("meter.csv: no.")


def hang():
    reset_watchdog(0.1, "solving")
    time.sleep(600)


def crash():
    reset_watchdog(None, "training")
    psutil.Process().kill()


def serve_with_a_child():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    return_early((os.getpid(), child.pid))
    time.sleep(600)


def do_without_process_groups():
    workers._HAS_PROCESS_GROUPS = False
