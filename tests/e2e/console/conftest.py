import pytest

from tests.support.browser import chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """It fails the test on a script's error, a pop-up, or a request to anywhere else."""
    context = browser.new_context(viewport={"width": 1280, "height": 720}, timezone_id="UTC")
    page = context.new_page()
    faults = []
    own = ("http://127.0.0.1:", "blob:http://127.0.0.1:")
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda it: it.url.startswith(own) or faults.append(it.url))
    yield page
    context.close()
    assert faults == []
