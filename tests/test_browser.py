"""The report and the built manual, in a real browser at a phone's width."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, edited_case, gabrs

BROWSER = (
    os.environ.get("GABRS_BROWSER") or shutil.which("chromium") or shutil.which("chromium-browser")
)
pytestmark = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
PHONE = {"width": 360, "height": 740}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
# What sticks out at the right, unless it is within something that scrolls or is put away.
FAULTS = """() => {
    document.querySelectorAll("details").forEach(part => part.open = true);
    const width = document.documentElement.clientWidth;
    const isContained = part => part && part !== document.body && (
        getComputedStyle(part).overflowX === "auto" || getComputedStyle(part).position === "fixed"
        || isContained(part.parentElement));
    const wide = [...document.querySelectorAll("body *")].filter(
        part => part.getBoundingClientRect().right > width + 1 && !isContained(part));
    const broken = [...document.images].filter(image => !image.naturalWidth);
    const scrolls = document.documentElement.scrollWidth > width ? ["it scrolls sideways"] : [];
    return [...scrolls, ...[...broken, ...wide].map(part => part.outerHTML.slice(0, 100))];
}"""


@pytest.fixture
def tab():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, args=QUIET).new_page(
            viewport=PHONE
        )
        page.complaints = []

        def refuse(route):
            page.complaints.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith(("file:", "data:")), refuse)
        page.on("pageerror", lambda error: page.complaints.append(str(error)))
        page.on("requestfailed", lambda request: page.complaints.append(request.url))
        yield page


def faults(tab, path):
    tab.complaints.clear()
    tab.goto(path.as_uri())
    return tab.evaluate(FAULTS) + tab.complaints


def test_the_report_and_that_the_check_can_fail(tab, tmp_path):
    extra = '[uncertainty]\nshort_light_shift = "1 mHz"\n[budget]\ntarget = "1 mHz"\n'
    assert (
        gabrs(
            "report", edited_case(tmp_path, "ion-phase", extra=extra), "--out", tmp_path / "r.html"
        ).exit_code
        == 0
    )
    assert faults(tab, tmp_path / "r.html") == [] and tab.locator("img").count() >= 6
    for flaw in (
        '<p style="width:500px">a</p>',
        '<img src="none.png">',
        '<script src="https://example.invalid/a.js"></script>',
    ):
        (tmp_path / "bad.html").write_text(f"<!DOCTYPE html>{flaw}")
        assert faults(tab, tmp_path / "bad.html")


def test_the_site(tab):
    site = ROOT / "build" / "site"  # After make docs, there is nothing left to build.
    build = ["-m", "sphinx", "-q", "-W", "-d", ROOT / "build" / "doctrees", ROOT / "docs", site]
    subprocess.run([sys.executable, *build], check=True)
    pages = [
        site / page.relative_to(ROOT / "docs").with_suffix(".html")
        for page in ROOT.glob("docs/**/*.md")
    ]
    assert {page.name: found for page in pages if (found := faults(tab, page))} == {}
    tab.goto((site / "how-it-works.html").as_uri())
    assert tab.locator("math[display=block]").first.bounding_box()["height"] > 10
    assert tab.locator("article img").count() == 1 and "$" not in tab.inner_text("article")
    tab.goto((site / "api.html").as_uri())
    assert "light_shift" in tab.inner_text('[id="gabrs_qutip.Pulse.shaped"]')
    tab.goto(f"{(site / 'search.html').as_uri()}?q=quenching")
    tab.wait_for_selector('ul.search a[href^="cpt.html"]')
