"""Time crformula beside the peers that are installed, and print Markdown tables.

    python examples/benchmark.py                 small data, beside marked, mra, VGAM, openCR and plain NumPy
    python examples/benchmark.py --full geese    one workload at its full size
    python examples/benchmark.py --full --all    everything

Times are CPU seconds from a data frame to estimates with errors. Both sides are warm, and each time is the
median of three fits, except that a peer which needs over ten seconds is timed once. Compilation is left out
on both sides; --cold-start measures crformula's. The last column is zero where both reach the same optimum,
and positive where the peer stops short of it.
"""

import argparse
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import benchmark_stopover
import joblib
from benchmark_data import FILES, MAKERS, Workload, small_closed, workload
from threadpoolctl import threadpool_limits

import crformula as crf

HERE = Path(__file__).resolve()
R_SCRIPT = HERE.with_name("benchmark_peers.R")
PEERS = ("marked", "mra", "VGAM", "openCR", "NumPy")
QUICK_SCALE = 0.1
LONG_SECONDS = 10

FIRST_FIT = """
import sys, pandas, crformula
crformula.cjs("phi ~ time; p ~ time", pandas.read_csv(sys.argv[1], dtype=str)).fit().bse
"""

Row = Sequence[object]


class Timing(NamedTuple):
    cpu: float
    wall: float
    llf: float


class Peer(NamedTuple):
    """A label, and a function from a workload to its CPU seconds and log-likelihood."""

    label: str
    run: Callable[[Workload], tuple[float, float]]


def fitted(work: Workload) -> Any:
    with warnings.catch_warnings(action="ignore"):
        result = getattr(crf, work.family)(work.formulas, crf.read(work.table, **work.read), **work.options).fit()
        _ = result.bse
    return result


def timed(job: Callable[[], float]) -> Timing:
    cpu, wall = time.process_time(), time.perf_counter()
    llf = job()
    return Timing(time.process_time() - cpu, time.perf_counter() - wall, llf)


def median_of_three(job: Callable[[], float]) -> Timing:
    return Timing(*map(statistics.median, zip(*(timed(job) for _ in range(3)), strict=True)))


def time_crformula(work: Workload) -> Timing:
    fitted(work)
    return median_of_three(lambda: fitted(work).llf)


def time_numpy(work: Workload) -> tuple[float, float]:
    def job() -> float:
        return benchmark_stopover.fit(work.table, work.read["periods"])[0]

    # Idle BLAS threads spin, which would count against the peer.
    with threadpool_limits(1):
        first = timed(job)
        timing = first if first.cpu >= LONG_SECONDS else median_of_three(job)
    return timing.cpu, timing.llf


def output_of(command: Sequence[object], folder: Path | None = None, **variables: str) -> str:
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def time_in_r(package: str, name: str, folder: Path, work: Workload) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "data.csv")
        work.table.to_csv(path, index=False)
        command = ["Rscript", R_SCRIPT, package, name, path]
        output = output_of(command, folder, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    seconds, llf = output.rpartition("\nresult ")[2].split()[:2]
    return float(seconds), float(llf)


def installed_peers(wanted: Sequence[str], folder: Path) -> dict[str, list[Peer]]:
    """The peers of each workload."""
    peers: dict[str, list[Peer]] = {name: [] for name in MAKERS}
    if "NumPy" in wanted:
        peers["newts"].append(Peer("plain NumPy, numerical gradient", time_numpy))
    if set(wanted) - {"NumPy"} and shutil.which("Rscript"):
        for line in output_of(["Rscript", "--no-init-file", R_SCRIPT]).splitlines():
            package, version, *names = line.split()
            label = f"{package} {version}" + (" (TMB)" if package == "marked" else "")
            for name in names if package in wanted else []:
                peers[name].append(Peer(label, partial(time_in_r, package, name, folder)))
    return peers


def comparison(names: Sequence[str], peers: dict[str, list[Peer]], scale: float, data: Path | None) -> Iterator[Row]:
    yield "Workload", "Animals", "crformula (s)", "Peer", "Peer (s)", "Ratio", "llf", "llf minus peer's"
    for name in names:
        work = workload(name, scale, data)
        ours = time_crformula(work)
        title = f"{name} ({FILES[name]})" if data and name in FILES else name
        start, llf = (title, f"{work.animals:,}", f"{ours.cpu:.3f}"), f"{ours.llf:.4f}"
        if not peers[name]:
            yield *start, "none", "", "", llf, ""
        for peer in peers[name]:
            try:
                seconds, theirs = peer.run(work)
            except RuntimeError as error:
                print(error, file=sys.stderr)
                yield *start, peer.label, "failed", "", llf, ""
                continue
            ratio = f"{seconds / ours.cpu:.1f}x" if ours.cpu else ""
            yield *start, peer.label, f"{seconds:.3f}", ratio, llf, f"{ours.llf - theirs:+z.4f}"


def peak_mebibytes() -> float:
    status = Path("/proc/self/status")
    # On Linux, getrusage would report the parent's peak where that is higher.
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return float("nan")


def report_to_parent(name: str, scale: float) -> None:
    work = workload(name, scale)
    print(json.dumps({**time_crformula(work)._asdict(), "animals": work.animals, "peak": peak_mebibytes()}))


def in_new_process(name: str, scale: float, **variables: str) -> dict[str, float]:
    return json.loads(output_of([sys.executable, HERE, name, "--child", scale], None, **variables))


def scaling(scale: float) -> Iterator[Row]:
    yield "Animals (cjs)", "CPU (s)", "Time ratio", "Peak memory of the process (MiB)"
    # Compile here, so that the compiler's memory does not count in a child's peak.
    fitted(workload("cjs", scale))
    runs = [in_new_process("cjs", size) for size in (scale, 10 * scale)]
    for run in runs:
        yield (
            f"{run['animals']:,}",
            f"{run['cpu']:.3f}",
            f"{run['cpu'] / runs[0]['cpu']:.1f}",
            f"{run['peak']:.0f}",
        )


def threads(scale: float) -> Iterator[Row]:
    cores = joblib.cpu_count()
    yield "Workload", "Animals", "Wall, 1 thread (s)", f"Wall, all {cores} (s)", "Gain"
    for name, size in (("cjs", scale), ("cjs", 10 * scale), ("multistate", scale), ("newts", scale)):
        one, every = (in_new_process(name, size, CRFORMULA_THREADS=str(count)) for count in (1, cores))
        gain = one["wall"] / every["wall"]
        yield name, f"{one['animals']:,}", f"{one['wall']:.3f}", f"{every['wall']:.3f}", f"{gain:.2f}x"


def cold_start(scale: float) -> Iterator[Row]:
    yield "New process", "Wall (s)", "More than the next row (s)"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "dipper.csv")
        workload("dipper", scale).table.to_csv(path, index=False)

        def seconds(code: str) -> float:
            start = time.perf_counter()
            output_of([sys.executable, "-c", code, path], NUMBA_CACHE_DIR=str(Path(scratch, "numba")))
            return time.perf_counter() - start

        cold = seconds(FIRST_FIT)
        # In turns, so that a slow spell of the machine falls on both.
        turns = [(seconds(FIRST_FIT), seconds("import statsmodels.base.model")) for _ in range(5)]
        warm, baseline = map(statistics.median, zip(*turns, strict=True))
    yield "Import and fit, nothing compiled yet", f"{cold:.2f}", f"{cold - warm:.2f}"
    yield "Import and fit, from the compiled cache", f"{warm:.2f}", f"{warm - baseline:.2f}"
    yield "Import statsmodels only", f"{baseline:.2f}", ""


def bootstrap(scale: float) -> Iterator[Row]:
    yield "Model", "Animals", "Replicates", "Failed", "Wall, 2 jobs (s)"
    work, replicates = small_closed(), 9999 if scale >= 1 else 199
    fit = fitted(work)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        failed = fit.bootstrap(replicates, seed=1, n_jobs=2).failed
    yield (
        f"closed, {work.formulas}",
        work.animals,
        f"{replicates:,}",
        failed,
        f"{time.perf_counter() - start:.1f}",
    )


SECTIONS = {
    "scaling": (scaling, "Time and memory with ten times the animals"),
    "threads": (threads, "One thread against all"),
    "cold-start": (cold_start, "The first fit of a process"),
    "bootstrap": (bootstrap, "A nonparametric bootstrap"),
}


def show(title: str, rows: Iterable[Row]) -> None:
    """Print each row as it comes, since some take minutes."""
    print(f"\n## {title}\n")
    for place, row in enumerate(rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
        if place == 0:
            print("|" + "---|" * len(row), flush=True)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("workloads", nargs="*", help=f"any of {', '.join(MAKERS)} (default: all)")
    add("--full", action="store_true", help="the full sizes, in place of about a tenth")
    add("--data", type=Path, metavar="FOLDER", help=f"take {', '.join(FILES.values())} from here")
    add("--peer", action="append", choices=PEERS, help="time only this peer (may be repeated)")
    add("--no-peers", action="store_true", help="time crformula alone")
    add("--cache", type=Path, metavar="FOLDER", help="where marked keeps its compiled models between runs")
    for flag, (_, title) in SECTIONS.items():
        add(f"--{flag}", action="append_const", const=flag, dest="sections", help=title.lower())
    add("--all", action="store_true", help="the workloads and every section")
    add("--child", type=float, help=argparse.SUPPRESS)
    args = parser.parse_intermixed_args()
    if unknown := [name for name in args.workloads if name not in MAKERS]:
        parser.error(f"no workload is called {', '.join(unknown)}; choose from {', '.join(MAKERS)}")
    if not args.workloads and (args.all or not args.sections):
        args.workloads = list(MAKERS)
    args.sections = list(SECTIONS) if args.all else args.sections or []
    for name in args.workloads if args.data else []:
        if name in FILES and not (args.data / FILES[name]).is_file():
            parser.error(f"{args.data} has no {FILES[name]}; add it, or name the other workloads")
    return args


def main() -> None:
    args = arguments()
    if args.child:
        report_to_parent(args.workloads[0], args.child)
        return
    scale = 1 if args.full else QUICK_SCALE
    print(
        f"crformula {crf.__version__}, Python {platform.python_version()}, {platform.system()} "
        f"{platform.machine()}, {joblib.cpu_count()} cores, {'full' if args.full else 'quick'} sizes"
    )
    if args.workloads:
        with tempfile.TemporaryDirectory() as scratch:
            folder = args.cache or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            peers = installed_peers([] if args.no_peers else args.peer or PEERS, folder)
            show(
                "From a data frame to estimates with errors",
                comparison(args.workloads, peers, scale, args.data),
            )
    for flag in args.sections:
        section, title = SECTIONS[flag]
        show(title, section(scale))


if __name__ == "__main__":
    main()
