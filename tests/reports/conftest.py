import os
import shutil
from pathlib import Path

import pytest

DESKTOP = 1280
PHONE = 360


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = (
        os.environ.get("ARTRECON_BROWSER")
        or shutil.which("chromium")
        or shutil.which("google-chrome")
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium on the PATH")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def opened(browser, request):
    """Open a page, and at the end insist that it fitted, fetched nothing and raised nothing."""
    events = []
    pages = []
    width = request.param

    def open_page(path, **how):
        is_served = str(path).startswith("http://127.0.0.1:")
        address = path if is_served else Path(path).absolute().as_uri()
        own = path.partition("?")[0] if is_served else "file:"
        size = {"width": width, "height": 800}
        page = browser.new_page(viewport=size, has_touch=width < 500, **how)
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda happening: events.append(happening))
        page.on("request", lambda asked: asked.url.startswith(own) or events.append(asked))
        page.goto(address)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        assert page.locator("html").evaluate("html => html.scrollWidth") <= width
        page.set_viewport_size({"width": PHONE, "height": 800})
        page.wait_for_function(f"document.documentElement.scrollWidth <= {PHONE}", timeout=5000)
        page.close()
    assert events == []
