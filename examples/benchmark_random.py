"""CPU time and memory of models with random effects, beside the times recorded for marked.

marked is not run here. Its times are those recorded with the reference cases: marked 1.3.0 with TMB, on the same
files, compilation left out.
"""

import argparse
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import crformula as crf


class Workload(NamedTuple):
    file: str
    formulas: str
    sigmas: dict[str, float]
    marked_seconds: float


WORKLOADS = [
    Workload("sim_random_time", "phi ~ sex + (1|time)", {"phi.time": 0.7}, 6.0),
    Workload("sim_random_site", "phi ~ sex + (1|site)", {"phi.site": 0.7}, 4.2),
    Workload("sim_random_p_id", "phi ~ sex; p ~ (1|id)", {"p.id": 1.2}, 6.0),
    Workload("sim_random_phi_id", "phi ~ (1|id)", {"phi.id": 1.2}, 6.7),
    Workload("sim_random_crossed", "phi ~ (1|time); p ~ (1|id)", {"phi.time": 0.7, "p.id": 1.0}, 11.5),
]
TRUTH = {"phi": 0.75, "p": 0.55}


def table_of(workload: Workload, folder: Path | None) -> pd.DataFrame:
    if folder is not None:
        return pd.read_csv(folder / f"{workload.file}.csv", dtype={"ch": str})
    animals = pd.DataFrame({"sex": ["F", "M"] * 25, "site": np.repeat(np.arange(25), 2)})
    return crf.simulate(crf.cjs, TRUTH | workload.sigmas, 1500, n_occasions=15, animals=animals, seed=1).to_frame()


def seconds(formulas: str, table: pd.DataFrame) -> float:
    """From a data frame to estimates with errors."""
    start = time.process_time()
    fit = crf.cjs(formulas, table).fit()
    assert fit.converged and fit.bse.notna().all()
    return time.process_time() - start


def peak_mebibytes(formulas: str, n: int) -> float:
    """What Python and NumPy allocate for a fit in which every animal has a mass of its own."""
    animals = pd.DataFrame({"mass": np.random.default_rng(0).normal(size=n)})
    truth = TRUTH | {"phi.time": 0.7, "p.id": 1.0}
    data = crf.simulate(crf.cjs, truth, n_occasions=7, animals=animals, nodes=15, seed=1)
    tracemalloc.start()
    crf.cjs(formulas, data).fit(starts=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the reference files; else like data are simulated")
    parser.add_argument("--full", action="store_true", help="time every workload three times, and measure memory")
    args = parser.parse_args()
    seconds(WORKLOADS[0].formulas, table_of(WORKLOADS[0], args.data))  # Loads the kernels.
    print("| Formulas | crformula (s) | marked, recorded (s) | Ratio |\n|---|---|---|---|")
    for workload in WORKLOADS if args.full else WORKLOADS[:2]:
        table = table_of(workload, args.data)
        ours = np.median([seconds(workload.formulas, table) for _ in range(3 if args.full else 1)])
        print(
            f"| {workload.formulas} | {ours:.2f} | {workload.marked_seconds} | {workload.marked_seconds / ours:.0f} |"
        )
    if args.full:
        sizes = (1000, 4000, 16000)
        print(f"\n| Peak MiB for animals | {' | '.join(map(str, sizes))} |\n|---|---|---|---|")
        for formulas in ("phi ~ mass + (1|time)", "phi ~ mass; p ~ (1|id)", "phi ~ s(mass)"):
            print(f"| {formulas} | {' | '.join(f'{peak_mebibytes(formulas, n):.1f}' for n in sizes)} |", flush=True)


if __name__ == "__main__":
    main()
