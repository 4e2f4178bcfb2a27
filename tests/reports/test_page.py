import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from carepath.study import run_study
from tests.study.samples import TREAT_OR_WAIT

MARKUP = "<img src=x onerror=alert(1)>"
DOLLARS = r"_$5 \frac or $x^"


@pytest.fixture
def page():
    """A browser page, with a list of the errors and requests that it meets."""
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser_path is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=browser_path)
        opened, events = browser.new_page(), []
        opened.on("request", lambda request: events.append(request.url))
        opened.on("console", lambda message: events.append(message.text))
        opened.on("pageerror", lambda error: events.append(str(error)))
        yield opened, events
        browser.close()


def test_a_browser_shows_users_text_as_text_with_no_errors_or_requests(page, write_study, tmp_path):
    study = re.sub(r"\bwell\b", lambda _: json.dumps(DOLLARS), TREAT_OR_WAIT)
    study = re.sub(r"\bill\b|Treat or wait", json.dumps(MARKUP), study)
    report = run_study(write_study(study)).write(tmp_path)[0]
    opened, events = page
    opened.goto(report.as_uri())

    assert events == [report.as_uri()]
    assert opened.locator("img, script").count() == 0
    assert opened.inner_text("h1") == MARKUP
    assert opened.inner_text("h1 + p").startswith("For the lowest total cost, choose “treat”")
    drawn = [text.lstrip("\u200b") for text in opened.locator("svg text").all_text_contents()]
    assert {MARKUP, DOLLARS} <= set(drawn)
    assert opened.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


def test_seven_hundred_states_stay_readable(page, write_study, tmp_path):
    state, action = np.repeat(np.arange(700), 2), np.tile([1, 2], 700)
    moves = {"state": state, "action": action, "next_state": (state + action) % 700}
    table = pd.DataFrame(moves | {"probability": 1, "cost": (state * action) % 11})
    path = write_study(
        """
        version: 1
        models: {ring: {type: decision_process, transitions: ring.csv}}
        analyses: {best: {type: policy, model: ring, discount_factor: 0.9}}
        """,
        ring=table.to_csv(index=False),
    )
    opened, _ = page
    opened.goto(run_study(path).write(tmp_path)[0].as_uri())
    assert opened.locator("tr:visible").count() < 40
    assert opened.locator("div.table").first.locator("tbody tr").count() == 700
