"""What ptw's speed is measured against: the same job in vectorized NumPy, and in specialized C."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

SUCCESS, PATIENTS = (0.5, 0.8, 0.9), 100
#: Model I, gfu 1, one ball per arm.
JOB = {
    "patients": PATIENTS,
    "seed": 1,
    "treatments": {"success": SUCCESS},
    "design": {"rule": "model-I"},
}


def in_numpy(trials: int = 8192, blocks: int = 16) -> tuple[list[float], float]:
    """The mean allocation, and nanoseconds per patient."""
    random, success, arms = np.random.default_rng(1), np.array(SUCCESS), np.arange(3)[:, None]
    patients, began = np.zeros(3), time.process_time()
    for _ in range(blocks):
        balls, counts = np.ones((3, trials)), np.zeros((3, trials), np.int32)
        for total in range(3, 3 + PATIENTS):
            drawn = random.random(trials) * total
            arm = (drawn >= balls[0]).astype(np.intp) + (drawn >= balls[0] + balls[1])
            own = arms == arm
            won = random.random(trials) < success[arm]
            balls += np.where(won, own, 0.5 * ~own)
            counts += own
        patients += counts.sum(axis=1)
    seconds = time.process_time() - began
    return list(patients / patients.sum()), seconds * 1e9 / patients.sum()


def in_c() -> tuple[list[float], float]:
    source = Path(__file__).with_name("ceiling.c")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "ceiling")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-o", program], check=True)
        output = subprocess.run([program], check=True, capture_output=True, text=True).stdout
    *allocation, nanoseconds = map(float, output.split())
    return allocation, nanoseconds
