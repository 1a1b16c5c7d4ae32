"""The report, as text and in headless Chromium."""

import re
import shutil

import numpy as np
import pytest

import metapop as mp
from metapop import cli

KERNEL = mp.Exponential(scale=1.0)
NAMES = [
    "</script><script>window.hacked=1</script>",
    '<img src=x onerror="window.hacked=1">',
    "$title <!--",
    "007",
]


def hostile():
    land = mp.Landscape(
        [[0, 0], [1, 0], [1, 1], [9, 9]], [4, 3, 2, 1], ids=NAMES, length_unit="km", area_unit="ha"
    )
    return mp.assess(land, KERNEL, threshold=1, local=mp.Ricker(2.8), rate=0.1, individuals=5, rng=1)


def test_the_answer_comes_first_and_names_stay_text(tmp_path):
    found = hostile()
    mp.plot.write_report(found, tmp_path / "report.html", title=NAMES[1], command=NAMES[0])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("extinction threshold of") < page.index("<h2>")
    assert page.count("<script") == page.count("</script") == 2 and "<img" not in page and "<!--" not in page
    assert not re.search(r"https?:|NaN|Infinity", page)


def with_a_species():
    land = mp.example_landscape()
    fit = mp.fit_species(land, mp.example_surveys(), rng=1)
    areas = np.where(land.xy[:, 0] < 10, NAMES[0], NAMES[1])
    return mp.assess(land, fit, horizon=20, replicates=64, top=3, groups=areas, rng=1)


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Open a file offline. The test fails on any error in the page, or any other request."""
    page, problems, files = browser.new_page(offline=True, viewport={"width": 1100, "height": 1100}), [], []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda request: request.url in files or problems.append(request.url))

    def open_file(path):
        files.append(path.as_uri())
        page.goto(files[-1])
        return page

    yield open_file
    page.close()
    assert not problems


def column(page, table, index):
    return page.locator(f"#{table} tbody td:nth-child({index})").all_text_contents()


@pytest.mark.slow
def test_names_stay_text_in_the_browser(visit, tmp_path):
    mp.plot.write_report(hostile(), tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert sorted(column(page, "patches", 2)) == sorted(NAMES)
    for row, name in enumerate(column(page, "patches", 2)):
        page.locator("#patches tbody tr").nth(row).click()
        assert page.locator("#details h3").first.text_content() == f"Patch {name}"
    assert page.evaluate("window.hacked") is None


@pytest.mark.slow
def test_the_first_screen_with_a_species(visit, tmp_path):
    found, coast = with_a_species(), [[[0, 0], [21, 0], [21, 18], [0, 18], [0, 0]]]
    mp.plot.write_report(found, tmp_path / "report.html", background=coast)
    page = visit(tmp_path / "report.html")
    page.set_viewport_size({"width": 1280, "height": 800})
    assert page.text_content("#answer") == found.findings[0]
    assert page.locator("aside ol li").all_text_contents() == list(found.actions)
    for part in ("#answer", "#map", "aside ol"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 800
    assert sorted(column(page, "areas", 1)) == sorted(NAMES[:2]) and page.evaluate("window.hacked") is None
    assert column(page, "patches", 2)[:3] == found.losses.ids[:3].tolist()
    for title in page.locator("#colour option").all_text_contents():
        page.select_option("#colour", title)
        assert title in page.text_content("#key")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.slow
def test_the_map_zooms_moves_and_picks(visit, tmp_path):
    land = mp.Landscape([[0, 0], [4, 3], [8, 6]], [3, 1, 2], ids=["west", "middle", "east"])
    mp.plot.write_report(mp.assess(land, KERNEL), tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    page.locator("#patches tbody tr", has_text="west").click()
    page.click("#zoom-reset")
    page.click("#map")  # its centre
    assert page.locator("#details h3").first.text_content() == "Patch middle"
    box = page.locator("#map").bounding_box()
    x, y, reach = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, box["height"] / 2 - 31
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - reach * 4 / 3, y + reach, steps=4)
    page.mouse.up()
    page.click("#map")
    assert page.locator("#details h3").first.text_content() == "Patch east"
    page.click("#zoom-in")
    page.wait_for_selector("#map[data-zoom='2.00']")


@pytest.mark.slow
def test_aland_sorts_searches_and_prints(visit, data, tmp_path):
    flags = "--scale 1km --length-unit km --area-unit m2 --drop-incomplete --threshold 3 --quiet --report"
    assert (
        cli.main(
            ["assess", str(data / "aland/patch_data.csv"), *flags.split(), str(tmp_path / "report.html")]
        )
        == 0
    )
    page = visit(tmp_path / "report.html")
    assert "19.61" in page.text_content("#answer") and "--drop-incomplete" in page.text_content("pre")
    assert column(page, "patches", 2)[:3] == ["628", "629", "4220"]
    for _ in range(2):
        page.locator("#patches th button", has_text="Area").click()
    areas = np.array(column(page, "patches", 3), dtype=float)
    assert (np.diff(areas) <= 0).all() and areas[0] > 10
    page.fill("#patches input", "4220")
    assert column(page, "patches", 2) == ["4220"]
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf())) <= 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "land",
    [mp.Landscape([[0, 0]], [1]), mp.Landscape.from_distances([[0, 1], [1, 0]], [1, 1])],
    ids=["one", "no map"],
)
def test_degenerate_landscapes(visit, land, tmp_path):
    mp.plot.write_report(mp.assess(land, KERNEL), tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert len(column(page, "patches", 1)) == len(land)
    assert ("There is no map" in page.text_content("#where")) == (land.xy is None)
