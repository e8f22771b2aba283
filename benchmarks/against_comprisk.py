"""Time Fine-Gray regression with standard errors here and in the PyPI package comprisk, and compare the answers.

    python benchmarks/against_comprisk.py [a Python that has comprisk]

Each side runs in a process of its own, on the same arrays, and reports the least CPU time of several fits after one to
warm up. Ours always includes the full sandwich variance. comprisk is timed with its plain and with its robust errors.
"""

import json
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

SIZES = (6_000, 100_000)
COEF = np.array([0.5, -0.3, 0.2, 0.0, 0.1])
REPEATS = 9
# A peer's run is given up after this many seconds.
PATIENCE = 300


def simulate(n: int, *, tied: bool) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, len(COEF)))
    latent = rng.exponential(size=(3, n)) / [np.full(n, 0.1), 0.15 * np.exp(X @ COEF), np.full(n, 0.1)]
    years = latent.min(axis=0)
    return {"X": X, "cause": latent.argmin(axis=0), "time": np.ceil(years * 365.241) if tied else years}


def measure(side: str, path: str) -> dict[str, object]:
    with np.load(path) as data:
        X, y = data["X"], np.rec.fromarrays([data["cause"], data["time"]], names="event,time")
    if side == "sksurvrel":
        from sksurvrel import FineGrayRegression

        def fit() -> np.ndarray:
            model = FineGrayRegression().fit(X, y)
            return np.array([model.coef_, np.sqrt(np.diag(model.covariance_))])
    else:
        from comprisk import FineGrayRegression

        def fit() -> np.ndarray:
            model = FineGrayRegression(robust_se=side == "robust").fit(X, time=y["time"], event=y["event"])
            return np.array([model.coef_, model.se_])

    answers = fit().tolist()
    return {"answers": answers, "seconds": min(timeit.repeat(fit, timer=time.process_time, number=1, repeat=REPEATS))}


def run(python: str, side: str, path: Path) -> tuple[float, np.ndarray]:
    command = [python, __file__, "--measure", side, str(path)]
    try:
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=PATIENCE).stdout
    except subprocess.TimeoutExpired:
        return np.nan, np.full((2, len(COEF)), np.nan)
    result = json.loads(output.splitlines()[-1])
    return result["seconds"], np.array(result["answers"])


def compare(peer_python: str, n: int, *, tied: bool) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.npz"
        np.savez(path, **simulate(n, tied=tied))
        seconds, (coef, std_error) = run(sys.executable, "sksurvrel", path)
        plain_seconds, (peer_coef, _) = run(peer_python, "plain", path)
        robust_seconds, (_, peer_std_error) = run(peer_python, "robust", path)
    difference = np.abs(coef - peer_coef).max()
    if not difference <= 1e-4:
        sys.exit(f"With {n} rows the coefficients differ by {difference:.2g}.")
    return {
        "rows": n,
        "times": "whole days" if tied else "untied",
        "sksurvrel (s)": f"{seconds:.3f}",
        "comprisk, plain (s)": f"{plain_seconds:.3f}",
        "comprisk, robust (s)": f"{robust_seconds:.3f}",
        "times faster, plain": f"{plain_seconds / seconds:.1f}",
        "times faster, robust": f"{robust_seconds / seconds:.1f}",
        "coef differ by": f"{difference:.0e}",
        "robust errors by": f"{np.abs(std_error / peer_std_error - 1).max():.2%}",
    }


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        import pandas as pd

        peer = sys.argv[1] if len(sys.argv) > 1 else sys.executable
        if subprocess.run([peer, "-c", "import comprisk"], stderr=subprocess.DEVNULL).returncode:
            sys.exit("This benchmark needs comprisk: pip install comprisk, or name a Python that has it.")
        print(pd.DataFrame(compare(peer, n, tied=tied) for n in SIZES for tied in (True, False)).to_string(index=False))
