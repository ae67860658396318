"""The explorer and the course's links in real JupyterLab. Screenshots go to build/screenshots."""

import io
import os
import secrets
import shutil
import socket
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
SCREENSHOTS = ROOT / "build" / "screenshots"
PICTURE = "img.widget-image:visible"


@pytest.fixture
def chromium():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    pytest.fail(
        "Chromium was not found. Install it (Debian: apt-get install chromium), or set "
        "CHROMIUM to the browser's path.",
        pytrace=False,
    )


@pytest.fixture
def lab(tmp_path):
    """Serves a copy of the course with the settings of `make lab`; gives a tutorial's address."""
    for folder in "notebooks", "docs":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", f"--port={port}", "--LabApp.expose_app_in_browser=True"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    private = {
        f"JUPYTERLAB_{name}_DIR": str(tmp_path / f".{name}") for name in ("SETTINGS", "WORKSPACES")
    }
    environment = os.environ | private | {"JUPYTER_TOKEN": token}
    environment["JUPYTER_CONFIG_PATH"] = str(ROOT / ".jupyter")
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL
    ) as server:
        try:
            for _ in range(300):
                with socket.socket() as client:
                    if client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/lab/tree/notebooks/tutorials/{{}}.ipynb?token={token}"
        finally:
            server.terminate()


@pytest.fixture
def page(chromium, lab):
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser.new_page(viewport={"width": 1000, "height": 1000})


def visit(page, address):
    page.goto(address)
    page.get_by_text("| Idle").wait_for(timeout=60_000)


def start_explorer(page, lab):
    visit(page, lab.format("08_explorer"))
    for _ in range(5):  # the text, the imports, the settings, the text and the explorer
        page.evaluate("jupyterapp.commands.execute('notebook:run-cell-and-select-next')")
    expect(page.locator(PICTURE)).to_be_visible(timeout=60_000)
    page.locator(PICTURE).scroll_into_view_if_needed()


def panel_height(page):
    """The longest dark upright line, which is a panel's frame, as a share of the picture."""
    picture = Image.open(io.BytesIO(page.locator(PICTURE).screenshot())).convert("L")
    return (np.asarray(picture) < 200)[:, : picture.width // 6].mean(axis=0).max()


def changes_picture(page, action):
    """Seconds from `action` until the visible picture is a new one."""
    picture = page.locator(PICTURE).element_handle()
    before, source = picture.screenshot(), picture.get_attribute("src")
    began = time.perf_counter()
    action()
    page.wait_for_function("([img, old]) => img.src !== old && img.complete", arg=[picture, source])
    seconds = time.perf_counter() - began
    expect(page.locator(PICTURE)).to_be_visible()
    assert picture.screenshot() != before
    return seconds


def move(page, label, times):
    page.locator(".widget-slider:visible", has_text=label).locator(".noUi-handle").focus()
    seconds = [
        changes_picture(page, lambda: page.keyboard.press("ArrowRight")) for _ in range(times)
    ]
    print(f"\n{label}: median {1000 * statistics.median(seconds):.0f} ms per move")


def test_controls_are_in_view_and_change_the_picture(page, lab):
    start_explorer(page, lab)
    room = page.locator(".jupyter-widget-tab").bounding_box()
    for control in page.locator(
        ".jupyter-widget-tab :is(select, button, .noUi-base):visible"
    ).all():
        place = control.bounding_box()
        assert place["x"] + place["width"] <= min(1000, room["x"] + room["width"])

    move(page, "points", 12)
    page.screenshot(path=SCREENSHOTS / "division.png")
    changes_picture(page, lambda: page.get_by_label("method").select_option("search"))
    page.screenshot(path=SCREENSHOTS / "search.png")
    changes_picture(page, lambda: page.get_by_label("beside it").select_option("PDM"))
    changes_picture(page, lambda: page.get_by_label("objective").select_option(index=4))
    page.screenshot(path=SCREENSHOTS / "parallel.png")

    page.locator(".jupyter-widget-tab .lm-TabBar-tab", has_text="Thermal block").click()
    move(page, "block 1", 8)
    move(page, "basis size", 8)
    page.screenshot(path=SCREENSHOTS / "thermal_block.png")


def test_a_typed_percentage_moves_the_start_there(page, lab):
    start_explorer(page, lab)
    box = page.locator(".widget-slider:visible", has_text="start x").locator(".widget-readout")
    box.fill("30%")
    changes_picture(page, lambda: box.press("Enter"))
    expect(box).to_have_text("30")


def test_the_panels_keep_their_size_after_play_has_reached_the_end(page, lab):
    start_explorer(page, lab)
    before = panel_height(page)
    page.locator(".widget-play button").first.click()
    step = page.locator(".widget-slider:visible", has_text="points").locator(".widget-readout")
    expect(step).to_have_text("40", timeout=60_000)
    page.get_by_text("| Idle").wait_for()

    def choose():
        page.get_by_label("objective").select_option(index=1)
        expect(page.get_by_text("Computing the runs")).to_be_visible()

    changes_picture(page, choose)
    page.screenshot(path=SCREENSHOTS / "after_play.png")
    assert before > 0.5
    assert panel_height(page) == pytest.approx(before, rel=0.15)


@pytest.mark.parametrize(("link", "heading"), [("glossary", "Glossary"), ("index", "The course")])
def test_a_link_opens_its_section_as_a_page(page, lab, link, heading):
    visit(page, lab.format("01_the_greedy_idea"))
    page.get_by_role("link", name=link).click()
    expect(page.get_by_role("heading", name=heading, exact=True)).to_be_in_viewport()
