"""One series: xcpd beside every installed peer, on the same input, with the answers compared.

A peer is stopped once it has taken half as long again as the fastest so far, except for ruptures,
which is timed in full where it takes under a minute. Linux or macOS.
"""

import argparse
import multiprocessing
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import xcpd
from benchmarks import labelled
from benchmarks.common import best_time, machine, print_table
from benchmarks.peers import Ask, installed

REFERENCE = "ruptures KernelCPD"


def steps(n: int, channels: int, changes: int, penalty: float | None, **options: Any) -> Ask:
    """`penalty` is in units of log n."""
    signal = xcpd.datasets.piecewise_constant(n, channels, changes)[0]
    return Ask(signal, penalty=penalty and penalty * np.log(n), **options)


def spreads() -> Ask:
    random = np.random.default_rng(0)
    levels, truth = xcpd.datasets.piecewise_constant(20_000, 3, 20, noise=0)
    spread = random.uniform(0.5, 2, (21, 1))[np.searchsorted(truth, np.arange(20_000), "right")]
    signal = levels + spread * random.normal(size=levels.shape)
    return Ask(signal, "normal", penalty=12 * np.log(20_000), min_size=10)


def drift() -> Ask:
    ask = steps(60_000, 6, 0, 8)
    return ask._replace(signal=ask.signal + np.linspace(0, 3, 60_000)[:, None])


def rbf() -> Ask:
    ask = steps(10_000, 3, 10, None, cost="rbf")
    squares = np.square(ask.signal[::10, None] - ask.signal[::10]).sum(axis=2)
    return ask._replace(penalty=10, gamma=1 / np.median(squares[squares > 0]))


def gait(folder: Path) -> Ask:
    trials = np.concatenate([series.values for series in labelled.load(folder, "gait_uturn")[:20]])
    trials = trials[~np.isnan(trials).any(axis=1)]
    return Ask(trials / trials.std(axis=0), penalty=100 * np.log(len(trials)))


CASES: dict[str, Callable[[], Ask]] = {
    "l2, 6e4 × 6, 30 changes": lambda: steps(60_000, 6, 30, 8),
    "l2, 1e5 × 3, 5 changes": lambda: steps(100_000, 3, 5, 5),
    "l2, 1e6 × 1, 1,000 changes": lambda: steps(10**6, 1, 1000, 3),
    "normal, 2e4 × 3, 20 changes": spreads,
    "l1, 1e4 × 1, jump 2": lambda: steps(10_000, 1, 10, None, cost="l1", jump=2)._replace(
        penalty=20
    ),
    "rbf, 1e4 × 3": rbf,
    "l2, 10 breakpoints asked for, 1e4 × 3": lambda: steps(10_000, 3, 10, None, n_breakpoints=10),
    "binseg, 100 breakpoints, 1e6 × 6": lambda: steps(
        10**6, 6, 100, None, n_breakpoints=100, search="binseg"
    ),
    "hard: no change, 6e4 × 6": lambda: steps(60_000, 6, 0, 8),
    "hard: a change every 20 samples": lambda: steps(60_000, 6, 3000, 8),
    "hard: penalty 3·log n": lambda: steps(60_000, 6, 30, 3),
    "hard: penalty 2·log n": lambda: steps(60_000, 6, 30, 2),
    "hard: slow drift": drift,
    "hard: 64 channels, 2e4, 10 changes": lambda: steps(20_000, 64, 10, 66),
    "hard: min_size 1,000": lambda: steps(60_000, 6, 30, 8, min_size=1000),
}


def ours(ask: Ask) -> xcpd.Detection:
    options = ask._asdict()
    signal, gamma = options.pop("signal"), options.pop("gamma")
    return xcpd.detect(signal, **options | ({"cost": xcpd.costs.RBF(gamma)} if gamma else {}))


def timed(call: Callable[[Ask], Any], ask: Ask, limit: float) -> tuple[float, Any]:
    """In a fork, so that it can be stopped. The time is infinite if it was, or if it failed.

    The first, untimed call is in the fork too: a pool of threads does not survive one.
    """
    receiver, sender = multiprocessing.Pipe(False)

    def run() -> None:
        try:
            able = call(ask._replace(signal=ask.signal[: max(400, 2 * ask.min_size)].copy()))
        except Exception:
            able = None  # it cannot do this case
        if able is not None:
            sender.send("ready")
            sender.send(best_time(lambda: list(map(int, call(ask))), min(1, limit / 2)))

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(limit) else (np.inf, None)
    except EOFError:
        return np.inf, None
    finally:
        process.kill()
        process.join()


def agreement(ask: Ask, mine: xcpd.Detection, theirs: list[int]) -> str:
    if mine.breakpoints.tolist() == theirs:
        return "same"
    objective = (ask.penalty or 0) * (len(theirs) - len(mine.breakpoints)) - mine.cost
    for part in np.split(ask.signal, theirs):
        objective += ours(
            ask._replace(signal=part, penalty=None, n_breakpoints=0, min_size=len(part))
        ).cost
    if min(np.diff([0, *theirs, len(ask.signal)])) < ask.min_size:
        return "the peer has no min_size"
    return (
        "the same cost"
        if abs(objective) < 1e-6
        else "ours is better"
        if objective > 0
        else "OURS IS WORSE"
    )


def compare(title: str, ask: Ask, patience: float) -> tuple[Any, ...]:
    peers, small = installed(), ask._replace(signal=ask.signal[:3000].copy())
    ours(small)
    results: dict[str, tuple[float, Any]] = {}
    for name, call in peers.items():
        fastest = min((seconds for seconds, _ in results.values()), default=np.inf)
        limit = patience if name == REFERENCE else min(patience, 0.3 + 1.5 * fastest)
        results[name] = timed(call, ask, limit)
    seconds, mine = best_time(lambda: ours(ask), 1)
    name = min(results, key=lambda name: results[name][0], default=None)
    if name is None or results[name][1] is None:
        return title, f"{seconds * 1e3:.3g} ms", f"none within {patience:g} s", "", "", ""
    reference = results.get(REFERENCE, (np.inf,))[0] / seconds
    return (
        title, f"{seconds * 1e3:.3g} ms", f"{name}, {results[name][0] * 1e3:,.0f} ms",
        f"**{results[name][0] / seconds:.1f}×**", f"{reference:.0f}×" if reference < np.inf else "",
        agreement(ask, mine, results[name][1]),
    )  # fmt: skip


def against_itself() -> Iterator[tuple[str, str]]:
    base, long = steps(60_000, 6, 30, 8), steps(10**6, 6, 10, 8)
    unit = best_time(lambda: ours(base))[0]
    xcpd.detect(base.signal)
    yield "the default penalty", f"{best_time(lambda: xcpd.detect(base.signal))[0] / unit:.1f}×"
    yield "1e6 × 6 with 10 changes", f"{best_time(lambda: ours(long))[0] / unit:.1f}×"


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 3.8), layout="constrained").subplots()
    calls = {"xcpd": lambda ask: ours(ask).breakpoints}
    calls |= {
        name: call
        for name, call in installed().items()
        if name in ("fastcpd", "ruptures KernelCPD")
    }
    for name, call in calls.items():
        points = []
        for n in np.geomspace(1e3, 1e7, 9).astype(int):
            points.append((n, timed(call, steps(n, 6, 10, 8), 15)[0]))
            if points[-1][1] > 1.5:
                break
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
    axes.set(xlabel="samples (6 channels, 10 changes)", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend()
    axes.figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="words from the cases' titles")
    parser.add_argument("--data", type=Path, help="the folder of gait_uturn.zarr")
    parser.add_argument("--patience", type=float, default=60, help="seconds for one peer")
    parser.add_argument("--plot", type=Path, help="where to draw the time against the length")
    arguments = parser.parse_args()
    cases = CASES | (
        {"20 real gait trials joined, 18 channels": lambda: gait(arguments.data)}
        if arguments.data
        else {}
    )
    titles = [t for t in cases if not arguments.only or any(word in t for word in arguments.only)]
    print(machine(), "with", ", ".join(installed()))
    header = ["Case", "xcpd", "Fastest peer", "Ratio", "Over ruptures (C)", "Breakpoints"]
    print_table(header, (compare(title, cases[title](), arguments.patience) for title in titles))
    print_table(["xcpd on", "Time over that of the first case"], against_itself())
    if arguments.plot:
        plot(arguments.plot)


if __name__ == "__main__":
    main()
