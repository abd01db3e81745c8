"""The explorer in headless Chromium, on all cores: frames a second, the time until a control answers, and memory."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import psutil

_SECONDS_OF_PLAY = 5
_SECONDS_OF_LONG_RUN = 20
_MEGABYTE = 2**20
# It moves a slider, and returns the milliseconds until the frame after the page has shown the new value.
_MOVE_SLIDER = """async (value) => {
  const slider = document.querySelector("[aria-label='punishment slider']");
  const start = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  while (Number(document.querySelector("[name=punishment]").value) !== value) await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return performance.now() - start;
}"""


@contextmanager
def _playing(size: int) -> Iterator[tuple[Any, psutil.Process]]:
    """A page on which LMFPPO plays, and its server. A high entropy keeps the agents mixed, which costs most."""
    from playwright.sync_api import sync_playwright

    words = f"-m tune_jobs.cli explore --no-browser --size {size} --entropy 1".split()
    server = psutil.Popen([sys.executable, *words], stdout=subprocess.PIPE, text=True)
    try:
        (address,) = re.findall(r"http://\S+", server.stdout.readline())
        with sync_playwright() as playwright:
            flags = ["--disable-background-networking", "--disable-component-update"]
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
            page = browser.new_page(viewport={"width": 1366, "height": 700})
            page.goto(address)
            page.get_by_label("Speed").select_option("60")
            page.get_by_role("button", name="Play").click()
            while _count(page, "step") < 20:
                time.sleep(0.2)
            yield page, server
    finally:
        server.terminate()
        server.wait()


def _count(page: Any, what: str) -> int:
    return int(page.get_attribute(".spgg-explorer", f"data-{what}") or 0)


def _frames_a_second(page: Any) -> float:
    """Each frame shows at least one new step."""
    first_frame = _count(page, "frames")
    start = time.perf_counter()
    time.sleep(_SECONDS_OF_PLAY)
    return (_count(page, "frames") - first_frame) / (time.perf_counter() - start)


def _long_run(page: Any, server: psutil.Process) -> None:
    page.get_by_label("Speed").select_option("1000")
    tools = page.context.new_cdp_session(page)
    for _ in range(3):
        time.sleep(_SECONDS_OF_LONG_RUN)
        tools.send("HeapProfiler.collectGarbage")
        in_page = tools.send("Runtime.getHeapUsage")["usedSize"] / _MEGABYTE
        in_python = server.memory_info().rss / _MEGABYTE
        print(f"  At step {_count(page, 'step'):,}: {in_python:.1f} MB in Python, {in_page:.1f} MB in the page's heap")


def main() -> None:
    if not (find_spec("playwright") and shutil.which("chromium")):
        print("The explorer is skipped: it needs Chromium, and Playwright from `make setup-dev`.")
        return
    print("The explorer, with LMFPPO:")
    for size in (1000, 200):
        with _playing(size) as (page, server):
            rate = _frames_a_second(page)
            delays = [page.evaluate(_MOVE_SLIDER, tenths / 10) for tenths in range(6, 16)]
            answers = f"a control answers in {np.median(delays):.0f} ms, and at worst {max(delays):.0f}"
            print(f"  L = {size}: {rate:.0f} frames a second; {answers}", flush=True)
            if size == 200:
                _long_run(page, server)
