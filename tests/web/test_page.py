"""The page in Chromium, used as a student would use it. Every wait is for a state, never a time."""

import json
import math
import re
import shlex
import zipfile
from pathlib import Path
from urllib.parse import quote, urlencode

import pytest

import opamp_synth as osy
from benchmarks.page import chromium
from opamp_synth.cli.main import app
from opamp_synth.lti.reading import read_transfer
from opamp_synth.units import format_part_value

EXAMPLES = Path(__file__).parents[2] / "examples"
LEAD = "2.6(s+5)/(s+20)"
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 360, "height": 740}
# Only so that a broken page fails at last.
PATIENCE_MS = 120_000
# Whenever anything changes, note the verdict with the C(s) of the field and of the circuit.
RECORD = """() => {
    const text = (id) => document.getElementById(id).textContent;
    window.seen = [];
    new MutationObserver(() => seen.push([
        document.getElementById("results").dataset.state,
        document.getElementById("field-target").value,
        text("command"),
        text("bode").includes("ngspice"),
        document.querySelectorAll("main .badge:is(.pass, .fail), #breadboard svg").length,
    ])).observe(document.body, { childList: true, characterData: true, subtree: true });
}"""


@pytest.fixture(scope="module")
def tab(address):
    with chromium() as browser:
        page = browser.new_page(viewport=LAPTOP, reduced_motion="reduce")
        page.set_default_timeout(PATIENCE_MS)
        troubles = []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("request", lambda r: r.url.startswith((address, "data:")) or troubles.append(r.url))
        page.goto(address)
        reach(page, "pass")
        assert page.input_value("#field-target") == LEAD
        yield page, troubles


@pytest.fixture
def page(tab):
    """No script may fail, break the policy, or ask for anything from elsewhere."""
    page, troubles = tab
    yield page
    found, troubles[:] = troubles[:], []
    assert found == []


def reach(page, state="pass"):
    page.wait_for_selector(f"main[data-state={state}]")


def visit(page, state="pass", typed="", **fields):
    """Go to an address. The hash changes at once, and the page hears of it a moment later."""
    go = """(hash) => new Promise((heard) => {
        addEventListener("hashchange", () => heard(), { once: true });
        history.replaceState(null, "", "#");
        location.hash = hash;
    })"""
    page.evaluate(
        go, typed or urlencode({"target": LEAD, "trials": "50"} | fields, quote_via=quote)
    )
    reach(page, state)


def target(page):
    return read_transfer(page.input_value("#field-target"))


def shown_parts(page):
    rows = "rows => rows.map(b => [b.textContent, b.closest('tr').cells[1].textContent])"
    return dict(page.eval_on_selector_all("#bom .ref", rows))


def parts_of(result):
    return {p.ref: format_part_value(p.value, p.kind) for p in result.board.netlist.parts}


def grab(page, selector):
    page.locator(selector).scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    at = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*at)
    page.mouse.down()
    return at


def drop(page, selector, name, text):
    script = """(place, [name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        place.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.eval_on_selector(selector, script, [name, text])


def test_a_drag_gives_drafts_and_its_release_the_verdict_of_that_circuit(page):
    visit(page, target="8(s+3)/(s+15)", plant="10/(s(s+2))", pm="45")
    page.click("#pin")
    before, step = shown_parts(page), page.get_attribute("#step .circuit[d]", "d")
    page.evaluate(RECORD)
    x, y = grab(page, ".handle.zero circle")
    page.mouse.move(x + 45, y, steps=2)
    page.wait_for_selector("#bode .legend:has-text('built-in')")
    assert page.get_attribute("main", "data-state") == "draft"
    assert page.is_disabled("#download")
    assert shown_parts(page) != before
    assert page.get_attribute("#step .circuit[d]", "d") != step
    page.mouse.up()
    reach(page, "fail")

    moved = target(page)
    assert -moved.zeros[0].real > 6
    assert (moved.poles[0], moved.response(0)) == pytest.approx((-15, 1.6), rel=1e-4)
    same = osy.build(moved, plant="10/(s(s+2))", pm=45, simulator="builtin", trials=0)
    assert not same.passed
    assert parts_of(same).items() <= shown_parts(page).items()
    seen = page.evaluate("seen")
    assert {state for state, *_ in seen} >= {"draft", "fail"}
    for state, typed, command, is_ngspice, judgements in seen[
        [s[0] for s in seen].index("draft") :
    ]:
        if state == "draft":
            assert judgements == 0
        else:
            assert is_ngspice and typed in command

    assert "8(s + 3)/(s + 15)" in page.inner_text("#pinned")
    assert page.get_attribute("#step .pinned[d]", "d")
    page.click("#restore")
    reach(page)
    assert shown_parts(page) == before
    page.click("#unpin")
    assert page.locator(".pinned").count() == 0


def test_a_verdict_that_arrives_after_a_change_is_never_shown(page):
    visit(page)
    held = []
    page.route("**/jobs/verify", lambda route: held.append(route), times=1)
    with page.expect_request("**/jobs/verify"):
        page.fill("#field-target", "3")
    page.evaluate(RECORD)
    page.fill("#field-target", "3(")
    reach(page, "error")
    held[0].continue_()
    assert page.get_attribute("#field-target", "aria-invalid") == "true"
    page.fill("#field-target", "4")
    reach(page)
    assert {typed for state, typed, *_ in page.evaluate("seen") if state == "pass"} == {"4"}


def test_specs_give_a_design_whose_gain_can_then_be_dragged(page):
    visit(page, command="design", plant="1/(s+1)", crossover="3rad/s", kind="p")
    assert page.is_hidden("#field-target")
    x, y = grab(page, ".handle.gain circle")
    page.mouse.move(x, y - 30)
    page.mouse.up()
    reach(page, "fail")
    assert target(page).gain > 1.1 * math.sqrt(10)
    assert "--kind" not in page.inner_text("#command")


def test_the_keyboard_is_enough_and_the_address_holds_the_result(page):
    def tab_to(selector):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab does not reach {selector}")

    visit(page)
    page.focus("#skip")
    tab_to("#field-target")
    page.keyboard.press("Control+A")
    page.keyboard.type("10/(s+10)")
    reach(page)
    page.focus("#skip")
    page.keyboard.press("Enter")
    tab_to("#slider-1")
    for _ in range(2):
        page.keyboard.press("ArrowRight")
    reach(page)
    assert target(page).poles == pytest.approx([-10.5])
    tab_to("#bom [data-ref=C1]")
    assert page.locator("#schematic .lit").get_attribute("data-ref") == "C1"
    unnamed = "all => all.filter(e => !e.labels.length && !e.ariaLabel).length"
    assert page.eval_on_selector_all("input, select, textarea", unnamed) == 0

    parts = shown_parts(page)
    page.reload()
    reach(page)
    assert (shown_parts(page), page.input_value("#field-trials")) == (parts, "50")


def test_a_part_lights_up_everywhere_and_the_zip_is_what_the_command_writes(
    page, tmp_path, monkeypatch
):
    visit(page, supply="-12..12", fix="R1=100k")
    for place, ref in (("#schematic", "U1"), ("#bom", "R2"), ("#breadboard", "C1")):
        page.locator(f"{place} [data-ref={ref}]").first.dispatch_event("pointerover")
        lit = "all => all.map(e => e.closest('[id]').id + ' ' + e.dataset.ref)"
        expected = {f"{where} {ref}" for where in ("schematic", "bom", "breadboard")}
        assert set(page.eval_on_selector_all(".lit", lit)) == expected

    with page.expect_download() as download:
        page.click("#download")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        app([*shlex.split(page.inner_text("#command"))[1:], "--json"])
    written = {p.relative_to(tmp_path).as_posix(): p for p in tmp_path.rglob("*") if p.is_file()}
    with zipfile.ZipFile(download.value.path()) as archive:
        assert set(archive.namelist()) == set(written)
        stored = "compensator/design.json"
        assert json.loads(archive.read(stored)) == json.loads(written[stored].read_bytes())


def test_dropped_files_are_used_and_their_text_stays_text(page):
    markup = "<img src=x onerror=alert(1)>"
    visit(page)
    drop(page, "#bench", "sweep.csv", (EXAMPLES / "lead_wrong.csv").read_text("utf-8"))
    page.wait_for_selector("#comparison .outcome.fail")
    found = osy.compare(osy.build(LEAD, trials=0), EXAMPLES / "lead_wrong.csv")
    assert page.locator("#comparison ol li").first.inner_text() == found.suspects[0].sentence

    page.fill("#field-measured", "")
    page.fill("#field-target", "-2")
    rows = "".join(f"resistor,{value},9,{markup}\n" for value in ("11k", "22k"))
    drop(page, "header", f"{markup}.csv", "Type,Value,Quantity,Bin\n" + rows)
    page.click("dialog [value=stock]")
    page.wait_for_selector("main[data-state=pass] #bom:has-text('in stock')")
    assert {shown_parts(page)[ref] for ref in ("R1", "R2")} == {"11 kΩ", "22 kΩ"}
    assert markup in page.inner_text("#bom")
    assert f"{markup}.csv" in shlex.split(page.inner_text("#command"))
    assert page.locator("main img").count() == 0

    visit(page, "error", seed=markup)
    assert page.is_visible("#error-seed")
    assert markup in page.inner_text("#error-seed")


def test_an_address_gets_no_verdict_unless_all_of_it_is_used(page):
    visit(page, "error", typed=f"target={LEAD}&trials=0&max-error=0.01%25&no_pairs=perhaps")
    assert all(word in page.inner_text("#verdict") for word in ("max-error", "perhaps"))
    assert "max-error" in page.url
    assert page.is_disabled("#copy")
    page.click("#retry")
    reach(page)
    assert page.input_value("#field-target") == LEAD

    page.eval_on_selector_all("details", "all => all.forEach(fold => fold.open = false)")
    visit(page, "error", typed="target=2&seed=1&seed=2")
    assert page.is_visible("#error-seed")
    visit(page, "error", typed="command=design")
    assert page.is_visible("#error-plant")
    assert page.is_hidden("#field-seed")


def test_a_spec_that_a_corner_misses_is_not_shown_as_met(page):
    # The phase margins are 61.5° and 41.2°.
    plants = "10/(s(s+2))\n40/(s(s+2))"
    visit(page, "fail", target="8(s+3)/(s+15)", plant=plants, pm="45", trials="0")
    assert page.locator("#margins .badge").get_attribute("class") == "badge fail"
    assert page.locator("#corners .badge").all_inner_texts() == ["pass", "fail"]
    page.fill("#field-target", "(")
    assert page.locator("#circuit .badge").count() == 0


def test_a_designed_function_is_kept_for_an_empty_field(page):
    visit(page, command="design", target="", plant="1/(s+1)", crossover="3rad/s", kind="p")
    page.check("[name=command][value=build]")
    reach(page)
    assert target(page).gain == pytest.approx(math.sqrt(10), rel=0.05)


def test_two_files_of_one_name_stay_apart(page):
    visit(page, simulator="builtin")
    drop(page, "[data-field=stock]", "export.csv", (EXAMPLES / "drawer.csv").read_text("utf-8"))
    page.wait_for_selector("main[data-state=pass] #bom:has-text('in stock')")
    drop(page, "#bench", "export.csv", (EXAMPLES / "lead_good.csv").read_text("utf-8"))
    page.wait_for_selector("#comparison .outcome.pass")
    assert page.input_value("#field-measured") != page.input_value("#field-stock")
    assert page.locator("#comparison .outcome").bounding_box()["y"] < LAPTOP["height"] - 50


def test_a_notch_can_be_read_and_each_of_its_marks_reached(page):
    visit(page, target="notch(frequency=50Hz, depth=20dB)", simulator="builtin", trials="0")
    for mark in page.locator(".handle").all():
        mark.hover(trial=True)
    scales = "all => all.map(svg => svg.getScreenCTM().a)"
    assert min(page.eval_on_selector_all(".picture > svg", scales)) >= 0.6
    page.hover("#bom [data-ref=R10]")
    part, frame = (page.locator(s).bounding_box() for s in ("#schematic .lit", "#schematic"))
    assert part["x"] + part["width"] <= frame["x"] + frame["width"]


def test_a_long_job_shows_progress_and_is_cancelled(page):
    # Ten million boards of this would take many minutes, and the next verdict waits its turn.
    visit(page, "draft", target="(s+1)(s+3)(s+9)/((s+2)(s+6)(s+18))", trials="1e7")
    page.wait_for_selector("progress[value]")
    page.click("#cancel")
    reach(page, "cancelled")
    assert page.locator("main .badge:is(.pass, .fail)").count() == 0
    visit(page, target="2")


def test_a_phone_needs_no_sideways_scrolling(page):
    visit(page)
    page.set_viewport_size(PHONE)
    try:
        page.select_option("[data-field=target] select", label="Type II")
        reach(page)
        assert re.match(r"type2\(", page.input_value("#field-target"))
        page.eval_on_selector_all("details", "all => all.forEach(fold => fold.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    finally:
        page.set_viewport_size(LAPTOP)
