"""Clicks through the dashboard in real Chromium.

LOADCAST=target/debug/loadcast pytest tests/dashboard
"""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parents[2]
BINARY = str(Path(os.environ.get("LOADCAST", ROOT / "target/debug/loadcast")).resolve())
MARKUP = "<img src=x onerror=alert(1)>&\"'#?="
TOKEN = "token-0123456789abcdef"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=60_000)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def running(*arguments, until):
    """Gives the line of output that holds `until`."""
    process = subprocess.Popen([BINARY, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    try:
        yield next(line for line in process.stdout if until in line)
    finally:
        process.terminate()
        process.communicate(timeout=60)


@contextlib.contextmanager
def serving(folder, *flags, address=None):
    address = address or free_address()
    with running("serve", "--listen", address, "--data-dir", folder / "data", *flags, until="serving"):
        yield f"http://{address}/"


@pytest.fixture(scope="module")
def demo():
    with running("demo", "--listen", "127.0.0.1:0", until="dashboard") as line:
        yield re.search(r"http://\S+/", line)[0]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def page(browser):
    """Fails its test on any error in the console, but for those that the test lists in `page.expected`."""
    page, errors = browser.new_page(timezone_id="Europe/Berlin"), []
    page.expected = []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: errors.append(dialog.message))
    yield page
    page.close()
    assert [error for error in errors if not any(text in error for text in page.expected)] == []


def record(page, url, keys, count=400):
    end = int(time.time()) * 1000
    times = [end - 1000 * (count - index) for index in range(count)]
    values = [0.5 + 0.01 * (index * 7 % 11) for index in range(count)]
    series = [{"key": key, "timesMs": times, "values": values} for key in keys]
    reply = page.request.post(f"{url}loadcast.v1.IngestService/Record", data={"series": series})
    assert reply.json()["receipt"]["rejected"] == "0"


def settled(page, charts):
    expect(page.locator("canvas")).to_have_count(charts)
    expect(page.locator(".waiting")).to_have_count(0)
    assert page.locator(".error").all_inner_texts() == []


def test_series_is_found_zoomed_and_shared_as_a_link(page, demo):
    page.goto(demo)
    page.get_by_label("Search").fill("web-2")
    rows = page.locator("section", has_text="All series").locator("tbody tr")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text(re.compile(r"\d%.*ago.*\d+% better"))
    page.get_by_role("link", name="generated-web-2").press("Enter")
    settled(page, charts=3)
    expect(page.locator("main")).to_contain_text("Europe/Berlin")
    for horizon in ["short", "pattern", "week", "day"]:
        page.get_by_label("Horizon").select_option(horizon)
        settled(page, charts=3)
    page.get_by_label("Model").select_option("lpp")
    expect(page.locator("section", has_text="Their weights").locator("tbody")).to_have_text(re.compile("^lpp100%$"))

    page.get_by_label("Live").uncheck()
    settled(page, charts=3)
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 50, steps=4)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"from=\d+&to=\d+"))
    page.reload()
    expect(page.get_by_label("Model")).to_have_value("lpp")
    settled(page, charts=3)
    page.get_by_role("button", name="Reset").click()
    expect(page).not_to_have_url(re.compile("from="))


@pytest.mark.parametrize(("theme", "width"), [("light", 1280), ("dark", 375)])
def test_front_page_leads_to_what_needs_attention(page, demo, theme, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=theme)
    page.goto(demo)
    risks = page.locator("section", has_text="What runs out first")
    expect(risks.locator("tbody tr").first).to_contain_text(re.compile(r"generated-db memory.*full in"))
    expect(risks.locator("tbody tr", has_text="disk")).to_contain_text(re.compile(r"full in 1[123] days \(\d+ "))
    unusual = page.locator("section", has_text="What is unusual now")
    expect(unusual.locator("tbody tr", has_text="generated-radio")).to_contain_text("low for")
    unusual.get_by_role("link", name="generated-shop").click()
    expect(page.locator(".u-legend").first).to_contain_text("Expected at least")
    page.go_back()
    risks.get_by_role("link").last.click()
    expect(page.locator(".u-legend").first).to_contain_text("Limit")


def test_trend_is_that_of_the_chart_beside_it_and_a_quiet_fleet_is_called_so(page, tmp_path):
    with serving(tmp_path) as url:
        end = int(time.time()) * 1000
        times = [end - 60_000 * (300 - index) for index in range(300)]
        values = [10 + min(index, 260) / 10 + index * 7 % 11 / 10 for index in range(300)]
        series = [{"key": {"host": "climbs", "metric": "queue"}, "timesMs": times, "values": values}]
        page.request.post(f"{url}loadcast.v1.IngestService/Record", data={"series": series})
        page.goto(url)
        expect(page.locator("section", has_text="All series").locator("tbody tr")).to_contain_text("rising")
        expect(page.locator("main")).to_contain_text("Nothing is likely to run out")
        page.goto("about:blank")


def test_cache_has_its_own_horizon(page, demo):
    page.goto(demo)
    page.get_by_role("link", name="generated-edge").click()
    settled(page, charts=3)
    expect(page.get_by_label("Horizon")).to_have_value("windows")


def test_best_provider_depends_on_the_hours_of_use(page, demo):
    page.goto(demo)
    page.get_by_label("Time zone").select_option("UTC")
    page.get_by_role("link", name="Providers").click()
    for start, end, best in [("4", "10", "generated-cable"), ("18", "23", "generated-dsl")]:
        page.get_by_label("Until").select_option(end)
        page.get_by_label("From").select_option(start)
        expect(page.locator("tbody a").first).to_have_text(best)
    settled(page, charts=1)
    expect(page.locator(".leaders")).to_contain_text(re.compile("generated-cable.*generated-dsl"))


def test_hosts_are_ranked_live(page, demo):
    page.goto(demo)
    page.get_by_role("link", name="Hosts").click()
    expect(page.locator("tbody tr")).to_have_count(5)
    expect(page.locator("tbody")).not_to_have_text(page.locator("tbody").text_content())


def test_backtest_compares_the_ticked_models(page, demo):
    page.goto(demo + "#/backtest?host=generated-web-1&metric=cpu&origins=10&models=auto")
    page.get_by_label("es", exact=True).check()
    expect(page.locator(".scroll tbody tr")).to_have_text([re.compile("^auto"), re.compile("^es.*p [<=] ")])
    settled(page, charts=1)


@pytest.mark.parametrize("view", ["", "hosts", "providers", "capacity", "series?host=generated-db&metric=memory"])
def test_narrow_dark_screen_needs_no_sideways_scrolling(page, demo, view):
    page.set_viewport_size({"width": 375, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto(f"{demo}#/{view}")
    expect(page.locator("table").first).to_be_visible()
    expect(page.locator(".waiting")).to_have_count(0)
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    assert page.evaluate("() => document.documentElement.scrollWidth") == 375


def test_names_with_markup_stay_text_in_every_view(page, tmp_path):
    with serving(tmp_path) as url:
        page.goto(url)
        expect(page.locator("main")).to_contain_text("No series yet")
        pair = {"pair": {"client": MARKUP, "provider": MARKUP}, "metric": "latency"}
        record(page, url, [{"host": MARKUP, "metric": "cpu"}, {"host": MARKUP, "metric": MARKUP}, pair])
        page.get_by_role("link", name=MARKUP).first.click()
        expect(page.locator("h1")).to_have_text(f"{MARKUP} · {MARKUP}")
        settled(page, charts=3)
        for view, charts in [("Hosts", 0), ("Providers", 1), ("Backtest", 1)]:
            page.get_by_role("link", name=view, exact=True).click()
            expect(page.locator("h1")).to_have_text(view)
            settled(page, charts)
            if view == "Backtest":
                expect(page.get_by_label("Series", exact=True)).to_have_value(f"{MARKUP} · {MARKUP}")
            else:
                expect(page.locator("tbody a")).to_have_text(MARKUP)
            expect(page.locator("main img")).to_have_count(0)
        page.goto("about:blank")


def test_pages_turn_and_a_lost_server_is_noticed_and_found_again(page, tmp_path):
    page.expected, address = ["net::ERR_", "status of 503"], free_address()
    with serving(tmp_path, address=address) as url:
        record(page, url, [{"host": f"host-{number:02}", "metric": "cpu"} for number in range(25)], count=5)
        page.goto(url)
        page.get_by_role("button", name="Next").click()
        expect(page.locator("tbody tr")).to_have_count(5)
        page.get_by_role("button", name="Previous").click()
        expect(page.locator("tbody tr")).to_have_count(20)
        record(page, url, [{"host": "last-by-name", "metric": "a"}], count=5)
        page.get_by_label("Order").select_option("SERIES_ORDER_METRIC")
        expect(page.locator("tbody tr").first).to_contain_text("last-by-name")
    expect(page.locator("#lost")).to_be_visible()
    with serving(tmp_path, address=address):
        expect(page.locator("#lost")).to_be_hidden()


def test_token_is_asked_for_and_stays_out_of_the_address(page, tmp_path):
    page.expected = ["status of 401"]
    (tmp_path / "tokens").write_text(f"read {TOKEN}")
    with serving(tmp_path, "--tokens", tmp_path / "tokens") as url:
        page.goto(url)
        for token, outcome in [("wrong", "the token is not known"), (TOKEN, "No series yet")]:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("main")).to_contain_text(outcome)
        assert TOKEN not in page.url
        page.get_by_role("button", name="Forget token").click()
        expect(page.get_by_label("Token")).to_be_visible()


@pytest.mark.parametrize("allowed", [False, True])
def test_page_of_another_site_reads_only_if_its_origin_is_allowed(page, demo, tmp_path, allowed):
    page.expected = ["CORS", "net::ERR_", "status of 40"]
    ask = """url => fetch(url + 'loadcast.v1.SeriesService/ListSeries', {method: 'POST',
        headers: {'content-type': 'application/json'}}).then(reply => reply.status, () => 'blocked')"""
    with serving(tmp_path, *(["--allowed-origins", demo] if allowed else [])) as url:
        # This page of the demo has no content security policy, so it can stand for the other site.
        page.goto(demo + "metrics/forecasts")
        assert page.evaluate(ask, url) == (200 if allowed else "blocked")


def ask(page, url, method, request):
    return page.request.post(f"{url}loadcast.v1.{method}", data=request).json()


def send(page, url, key, values, step=60):
    end = int(time.time()) // step * step
    times = [1000 * (end - step * index) for index in reversed(range(len(values)))]
    ask(page, url, "IngestService/Record", {"series": [{"key": key, "timesMs": times, "values": values}]})
    ask(page, url, "SeriesService/Train", {"keys": [key]})
    return times


def assert_shows(locator, right):
    """Every number in the text is the API's, to the three digits or the whole percent that the page shows."""
    text = " ".join(locator.all_text_contents()).replace(",", "")
    shown = [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text)]
    assert shown == [pytest.approx(own, rel=0.006, abs=0.5 if own % 1 == 0 else 0.001) for own in right]


def test_list_gives_the_newest_value_on_the_series_own_scale_and_finds_a_rows_own_text(page, tmp_path):
    with serving(tmp_path) as url:
        send(page, url, {"host": "Spiky", "metric": "queue"}, [40] * 298 + [900, 50.8])
        send(page, url, {"host": "idle", "metric": "cpu"}, [35] * 500 + [0.9] * 400)
        page.goto(url)
        latest = page.locator("td[data-title=Latest]")
        expect(latest).to_have_text(["50.8", "0.9%"])
        page.get_by_label("Search").fill("spiky queue")
        expect(latest).to_have_text(["50.8"])
        page.goto("about:blank")


def test_series_page_gives_the_apis_figures_and_states_its_anomaly(page, tmp_path):
    with serving(tmp_path) as url:
        key = {"host": "shop", "metric": "requests"}
        times = send(page, url, key, [100 + index % 7 for index in range(3000)] + [0] * 180)
        page.goto(url)
        page.locator("section", has_text="What is unusual now").get_by_role("link", name="shop").click()
        began = page.evaluate("ms => new Date(ms).toLocaleString('en-GB', {timeStyle: 'short'})", times[3000])
        expect(page.locator(".occasion")).to_have_text(f"It is low for 3 h, since {began}.")
        page.get_by_label("Horizon").select_option("day")
        expect(page.locator(".figures dt").first).to_contain_text("60 min")
        values = [
            own["value"] for own in ask(page, url, "ForecastService/ForecastMediumTerm", {"key": key})["estimates"]
        ]
        assert_shows(page.locator(".figures > :nth-child(-n+2) dd"), [values[0], max(values)])
        names = page.locator("section", has_text="Live accuracy").last.locator("td[data-title=Horizon]")
        expect(names).to_have_text(["Next 12 steps", "Next 16 hours", "Next day", "Next week"])
        page.goto("about:blank")


def test_risk_is_stated_on_its_page_and_a_disk_ends_at_full(page, demo):
    page.goto(demo)
    row = page.locator("section", has_text="What runs out first").locator("tbody tr", has_text="disk")
    # The range moves with each new observation.
    outlook = row.locator("td[data-title=Outlook]").text_content().split("(")[0]
    row.get_by_role("link").click()
    expect(page.locator(".occasion")).to_contain_text(outlook)
    expect(page.locator(".figures dd").nth(1)).to_have_text("100%")


def test_rankings_and_plans_give_the_apis_figures_in_any_zone(page, tmp_path):
    with serving(tmp_path) as url:
        for name, level in [("a", 300), ("b", 200)]:
            values = [level + index * 37 % 101 for index in range(2000)]
            send(page, url, {"pair": {"client": "c", "provider": name}, "metric": "latency"}, values, step=600)
            send(page, url, {"host": name, "metric": "cpu"}, [value / 1000 for value in values], step=600)
        wishes = "days=7&weekdays=6,7&from=18&to=23&zone=Asia/Tokyo&percentile=95&most=450&prices=a=1,b=2"
        page.goto(f"{url}#/providers?client=c&metric=latency&{wishes}")
        window = {"start": "18:00", "end": "23:00", "timeZone": "Asia/Tokyo", "weekdays": [6, 7]}
        request = {"client": "c", "metric": "latency", "usageWindow": window, "percentile": 95}
        request |= {"requirement": {"atMost": 450}, "prices": {"a": 1, "b": 2}}
        candidates = ask(page, url, "RecommendService/RecommendProviders", request)["candidates"]
        expect(page.locator("tbody a")).to_have_text(["a", "b"])
        for row, own in zip(page.locator(".scroll tbody tr").all(), candidates, strict=True):
            chances = [round(100 * own[name]) for name in ("probabilityBest", "probabilityMeets")]
            figures = [own["estimate"]["value"], *own["estimate"]["quantiles"][::2], *chances, 100 * own["weight"]]
            assert_shows(row.locator("td:not(:first-child)"), figures)

        page.goto(f"{url}#/capacity")
        expect(page.locator("tbody a")).to_have_text(["a", "b"])
        plan = ask(page, url, "FleetService/PlanCapacity", {"metric": "cpu"})
        names = ["presentValue", "percentile95", "peak", "limit", "headroom"]
        for row, own in zip(page.locator(".scroll tbody tr").all(), plan["needs"], strict=True):
            assert_shows(
                row.locator("td.number"), [100 * own[name] for name in names] + [round(100 * own["limitProbability"])]
            )
        assert_shows(page.locator(".figures dd"), [100 * plan["total"][name] for name in names if name != "limit"])
        page.goto("about:blank")


def test_backtest_opens_the_typed_series_or_offers_a_choice_and_keeps_its_models(page, demo):
    page.goto(demo + "#/backtest?host=generated-web-1&metric=cpu&origins=10&models=auto,es&horizon=day")
    for typed, shown in [("generated-db", "Several series fit"), ("WEB-2", "generated-web-2 · cpu")]:
        page.get_by_label("Series", exact=True).fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("section").last).to_contain_text(shown)
    page.get_by_label("Horizon").select_option("week")
    expect(page).to_have_url(re.compile("horizon=week&models=auto%2Ces"))


def test_frozen_server_shows_on_a_page_that_asks_nothing_and_a_failed_page_recovers(page, tmp_path):
    page.expected, address = ["status of 404"], free_address()
    server = subprocess.Popen([BINARY, "serve", "--listen", address, "--data-dir", tmp_path], stderr=subprocess.PIPE)
    try:
        next(line for line in server.stderr if b"serving" in line)
        page.goto(f"http://{address}/#/backtest?host=late&metric=cpu&origins=10")
        expect(page.locator(".error")).to_contain_text("no series")
        send(page, f"http://{address}/", {"host": "late", "metric": "cpu"}, [0.5, 0.6] * 300)
        server.send_signal(signal.SIGSTOP)
        expect(page.locator("#lost")).to_be_visible()
        server.send_signal(signal.SIGCONT)
        settled(page, charts=1)
        page.goto("about:blank")
    finally:
        server.kill()
        server.wait()
