"""Time this checkout against another, in turn, in nanoseconds a patient.

python benchmarks/against.py FOLDER [job ...]
"""

import os
import subprocess
import sys
from pathlib import Path

from jobs import JOBS

HERE = Path(__file__).resolve().parent
SERVE = """
import sys, jobs
for line in sys.stdin:
    try:
        print(jobs.per_patient(line.strip()), flush=True)
    except jobs.ptw.InputError:  # a scenario that this version cannot run
        print("nan", flush=True)
"""


def start(checkout):
    environment = os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{HERE}"}
    line, pipe = [sys.executable, "-W", "ignore", "-c", SERVE], subprocess.PIPE
    return subprocess.Popen(line, cwd=HERE, env=environment, stdin=pipe, stdout=pipe, text=True)


def ask(process, job):
    print(job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


if __name__ == "__main__":
    with start(Path(sys.argv[1]).resolve()) as other, start(HERE.parent) as this:
        print("| Job | Other | This | Ratio |\n|---|---|---|---|")
        for job in sys.argv[2:] or JOBS:
            rounds = [(ask(other, job), ask(this, job)) for _ in range(5)]
            theirs, ours = map(min, zip(*rounds, strict=True))
            print(f"| {job} | {theirs:.4g} | {ours:.4g} | {ours / theirs:.2f} |", flush=True)
