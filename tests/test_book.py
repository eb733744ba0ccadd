"""A built book, in Chromium. VOCDM_BOOK names the output folder of one to check; without it, a small one is built."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit
from urllib.request import url2pathname

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from vocdm.companion.sources import NOTEBOOKS, ROOT

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
CONTENTS = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = ["index", *(Path(chapter["file"]).name for part in CONTENTS["parts"] for chapter in part["chapters"])]
PHONE = {"width": 375, "height": 700}
LAPTOP = {"width": 1280, "height": 800}

pytestmark = [
    pytest.mark.skipif(not CHROMIUM and "VOCDM_BOOK" not in os.environ, reason="Chromium is not on the PATH"),
    pytest.mark.xdist_group("book"),
]


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    if not (out := os.environ.get("VOCDM_BOOK")):
        out = tmp_path_factory.mktemp("book")
        small = "-p K 6 -p constellation bpsk -p max_blocks 2000 -p samples 1000 -p large_K 24 -p n_jobs 1"
        subprocess.run(
            [sys.executable, "-m", "vocdm", "book", "--profile", "quick", *small.split(), "--out", out], check=True
        )
    return Path(out).resolve() / "html"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def tab(browser):
    with browser.new_context(viewport=PHONE, offline=True) as context:
        yield context.new_page()


def faults(tab, path):
    found = []
    # Jupyter Book declares this constant twice on every page.
    tab.on("pageerror", lambda error: "THEBE_JS_URL" in error.message or found.append(f"script: {error.message}"))
    tab.on("requestfailed", lambda request: found.append(f"request: {request.url}"))
    tab.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or found.append(f"outside: {request.url}")
    )
    tab.goto(path.as_uri())
    found += tab.evaluate("""async () => {
        await window.MathJax?.startup?.promise;
        document.querySelectorAll("details").forEach((fold) => { fold.open = true; });
        stackWideTables();
        const all = (selector) => [...document.querySelectorAll(selector)];
        const prose = document.querySelector("article").cloneNode(true);
        prose.querySelectorAll("pre, code, .sig, .math, script").forEach((node) => node.remove());
        const isCutOff = (node) => node.querySelector("mjx-math").offsetWidth > node.clientWidth + 1;
        const report = (kind, nodes) => nodes.map((node) => `${kind}: ${node.src ?? node.textContent ?? node}`);
        return [
            ...report("unrendered", all(".math").filter((node) => !node.querySelector("mjx-container"))),
            ...report("red", all("mjx-merror, mjx-container [style*='red']").map((node) => node.closest(".math"))),
            ...report("raw", prose.textContent.match(/\\$|\\\\[a-z]+|\\*\\*|&#\\d+;|blocks\\/s|\\{cite/g) ?? []),
            ...report("image", all("article img").filter((node) => !node.naturalWidth || node.alt.length < 20)),
            ...report("stray", all(".output.stderr, .output.text_plain, .problematic")),
            ...report("wide", all("article table").filter((node) => node.scrollWidth > innerWidth)),
            ...report("cut off", all("div.math > mjx-container").filter(isCutOff).map((node) => node.parentNode)),
            ...(document.documentElement.scrollWidth > innerWidth ? ["wider than a phone"] : []),
        ];
    }""")
    for link in map(urlsplit, set(tab.evaluate("[...document.links].map((link) => link.href)"))):
        target = Path(url2pathname(link.path))
        if link.scheme == "file" and not (
            target.is_file() and (not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text("utf-8"))
        ):
            found.append(f"link: {link.geturl()}")
    return found


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_sound(name, html, tab):
    assert faults(tab, html / f"{name}.html") == []


def test_the_checks_catch_a_spoilt_page(html, tab, tmp_path):
    spoilt = shutil.copytree(html, tmp_path / "html") / "papr.html"
    damage = r'<span class="math">\(\nosuchmacro\)</span> $x$ <img src="lost.png"> <a href="lost.html">a</a>'
    damage += "<script>lost()</script>"
    spoilt.write_text(spoilt.read_text("utf-8").replace("</h1>", f"</h1>{damage}"), "utf-8")
    assert {fault.partition(":")[0] for fault in faults(tab, spoilt)} == {
        "red",
        "raw",
        "image",
        "request",
        "link",
        "script",
    }


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_chapter_offers_its_data_and_its_rerun(name, html, tab):
    tab.goto((html / f"{name}.html").as_uri())
    assert tab.locator("a[href$='.pdf']").count() == tab.locator(".plot").count() > 0
    assert tab.locator(".plot .caption-number").count() == tab.locator(".plot").count()
    assert tab.locator("div.math .eqno").count() == tab.locator("div.math").count()
    assert tab.locator("a[href$='.csv']").count() >= tab.locator(".plot").count()
    is_in_the_manual = name == "choosing"
    assert is_in_the_manual or tab.locator("summary", has_text="Answer").count() in (2, 3)
    assert (
        tab.locator(f"a[href='notebooks/{name}.ipynb']").count()
        == tab.locator("pre", has_text=f"vocdm run {name}").count()
        == 1
    )


def test_citations_lead_to_the_bibliography(html, tab):
    tab.goto((html / "exact_diversity.html").as_uri())
    target = tab.locator("article a[href^='references.html#']").first.get_attribute("href")
    tab.goto((html / "references.html").as_uri())
    assert "Surabhi" in tab.locator(target.removeprefix("references.html")).text_content()


@pytest.mark.parametrize("choice", [("Accessibility", "Activate"), ("Math Settings", "Math Renderer", "SVG")])
def test_a_choice_in_mathjaxs_menu_leaves_later_pages_whole(choice, html, tab):
    tab.set_viewport_size(LAPTOP)
    tab.goto((html / "system_model.html").as_uri())
    tab.locator("mjx-container").first.click(button="right")
    for item in choice:
        (entry := tab.locator(".CtxtMenu_MenuItem:visible", has_text=item).first).hover()
    entry.click()
    tab.wait_for_function("localStorage.getItem('MathJax-Menu-Settings')")
    tab.goto((html / "when.html").as_uri())
    tab.wait_for_selector("mjx-container[jax=SVG]" if "SVG" in choice else "mjx-container[aria-label='upper M']")


def test_the_drawer_of_contents_closes_on_the_chosen_section(html, tab):
    tab.goto((html / "system_model.html").as_uri())
    tab.locator("button.secondary-toggle:visible").first.click()
    tab.locator("dialog[open] a", has_text="Try this").click()
    expect(tab.locator("dialog[open]")).to_have_count(0)
    expect(tab.locator("#try-this > h2")).to_be_in_viewport()


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_laptop_gets_tables_and_not_cards(name, html, tab):
    tab.set_viewport_size(LAPTOP)
    tab.goto((html / f"{name}.html").as_uri())
    assert tab.locator("table.stacked").count() == 0


def test_a_notebook_is_saved_from_a_folder(html, tab):
    tab.goto((html / "papr.html").as_uri())
    with tab.expect_download() as saving:
        tab.click("text=Download this notebook")
    assert saving.value.suggested_filename == "papr.ipynb"
    assert saving.value.path().read_bytes() == (html / "notebooks" / "papr.ipynb").read_bytes()


def test_a_copied_example_has_no_prompts(html, tab):
    tab.goto((html / "api.html").as_uri())
    tab.evaluate("addEventListener('copy', () => { window.copied = document.activeElement.value; })")
    tab.locator("div.highlight", has_text=">>> papr_bound").locator("button.copybtn").click()
    assert tab.evaluate("window.copied") == 'papr_bound(VOCDM(M=4, N=3), "bpsk")'


def test_the_papers_figures_and_table_are_one_click_from_the_front_page(html, tab):
    tab.goto((html / "index.html").as_uri())
    tab.click("article >> text=The paper, reproduced")
    for name in ("ber_shapes", "ber_rivals", "ccdf"):
        expect(tab.locator(f"img[src='results/{name}.png']")).to_be_visible()
    expect(tab.locator("table", has_text="by search").locator("tbody tr")).to_have_count(12)


@pytest.mark.parametrize("name", ["index", "claims", "when"])
def test_every_verdict_finding_and_piece_of_advice_leads_to_its_evidence(name, html, tab):
    summaries = [json.loads(path.read_bytes()) for path in html.glob("results/*.summary.json")]
    kind = {"index": "findings", "claims": "claims", "when": "advice"}[name]
    tab.goto((html / f"{name}.html").as_uri())
    links = tab.locator("article a:not(.reference, .headerlink)[href*='.html#']").evaluate_all(
        "(links) => links.map((link) => link.href)"
    )
    assert len(links) == sum(len(summary[kind]) for summary in summaries)
    for link in set(links):
        tab.goto(link)
        tab.evaluate("window.MathJax?.startup?.promise")
        expect(tab.locator("figure:target, section:target, div:target + * table").first).to_be_in_viewport()


def test_a_search_for_papr_finds_its_chapter_first(html, tab):
    tab.goto((html / "search.html").as_uri() + "?q=PAPR")
    expect(tab.locator("ul.search a").first).to_have_attribute("href", re.compile(r"^papr\.html"))


@pytest.mark.parametrize("name", ["system_model", "diversity", "exact_diversity", "papr"])
def test_a_chapter_opens_the_explorer_at_its_own_settings(name, html, tab):
    tab.goto((html / f"{name}.html").as_uri())
    links = tab.locator("article a[href^='explorer.html?']").evaluate_all("(links) => links.map((link) => link.href)")
    assert links
    for link in links:
        tab.goto(link)
        asked = dict(parse_qsl(urlsplit(link).query))
        assert [tab.text_content(f"#value-{key}") for key in "KMLQ"] == [asked[key] for key in "KMLQ"]
