"""How the benchmarks print their figures, their targets and the machine."""

import os
import platform
import statistics
from pathlib import Path

import psutil


def spread(values: list[float], form: str) -> str:
    median = f"{statistics.median(values):{form}}"
    return f"{median} ({min(values):{form}} to {max(values):{form}})" if values[1:] else median


def print_target(measure: str, values: list[float], form: str, target: float, way: str) -> None:
    median = statistics.median(values)
    verdict = "met" if (median >= target if way == "more" else median <= target) else "missed"
    line = f"- {measure}: {spread(values, form)}. Target {target:{form}} or {way}: {verdict}."
    print(line, flush=True)


def machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}; "
        f"Python {platform.python_version()}"
    )


def _processor() -> str:
    file = Path("/proc/cpuinfo")
    lines = file.read_text().splitlines() if file.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
