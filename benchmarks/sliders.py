"""How soon `popsim explore` answers a slider, in headless Chromium at a laptop's size."""

import shutil
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import POPSIM, Row, on_cores

WINDOW = {"width": 1366, "height": 700}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
SIGMA, MOVES = 2, 25  # which slider is moved, and how often
# The seconds from a press of the arrow key to the frame in which every figure is new.
ONE_MOVE = """
async (handle) => {
    const within = (root) => [...root.querySelectorAll("*")].flatMap(
        (each) => (each.shadowRoot ? within(each.shadowRoot) : each.alt ? [each] : []));
    const before = within(document).map((picture) => picture.src), start = performance.now();
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight"}));
    do await new Promise(requestAnimationFrame);
    while (within(document).some((picture, i) => picture.src == before[i] || !picture.complete));
    return (performance.now() - start) / 1000;
}
"""


def sliders() -> Iterator[Row]:
    from playwright.sync_api import sync_playwright

    Path("wave.yaml").write_text("model: ide_allee")
    words = [POPSIM, "explore", "wave.yaml", "--no-browser"]
    with (
        on_cores(2),
        subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server,
        sync_playwright() as driver,
    ):
        try:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
            address = server.stdout.readline().decode().strip()
            for screen, sharpness in (("a plain screen", 1), ("a screen of twice the density", 2)):
                page = browser.new_page(viewport=WINDOW, device_scale_factor=sharpness)
                page.goto(address)
                page.get_by_alt_text("spacetime").wait_for()
                handle = page.get_by_role("slider").nth(SIGMA)
                seconds = statistics.median(handle.evaluate(ONE_MOVE) for _ in range(MOVES))
                work = f"`popsim explore` of `ide_allee`, on {screen}"
                yield Row(work, "from a slider to both figures", seconds, most=0.2, unit=" s")
                page.close()
        finally:
            server.terminate()
