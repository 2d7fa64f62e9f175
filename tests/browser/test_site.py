"""The site on a phone and on a laptop."""

from chromium import MARKS, window
from oracles import ROOT

pytestmark = MARKS
PHONE, LAPTOP = (390, 844), (1280, 800)
CUT_OFF = """selector => [...document.querySelectorAll(selector)]
    .filter(e => e.scrollWidth > e.clientWidth + 1 && e.clientWidth)
    .map(e => e.textContent.trim().slice(0, 60) || e.id || e.closest("section").id)"""


def visit(page, site, name):
    page.goto((site / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup?.promise.then(() => document.fonts.ready).then(() => 0)")


def test_on_a_phone_the_menus_open_figures_enlarge_and_table_1_keeps_its_labels(site):
    with window(*PHONE) as page:
        visit(page, site, "index")
        page.locator(".primary-toggle:visible").click()
        page.locator("dialog[open]").get_by_role("link", name="9. Figure 1", exact=True).click()
        page.wait_for_url("**/09_figure1.html")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE[0]

        page.locator(".secondary-toggle:visible").click()
        page.locator("dialog[open]").get_by_role("link", name="The answer").click()
        page.wait_for_url("**#the-answer")

        visit(page, site, "notebooks/paper_scale/09_figure1")
        page.locator(".cell_output img").first.click()
        page.wait_for_url("**.png")
        assert page.locator("img").evaluate("image => image.naturalWidth") > 2 * PHONE[0]

        visit(page, site, "notebooks/10_table1")
        table = page.locator(".cell_output table").first
        table.locator("tr").last.locator("td").last.scroll_into_view_if_needed()
        assert table.bounding_box()["x"] < -100  # it has scrolled
        for label in table.get_by_text("noise").first, table.get_by_text("control").first:
            assert 0 <= label.bounding_box()["x"] < PHONE[0] / 2


def test_on_a_laptop_there_is_one_search_box_and_no_formula_or_table_1_is_cut_off(site):
    names = [f"notebooks/{path.stem}" for path in sorted(ROOT.glob("notebooks/*.ipynb"))]
    with window(*LAPTOP) as page:
        for name in *names, "notebooks/paper_scale/10_table1", "docs/solve":
            visit(page, site, name)
            assert page.locator(".search-button-field:visible").count() == 1
            tables = ".text_html:has(th[colspan])"
            assert page.evaluate(CUT_OFF, f"div.math, mjx-container[display], {tables}") == [], name
        assert page.locator("mjx-container").count() > 10  # the formulas were typeset
