"""A page in a real browser. The tests in this folder are skipped where there is none."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

NAMES = os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
MARKS = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="no Chromium: put it on PATH, or name it in $CHROMIUM"),
]


@contextmanager
def window(width, height):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(90_000)  # the other tests keep both cores busy
        yield page
        browser.close()
