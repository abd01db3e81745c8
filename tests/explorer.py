"""Talking to the explorer as its page does, and through a real browser."""

import json
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import sync_playwright

from spgg.model.colours import STRATEGY_COLOURS
from tests.helpers import SPGG, fresh_environment, left_behind

COLOURS = np.array([list(bytes.fromhex(colour[1:])) for colour in STRATEGY_COLOURS.values()])


def unpacked(content):
    start = 4 + int.from_bytes(content[:4], "little")

    def with_arrays(entry):
        if entry.keys() != {"array", "start", "length"}:
            return entry
        return np.frombuffer(content, entry["array"], entry["length"], start + entry["start"])

    return json.loads(content[4:start], object_hook=with_arrays)


def ask(session, *actions, steps=0, **view):
    return unpacked(session.answer(json.dumps({"actions": actions, "steps": steps, "view": view})))


def play_to(session, step, **view):
    """Requests stop after a short time, so it may take several."""
    answer = ask(session, **view)
    while answer["panels"][0]["step"] < step and not answer["panels"][0]["isOver"]:
        answer = ask(session, steps=step - answer["panels"][0]["step"], **view)
        assert "refusal" not in answer, answer["refusal"]
    return answer


def setting(name, value, panel=0):
    return {"do": "set", "panel": panel, "name": name, "value": str(value)}


def stroke(strategy, x=0.5, y=0.5, radius=0.2, panel=0):
    return {"do": "paint", "panel": panel, "strategy": strategy, "radius": radius, "places": [[x, y]]}


@contextmanager
def served(home, *words, program=SPGG):
    """`spgg explore` in a fresh process and home. It yields the address, and must end cleanly at Ctrl-C."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*program, "explore", *map(str, words), "--no-browser"]
    process = subprocess.Popen(command, cwd=home, env=fresh_environment(home), **pipes)
    try:
        first_line = process.stdout.readline()
        assert first_line, process.stderr.read()
        yield re.search(r"http://\S+", first_line)[0]
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=30)[1]
        assert (process.returncode, said) == (0, "")
    finally:
        process.kill()
        process.wait()
    assert not left_behind(home)


@contextmanager
def browser_page():
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1366, "height": 700})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def shown_pixels(page, board=0):
    """The colours on a board's canvas, as [pixels, red green blue]."""
    read = "canvas => Array.from(canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data)"
    return np.reshape(page.locator("canvas.picture").nth(board).evaluate(read), (-1, 4))[:, :3]


def take_steps(page, count):
    step = int(page.get_attribute(".spgg-explorer", "data-step"))
    for taken in range(1, count + 1):
        page.get_by_role("button", name="Step", exact=True).click()
        page.wait_for_selector(f"[data-step='{step + taken}']")
