"""Other packages, each asked for the same optimum. One that lacks a method returns None."""

import importlib
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Ask(NamedTuple):
    signal: np.ndarray
    cost: str = "l2"
    search: str = "auto"
    penalty: float | None = None
    n_breakpoints: int | None = None
    min_size: int = 2
    jump: int = 1
    gamma: float | None = None


Found = Sequence[int] | None


def _like_ruptures(module: str, ask: Ask, *, kernel: bool) -> Found:
    package, sizes = importlib.import_module(module), {"min_size": ask.min_size, "jump": ask.jump}
    if kernel:
        if ask.cost not in ("l2", "rbf") or ask.search != "auto":
            return None
        if ask.cost == "rbf":
            sizes |= (
                {"gamma": ask.gamma} if module == "rustures" else {"params": {"gamma": ask.gamma}}
            )
        method = package.KernelCPD("rbf" if ask.cost == "rbf" else "linear", **sizes)
    elif ask.cost == "rbf":
        return None  # it would hold the Gram matrix
    else:
        exact = package.Dynp if ask.penalty is None else package.Pelt
        method = (package.Binseg if ask.search == "binseg" else exact)(ask.cost, **sizes)
    limit = {"n_bkps": ask.n_breakpoints} if ask.penalty is None else {"pen": ask.penalty}
    return method.fit(ask.signal).predict(**limit)[:-1]


def _plain(ask: Ask) -> bool:
    return (ask.cost, ask.search, ask.jump) == ("l2", "auto", 1) and ask.penalty is not None


def _fastcpd(ask: Ask) -> Found:
    import fastcpd

    if not _plain(ask) or ask.min_size > 2:
        return None
    found = fastcpd.detect_mean(
        ask.signal, beta=ask.penalty / 2, cost_adjustment="BIC", trim=0,
        variance_estimation=np.eye(ask.signal.shape[1]), cp_only=True,
    )  # fmt: skip
    return getattr(found, "cp_set", found)


def _skchange(ask: Ask) -> Found:
    from skchange.detectors import FPOP

    if not _plain(ask) or ask.signal.shape[1] > 1:
        return None
    return FPOP(ask.penalty).fit(ask.signal).predict(ask.signal)


def _doctor(ask: Ask) -> Found:
    import cpd

    if not _plain(ask):
        return None
    method = cpd.Fpop if ask.signal.shape[1] == 1 else cpd.Pelt
    return (
        method(min_segment_len=ask.min_size).fit(ask.signal).predict(pen=ask.penalty).change_points
    )


def _pelt(ask: Ask) -> Found:
    import pelt

    if ask.cost not in ("l1", "l2") or ask.search != "auto" or ask.penalty is None:
        return None
    options = {"jump": ask.jump, "minimum_segment_length": ask.min_size}
    return pelt.predict(
        ask.signal.squeeze(), ask.penalty, segment_cost_function=ask.cost, **options
    )[:-1]


# By name: the module to look for, and the call. The likely fastest come first.
_PEERS: dict[str, tuple[str, Callable[[Ask], Found]]] = {
    "skchange FPOP": ("skchange", _skchange),
    "fastcpd": ("fastcpd", _fastcpd),
    "rustures KernelCPD": ("rustures", lambda ask: _like_ruptures("rustures", ask, kernel=True)),
    "ruptures KernelCPD": ("ruptures", lambda ask: _like_ruptures("ruptures", ask, kernel=True)),
    "ruptures-rs": ("ruptures_rs", lambda ask: _like_ruptures("ruptures_rs", ask, kernel=False)),
    "rustures": ("rustures", lambda ask: _like_ruptures("rustures", ask, kernel=False)),
    "pelt": ("pelt", _pelt),
    "changepoint-doctor": ("cpd", _doctor),
}


def installed() -> dict[str, Callable[[Ask], Any]]:
    return {
        name: call for name, (module, call) in _PEERS.items() if importlib.util.find_spec(module)
    }
