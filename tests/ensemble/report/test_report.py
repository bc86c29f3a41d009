"""The report in a real browser."""

import pytest
from playwright.sync_api import sync_playwright

import ensemble
from tests.studies import write_uniform_study
from tests.tools import need

pytestmark = pytest.mark.slow
QUIET_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--enable-unsafe-swiftshader",
]


@pytest.fixture(scope="module")
def report(tmp_path_factory, any_executor):
    study = write_uniform_study(tmp_path_factory.mktemp("report"))
    for name in ("stations.csv", "picks.obs", "dt.cc"):
        study.edit(name, "ST3", "<script>")
    study.edit("picks.obs", "ST4", "</script><b>", 1)
    study.edit("events.csv", "\n1,", "\n</script><i>,")
    study.write("velocity.csv", "top_m,name,vp_m_s,vs_m_s\n0,<b>,5000,2900\n3000,<i>,5000,2900\n")
    study.write("wells.csv", "well,east_m,north_m,depth_m\n<b>W</b>,0,0,0\n<b>W</b>,400,300,3000\n")
    study.set("data", 'wells = "wells.csv"')
    run = ensemble.run(study.path, study.folder / "run")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=QUIET_BROWSER)
        page, troubles = browser.new_page(), []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or troubles.append(request.url),
        )
        page.goto((study.folder / "run/report.html").as_uri())
        yield page, run, troubles
        browser.close()


def test_the_page_opens_with_what_matters_and_needs_no_network(report):
    page, _, troubles = report
    assert "8 of 9 events were located" in page.locator(".findings").inner_text()
    page.wait_for_selector("#cloud canvas")
    page.wait_for_selector("#overview canvas")
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 500)") and troubles == []


def test_users_names_stay_text(report):
    page = report[0]
    assert 'station "</script><b>"' in page.locator(".cautions").inner_text()
    assert "</script><i>" in page.locator("#events").inner_text()
    assert "<b>W</b>" in page.locator("#overview .legend").text_content()
    assert "<script>" in page.locator("section", has_text="Residuals by station").inner_text()
    assert page.locator("b, i").count() == 0


def test_events_can_be_sorted_filtered_and_chosen(report):
    page, run, troubles = report
    table = run.catalog().to_dataframe()
    for _ in range(2):
        page.locator("#events").get_by_text("Depth (m)", exact=True).click()
    deepest = table["depth_m"].idxmax()
    page.locator("#events tbody tr").first.click()
    assert page.locator("#chosen-title").inner_text() == f"Event {deepest}"
    assert f"half-axes of {table.loc[deepest, 'semi_major_m']:.0f}," in page.locator("#chosen-text").inner_text()
    other = table["depth_m"].idxmin()
    page.fill("#other", other)
    expected_m = run.event_distances([(deepest, other)])["distance_p50_m"][0]
    assert float(page.locator("#distance").inner_text().split()[1]) == pytest.approx(expected_m, abs=2)
    assert "Near the well <b>W</b>: " in page.locator("#chosen-answers").inner_text()
    page.fill("#filter", "too few")
    assert page.locator("#events tbody tr").count() == 1 and troubles == []
