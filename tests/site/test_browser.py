"""Open every built page in Chromium. It needs ``make book`` to have run."""

import os
import re
import shutil
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
from playwright.sync_api import sync_playwright

from synthlib.studies import catalogue

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
PAGES = [
    f"{name}.html"
    for name in re.findall(r"(?:file|root): (\S+)", (ROOT / "_toc.yml").read_text())
]
BAD_MATH = """() => [...document.querySelectorAll('.math')].filter(
  e => !e.querySelector('mjx-container')
    || e.querySelector('mjx-merror, mjx-mtext[style*="red"]')).map(e => e.textContent)"""
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
CONTRAST = """element => {
  const light = color => color.match(/[\\d.]+/g).slice(0, 3)
    .map(c => (c / 255) ** 2.2).reduce((sum, c, i) => sum + c * [.21, .72, .07][i], .05);
  let under = element;
  while (getComputedStyle(under).backgroundColor.endsWith(', 0)')
    && getComputedStyle(under).backgroundColor.startsWith('rgba'))
    under = under.parentElement;
  const ratio = light(getComputedStyle(element).color)
    / light(getComputedStyle(under).backgroundColor);
  return Math.max(ratio, 1 / ratio);
}"""


@cache
def built(path):
    return (SITE / path).read_text("utf-8")


class Quiet(SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/favicon.ico":  # Chromium asks the host for it, unprompted.
            return super().do_GET()
        self.send_response(204)
        return self.end_headers()

    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def site():
    """Serve the site from a subfolder, as GitHub Pages does."""
    chromium = shutil.which("chromium")
    if not (chromium and (SITE / "index.html").exists()):
        stop = pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip
        stop("needs Chromium and a built book")
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Quiet, directory=SITE.parent)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[OFFLINE])
        # One context for all pages, so that its cache spares them compiling MathJax.
        context = browser.new_context(viewport={"width": 375, "height": 700})
        yield context, f"http://127.0.0.1:{server.server_port}/html/"
    server.shutdown()


@pytest.fixture
def visit(site):
    """Give a function that opens a page.

    A request that leaves or fails is a fault, and so is any error in a script.
    """
    (context, base), faults = site, []
    page = context.new_page()
    page.on("request", lambda r: r.url.startswith(base) or faults.append(r.url))
    page.on("response", lambda r: r.status >= 400 and faults.append(r.url))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda m: m.type == "error" and faults.append(m.text))

    def visit(name):
        page.goto(base + name)
        page.evaluate("() => window.MathJax?.startup?.promise")
        return page, base

    yield visit
    page.close()
    assert not faults


def try_slider(page, slider):
    """Move each control from end to end by keyboard, and read it in both themes."""
    frame, reading = slider.locator(".frame:visible"), slider.locator(".reading")
    caption = slider.locator("xpath=ancestor::figure/figcaption").bounding_box()
    box = slider.bounding_box()
    assert caption["y"] >= box["y"] + box["height"] - 1
    assert box["x"] + box["width"] <= page.viewport_size["width"]
    controls = slider.get_by_role("slider").all()
    assert controls
    for control in controls:
        stops, seen = control.get_attribute("data-values").split("|"), []
        for key, stop in ("Home", 0), ("ArrowRight", 1), ("End", -1):
            control.press(key)
            assert control.get_attribute("aria-valuetext") == stops[stop]
            assert reading.text_content() == frame.get_attribute("data-reading")
            seen.append((frame.inner_html(), reading.text_content()))
        pictures, readings = map(set, zip(*seen, strict=True))
        assert len(pictures) > 1
        assert len(readings) > 1
        control.press("ArrowLeft")  # At an end, another control may have no effect.
    for theme in ("dark", "light"):
        page.evaluate("theme => document.documentElement.dataset.theme = theme", theme)
        for text in (reading, slider.locator("label b").first):
            assert text.evaluate(CONTRAST) > 7


@pytest.mark.parametrize("name", [*PAGES, "_modules/synthlib/plots.html"])
def test_a_page_renders_and_fits_a_phone(visit, name):
    page, base = visit(name)
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert page.evaluate(BAD_MATH) == []
    assert "$$" not in page.inner_text("article.bd-article")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert (
        page.evaluate("[...document.images].filter(i => !i.naturalWidth).length") == 0
    )
    for link in set(page.evaluate("[...document.links].map(a => a.href)")):
        if link.startswith(base):
            path, anchor = urldefrag(unquote(link.removeprefix(base)))
            assert (SITE / path).is_file(), link
            assert not anchor or f'id="{anchor}"' in built(path), link
    # Loading a page is what takes the time, so its sliders are tried now.
    for slider in page.locator(".slider").all():
        try_slider(page, slider)


def test_three_figures_have_sliders(site):
    assert sum(built(name).count('<div class="slider"') for name in PAGES) == 3


def test_every_entry_of_the_api_page_links_to_its_source(site):
    entries = re.findall(
        r'<dt class="sig sig-object py".*?</dt>', built("book/api.html"), re.S
    )
    assert len(entries) > 50
    assert [entry for entry in entries if "../_modules/synthlib/" not in entry] == []


def test_search_finds_pivot(visit):
    page, _ = visit("search.html?q=pivot")
    page.wait_for_selector("ul.search li a[href*='07-one-response']")


def test_the_front_page_is_the_default(visit):
    page, base = visit("search.html")
    page.goto(base, wait_until="commit")
    page.wait_for_url("**/book/index.html")


def test_the_promised_anchors_exist(site):
    for page in ("guide", "16-when-the-model-is-wrong"):
        assert 'id="guide"' in (SITE / "book" / f"{page}.html").read_text("utf-8")
    chapters = "".join(
        path.read_text("utf-8") for path in SITE.glob("book/[0-9]*.html")
    )
    theorems = re.findall(
        r"`#(thm-[\w-]+)`", (ROOT / "book" / "citing.md").read_text("utf-8")
    )
    assert set(theorems) == set(re.findall(r'id="(thm-[\w-]+)"', chapters))
    assert not [
        name
        for name in catalogue.ENTRIES
        if f'id="{catalogue.anchor(name)}"' not in chapters
    ]
