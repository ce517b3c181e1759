import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


@pytest.fixture
def open_page(browser, tmp_path):
    """Opens HTML from a file, offline. A script error or a request for anything else fails the test."""
    pages, problems = [], []

    def open_html(text, fragment="", **options):
        path = tmp_path / f"page{len(pages)}.html"
        path.write_text(text, encoding="utf-8")
        page = browser.new_page(offline=True, **options)
        pages.append(page)
        page.on("pageerror", problems.append)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
        page.goto(path.as_uri() + fragment)
        return page

    yield open_html
    for page in pages:
        page.close()
    assert not problems


@pytest.fixture
def node_modules():
    folder = os.environ.get("FAULTSEED_NODE_MODULES")
    if not folder:
        pytest.skip("FAULTSEED_NODE_MODULES does not name a folder with the schemas and Stryker's viewer")
    return Path(folder)
