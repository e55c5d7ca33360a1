"""`jaxperm doctor`. The searches run in processes of their own, as a faulty device may hang or abort one."""

import pickle
import platform
import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distributions
from threading import Timer
from typing import Any, NamedTuple

from jaxperm._hardware._cards import WITHOUT_PREALLOCATION, alone_on, visible_cards
from jaxperm._hardware._cores import usable_cores
from jaxperm._support._worker_process import Process, ProcessEndedError

_SECONDS, _SECONDS_TO_LIST, _SHARE_FOR_THE_CPU = 115, 30, 0.45
_PACKAGES = ("jax", "cvxpy", "highspy", "moocore", "numpy", "scipy")


class Report(NamedTuple):
    messages: list[Any]
    fault: str | None
    is_late: bool


def run(options: Namespace) -> int:
    deadline = options.started + _SECONDS
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    versions = {f"{one.name} {one.version}" for one in distributions() if str(one.name).startswith(_PACKAGES)}
    print(", ".join(sorted(versions)), flush=True)
    listing = _asked(None, {}, time.perf_counter() + _SECONDS_TO_LIST)
    if listing.fault:
        print(f"JAX does not start: {listing.fault}")
        return 1
    cpu, accelerators = {"JAX_PLATFORMS": "cpu"}, _accelerators(listing.messages)
    print(f"CPU cores: {usable_cores()}\naccelerators: {', '.join(accelerators) or 'none'}", flush=True)
    is_unused = not accelerators and bool(visible_cards())
    if is_unused:
        print("This machine has an NVIDIA card that JAX does not use. Install jaxperm with its extra [cuda]")
    others = accelerators or {"CPU, with the code that an accelerator would run": cpu}
    # An accelerator runs beside the CPU. Two searches on the CPU take turns, or they would slow each other.
    now = time.perf_counter()
    cpu_deadline = deadline if accelerators else now + _SHARE_FOR_THE_CPU * (deadline - now)
    with ThreadPoolExecutor(1 + len(accelerators)) as pool:
        on_cpu = pool.submit(_asked, "native", cpu, cpu_deadline)
        reports = pool.map(lambda environment: _asked("vmap", environment, deadline), others.values())
        is_sound = _shown("CPU", reference := on_cpu.result(), None)
        verdicts = [_shown(name, report, reference) for name, report in zip(others, reports, strict=True)]
    return 0 if is_sound and all(verdicts) and not is_unused else 1


def _accelerators(devices: list[tuple[str, str]]) -> dict[str, dict[str, str]]:
    """The environment in which each is the only one. Of other kinds than CUDA, only the first is tried."""
    return {
        f"{kind} {at} ({model})": alone_on(visible_cards(len(devices))[at]) if kind == "cuda" else {}
        for at, (kind, model) in enumerate(devices)
        if kind == "cuda" or (kind != "cpu" and at == 0)
    }


def _asked(path: str | None, environment: dict[str, str], deadline: float) -> Report:
    process, messages = (
        Process("jaxperm.cli._doctor_worker", WITHOUT_PREALLOCATION | environment),
        list[Any](),
    )
    timer = Timer(deadline - time.perf_counter(), process.kill)
    timer.start()
    try:
        for message in process.answers(pickle.dumps(path), until=lambda message: message is None):
            if isinstance(message, str):
                return Report(messages, message, False)
            messages.append(message)
    except ProcessEndedError as error:
        is_late = time.perf_counter() >= deadline
        return Report(messages, "the time ran out" if is_late else str(error), is_late)
    finally:
        timer.cancel()
        process.close()
    return Report(messages, None, False)


def _shown(device: str, report: Report, reference: Report | None) -> bool:
    """Whether the device is sound. A slow one is, if it finished some searches with the CPU's results."""
    print(f"\n{device}")
    known = {name: outcome for name, outcome, *_ in reference.messages} if reference else {}
    for name, outcome, start_up, generation in report.messages:
        verdict = "the CPU's result" if known.get(name) == outcome else "ANOTHER RESULT THAN THE CPU'S"
        verdict = f"; {verdict if name in known else 'not compared'}" if reference else ""
        print(f"  {name}: starts in {start_up:.1f} s, {1000 * generation:,.1f} ms for a generation{verdict}")
    if report.fault:
        print(f"  not finished: {report.fault}", flush=True)
    # A search that the CPU did not finish proves nothing.
    agrees = not reference or all(known.get(name) == outcome for name, outcome, *_ in report.messages)
    return agrees and bool(report.messages) and (not report.fault or report.is_late)
