"""Wall time of a command, and the peak memory of the largest process that it leads to."""

import os
import subprocess
import threading
import time
import uuid
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Measured:
    seconds: float
    megabytes: float
    status: int
    output: str


def measure(command, folder, timeout=None, memory=False):
    """Watching memory takes CPU time, so a run is for time or for memory."""
    mark = uuid.uuid4().hex
    # Every tool may keep its bytecode, as on a user's machine.
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    peak, done = [0.0], threading.Event()

    def watch():
        while not done.wait(0.02):
            peak.append(max(_megabytes(mark), default=0))

    if memory:
        threading.Thread(target=watch, daemon=True).start()
    began = time.perf_counter()
    try:
        ended = subprocess.run(
            command,
            cwd=folder,
            env=environment | {"BENCHMARK_MARK": mark},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=timeout,
        )
    finally:
        done.set()
    return Measured(time.perf_counter() - began, max(peak), ended.returncode, ended.stdout)


def _megabytes(mark):
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if mark.encode() in (process / "environ").read_bytes():
                yield int((process / "status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
        except (OSError, IndexError):
            continue
