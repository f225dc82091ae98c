"""CPU time to read and fit each reference case of the families with deaths.

Give the folder that holds cases.json and its data. Without one, simulated studies of a like size stand in.
"""

import argparse
import json
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import crformula as crf

GOAL = 2.0
JOINT = {"S": 0.7, "p": 0.4, "r": 0.2, "F": 0.9}
STAND_INS = {
    "recovery": (crf.recovery, "S ~ time; f ~ time", {"S": 0.65, "f": 0.08}, 40_000, {"n_occasions": 42}),
    "live_dead": (crf.live_dead, "S ~ time; p ~ time", JOINT, 3000, {"n_occasions": 14}),
    "barker": (crf.barker, "", JOINT | {"R": 0.2, "R_dead": 0.1, "F_return": 0.2}, 3000, {"n_occasions": 10}),
    "known_fate": (crf.known_fate, "S ~ time", {"S": 0.9}, 280, {"n_occasions": 8}),
    "nest": (crf.nest, "S ~ Age", {"S": 0.95}, 560, {"n_occasions": 89, "duration": 35, "check_every": 5}),
}
Workload = Callable[[], crf.CaptureResults]


def fit_case(folder: Path, case: dict) -> crf.CaptureResults:
    data = crf.read(folder / case["file"], **case["read"])
    return getattr(crf, case["family"])(case["formulas"], data, **case["options"]).fit()


def fit_table(family: Callable[..., crf.CaptureModel], formulas: str, table: object) -> crf.CaptureResults:
    return family(formulas, table).fit()


def workloads(folder: Path | None) -> dict[str, Workload]:
    if folder is not None:
        return {case["id"]: partial(fit_case, folder, case) for case in json.loads((folder / "cases.json").read_text())}
    return {
        f"{name} (simulated)": partial(fit_table, family, formulas, crf.simulate(family, truth, n, seed=1, **design))
        for name, (family, formulas, truth, n, design) in STAND_INS.items()
    }


def cpu_seconds(workload: Workload) -> float:
    start = time.process_time()
    workload()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    warnings.simplefilter("ignore", crf.CRFormulaWarning)
    print(f"| Case | Animals | Parameters | CPU (s) | Under {GOAL:g} s |\n|---|---|---|---|---|")
    for name, workload in workloads(parser.parse_args().folder).items():
        fit = workload()  # The first fit may compile.
        seconds = statistics.median(cpu_seconds(workload) for _ in range(3))
        verdict = "yes" if seconds < GOAL else "NO"
        print(f"| {name} | {fit.model.captures.n_animals:,} | {fit.npar} | {seconds:.3f} | {verdict} |")


if __name__ == "__main__":
    main()
