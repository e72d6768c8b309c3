"""The page in headless Chromium, opened from a file."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from enrima_ctl.core.trace import Trace
from enrima_ctl.report import page
from enrima_sim.report import render

playwright = pytest.importorskip("playwright.sync_api")

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = '</title></script><!-- <img src="x.png" onerror="document.title=1"> <a href="x">&amp;</a>'


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        running = driver.chromium.launch(executable_path=program, args=FLAGS)
        yield running
        running.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page. Any script error, blocked resource or request fails the test."""
    path, problems, tabs = tmp_path / "report.html", [], []

    def open_page(html, width=1200, **options):
        path.write_text(html, encoding="utf-8")
        viewport = {"width": width, "height": 900}
        # The reader's own time zone must not matter.
        tab = browser.new_page(viewport=viewport, timezone_id="America/Denver", **options)
        tabs.append(tab)
        tab.set_default_timeout(120_000)
        tab.on("pageerror", problems.append)
        tab.on("console", lambda message: message.type == "error" and problems.append(message))
        tab.on("request", lambda sent: sent.url == path.as_uri() or problems.append(sent.url))
        tab.goto(path.as_uri())
        return drawn(tab)

    yield open_page
    for tab in tabs:
        tab.close()
    assert problems == []


def drawn(tab):
    tab.locator(".plot:not([data-drawn])").first.wait_for(state="detached")
    return tab


def curve(tab, name, plot=0):
    script = "(plot, name) => plot.data.findLast((trace) => trace.name === name)"
    return drawn(tab).locator(".keys + .plot").nth(plot).evaluate(script, name)


def ranges(tab):
    script = "(plots) => plots.slice(0, 3).map((plot) => plot.layout.xaxis.range)"
    return drawn(tab).locator(".keys + .plot").evaluate_all(script)


def test_a_year_draws_as_means_and_zooms_to_every_step(show, make_comparison):
    comparison = make_comparison(days=366, start="2024-01-01", zones=20)
    trace = comparison.traces["mpc"]
    trace["zone.offices.temp_c"][5000] = 9.0
    tab = show(render(comparison))
    assert tab.locator("output").first.inner_text().startswith("Daily means")
    daily = curve(tab, "Controller")["y"]
    assert len(daily) == 366
    assert daily[1] == pytest.approx(trace["zone.offices.temp_c"][24:48].mean(), abs=0.005)
    assert min(curve(tab, "Too cold")["y"], key=lambda y: y or 99) == 9.0
    for plot in tab.locator(".keys + .plot").all():
        assert plot.locator(".js-line, .js-fill").count() >= 4
    assert "Ambient heat" in tab.locator("g.sankey").text_content()

    tab.get_by_label("First day").first.fill("2024-07-01")
    assert ranges(tab) == [["2024-07-01 00:00:00", "2024-07-08 00:00:00"]] * 3
    tab.locator("select").first.select_option("Room 17")
    step = 182 * 24 - 1  # 1 July, 00:00 summer time
    heat = curve(tab, "Heating", plot=1)
    shown = heat["y"][heat["x"].index("2024-07-01 00:00:00") :][:168]
    assert shown == pytest.approx(trace["zone.room_17.heat_kw"][step : step + 168], abs=0.005)

    box = tab.locator(".nsewdrag").first
    box.scroll_into_view_if_needed()
    box = box.bounding_box()
    tab.mouse.move(box["x"] + box["width"] * 2.5 / 7, box["y"] + 50)
    tab.mouse.down()
    tab.mouse.move(box["x"] + box["width"] * 4.5 / 7, box["y"] + 50, steps=2)
    tab.mouse.up()
    assert [[end[:10] for end in ends] for ends in ranges(tab)] == [
        ["2024-07-03", "2024-07-05"]
    ] * 3


def test_on_a_phone_with_gaps_and_markup_in_the_title(show, make_comparison):
    comparison = make_comparison(days=4, title=MARKUP)
    for values in comparison.traces["mpc"].columns.values():
        values[10:20] = np.nan
    totals = comparison.traces["schedule"].totals()
    sweep = [totals | {"co2_weight": w, "co2_kg": 150 - 30 * w} for w in (0, 0.5, 1)]
    tab = show(
        render(replace(comparison, assumptions=[MARKUP], co2_sweep=sweep)), 360, has_touch=True
    )
    assert tab.locator(".plot").first.locator(".point").count() == 3 + 3
    assert tab.title() == tab.locator("h1").inner_text() == MARKUP
    assert MARKUP in tab.locator("li").all_inner_texts()
    assert tab.locator("img, a[href]").count() == 0
    tab.locator("details").evaluate_all("(all) => all.forEach((one) => (one.open = true))")
    assert tab.evaluate("document.documentElement.scrollWidth") == 360

    assert [y is None for y in curve(tab, "Controller")["y"]] == [10 <= n < 20 for n in range(96)]
    estimated = curve(tab, "Price estimated", plot=2)
    marked = [x for x, y in zip(estimated["x"], estimated["y"], strict=True) if y is not None]
    assert (marked[0], len(marked)) == ("2024-01-11 00:00:00", 24)

    assert curve(tab, "Constant") is None
    tab.get_by_role("button", name="Constant").first.tap()
    assert len(curve(tab, "Constant")["y"]) == 96
    tab.get_by_role("button", name="Day", exact=True).first.tap()
    tab.get_by_role("button", name="Later").first.tap()
    assert ranges(tab) == [["2024-01-09 00:00:00", "2024-01-10 00:00:00"]] * 3


def test_a_long_gap_is_not_painted_over(show, make_comparison):
    comparison = make_comparison(days=4)
    edges = comparison.traces["mpc"].edges.copy()
    edges[51:] += 200 * 86400
    columns = {"zone.offices.heat_kw": np.where(np.arange(96) == 50, np.nan, 5.0)}
    tab = show(render(replace(comparison, traces={"mpc": Trace(edges, columns)})))
    heat = curve(tab, "Heating")
    assert heat["text"][heat["x"].index("2024-01-10 02:00:00")].startswith("Heating: unknown")
    assert tab.get_by_text("Nothing of this was recorded.").count() == 4


def test_a_solvers_rounding_is_drawn_as_zero_on_a_sensible_axis(show, make_comparison):
    comparison = make_comparison(days=1)
    columns = {"zone.offices.heat_kw": np.linspace(0, 0.00015, 24)}
    traces = {"mpc": Trace(comparison.traces["mpc"].edges, columns)}
    tab = show(render(replace(comparison, traces=traces)))
    assert set(curve(tab, "Heating")["y"]) == {0}
    low_kw, high_kw = tab.locator(".keys + .plot").evaluate("(plot) => plot.layout.yaxis.range")
    assert (low_kw, high_kw) == pytest.approx((0, 0.1), abs=0.02)


def test_every_helper_of_the_shell_keeps_text_as_text(show):
    bars = {"type": "bar", "name": MARKUP, "x": [MARKUP, "b"], "y": np.array([1.0, np.nan])}
    remark = page.Remark(MARKUP, "good", MARKUP)
    blocks = [
        *(helper(MARKUP) for helper in (page.heading, page.paragraph, page.small_print)),
        page.callout(MARKUP),
        page.details(MARKUP, page.bullets([MARKUP])),
        page.table([MARKUP], [[MARKUP], [remark]]),
        page.tiles([page.Tile(MARKUP, MARKUP, MARKUP, [MARKUP, remark])]),
        page.figure({"data": [bars], "layout": {"showlegend": True}}, MARKUP),
    ]
    tab = show(page.page(MARKUP, MARKUP, [page.section(MARKUP, *blocks)]))
    assert tab.locator(".legendtext").text_content() == MARKUP
    assert tab.locator(".plot").get_attribute("aria-label") == MARKUP
    assert tab.locator("img, a").count() == 0
    # The helpers were given it 17 times, and the figure shows it twice.
    assert tab.locator("main").text_content().count(MARKUP) == 17 + 2
