import shutil

import numpy as np
import pandas as pd
import pytest

from tests.report.results import spiky_result

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
NAMES = (r"$\cost$ 温度", "</svg><b>&amp;", "<script>")


@pytest.fixture
def tab():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page()
        browser.close()


def test_the_report_loads_alone_and_shows_names_as_text(tab, tmp_path):
    path = tmp_path / "report.html"
    times = pd.Series([f"<i>{row}" for row in range(300)])
    result = spiky_result(columns=NAMES, time_column=times, source="<u>.csv")
    result.report(path, labels=np.arange(300) == 100)
    requests, errors = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: errors.append(message.text))
    tab.on("pageerror", errors.append)

    tab.goto(path.as_uri())

    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert tab.locator("script, b, i, u").count() == 0
    assert set(tab.locator("#events .channel").all_inner_texts()) == set(NAMES)
    for section in ("#overview", "#top-events"):
        assert set(NAMES) <= set(tab.locator(f"{section} svg text").all_text_contents())
    assert tab.locator("#metrics tr", has_text="Events found").inner_text().endswith("100.0%")
    tab.click("#events a")
    assert tab.locator(":target").inner_text().startswith("Rank 1")
