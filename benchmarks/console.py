"""How soon the console shows a large run, beside a small one, and whether it then responds."""

import argparse
import statistics
import sys
import time
from pathlib import Path

import model_server
import workload
from playwright.sync_api import Page
from service import serving

sys.path.append(str(Path(__file__).parents[1]))
from tests.browser import chromium

OPENINGS = 5
WATCH_TASKS = """
    window.longest = 0;
    new PerformanceObserver((list) => {
      for (const { duration } of list.getEntries()) longest = Math.max(longest, duration);
    }).observe({ type: "longtask", buffered: true });
"""


def seconds_until(page: Page, action, *selectors: str) -> float:
    began = time.monotonic()
    action()
    for selector in selectors:
        page.locator(selector).first.wait_for()
    return time.monotonic() - began


def look_at(page: Page, url: str) -> dict[str, float]:
    page.goto("about:blank")
    press = lambda name: page.get_by_role("button", name=name).click  # noqa: E731
    return {
        "open": seconds_until(
            page, lambda: page.goto(url), ".node .count", ".plot svg", "td.answer"
        ),
        "jobs": seconds_until(page, press("Jobs"), ".job"),
        "longest task": page.evaluate("longest") / 1000,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=100_000)
    sizes = (100, parser.parse_args().documents)
    with model_server.running() as server, serving(server, workload.IN_FLIGHT) as (client, folder):
        runs = {}
        for size in sizes:
            workload.write_documents(folder / "documents.jsonl", size, seed=size)
            run = client.submit(workload.RECIPE, folder / "documents.jsonl", models=["bench"])
            runs[size] = client.wait(run.id)
        with chromium() as browser:
            page = browser.new_page()
            page.add_init_script(WATCH_TASKS)
            page.goto((folder / "printed.txt").read_text().split()[-1])
            home = page.url
            for run in runs.values():
                looks = [look_at(page, f"{home}#/runs/{run.id}") for _ in range(OPENINGS)]
                medians = {name: statistics.median(x[name] for x in looks) for name in looks[0]}
                figures = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in medians.items())
                print(f"{run.calls:,} jobs, {run.status}: {figures}")


if __name__ == "__main__":
    main()
