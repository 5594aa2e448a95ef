"""What a result is taken away as: the files of its folder, or a notebook's cell."""

from collections.abc import Mapping

from opamp_synth.checks.assessment import Assessment
from opamp_synth.lti.describe import factored
from opamp_synth.report import tables
from opamp_synth.report.bom import bom_csv, bom_rows, bom_table
from opamp_synth.report.breadboard.section import breadboard
from opamp_synth.report.corners import corner_table, worst_corner
from opamp_synth.report.eda.kicad import kicad_files
from opamp_synth.report.eda.ltspice import ltspice_files
from opamp_synth.report.figures import DRAWING, to_png
from opamp_synth.report.folder import REPORT, manifest
from opamp_synth.report.formula import stage_summaries
from opamp_synth.report.order import ORDER, order_csv, to_buy
from opamp_synth.report.pages import render
from opamp_synth.report.plots import bode_figure, time_figure
from opamp_synth.report.power_up import checklist
from opamp_synth.report.schematic.layout import lay_out, lay_out_pages
from opamp_synth.report.subcircuit import subcircuit_deck
from opamp_synth.report.trim import trim_cells
from opamp_synth.report.verdict import caveats, headline
from opamp_synth.report.wiring import wiring_list
from opamp_synth.results import Checked, Design, Trim
from opamp_synth.spice.runner import VENDOR_FLAGS

_BODE = "bode.png"


def design_files(design: Design, design_json: str, trim: Trim | None = None) -> dict[str, bytes]:
    """Return the files' contents by name, for `write_folder`."""
    # schemdraw is slow to import, and `check` draws no schematic.
    from opamp_synth.report.schematic.render import sheet_png, sheet_svg

    texts = {
        "design.json": design_json,
        "circuit.cir": subcircuit_deck(design.board),
        **design.verification.decks,
        **(design.loop.decks if design.loop else {}),
    }
    sheet, pages = lay_out(design.board), lay_out_pages(design.board)
    for folder, export in (("kicad", kicad_files), ("ltspice", ltspice_files)):
        texts |= {f"{folder}/{name}": text for name, text in export(design, sheet).items()}
    whole, rows = sheet_svg(sheet), bom_rows(design)
    files = {
        **{name: _encoded(text) for name, text in texts.items()},
        "bom.csv": bom_csv(rows),
        ORDER: order_csv(to_buy(rows), for_assembly=design.board.mount == "smd"),
        "schematic.svg": whole,
        "schematic.png": sheet_png(sheet),
        **(plots := _plots(design)),
    }
    wired, steps = breadboard(design), checklist(design)
    files |= (wired.files() if wired else {}) | (steps.files() if steps else {})
    pins, nodes = wiring_list(design.board)
    report = _page(
        "report.html.j2",
        design,
        plots,
        manifest=manifest(files),
        name=factored(design.asked),
        functions=tables.functions(design),
        stages=list(stage_summaries(design)),
        schematics=list(map(sheet_svg, pages)) if len(pages) > 1 else [whole],
        bom=bom_table(rows),
        unnumbered=[
            ref
            for line in to_buy(rows)
            if not line.row.product.number
            for ref in line.row.references
        ],
        trim=trim,
        trim_rows=list(trim_cells(trim)) if trim else [],
        breadboard=wired,
        checklist=steps,
        pins=pins,
        nodes=nodes,
        ngspice_flags=VENDOR_FLAGS if design.board.opamp.vendor else (),
    )
    return files | {REPORT: report}


def check_files(checked: Checked, check_json: str) -> dict[str, bytes]:
    """Return the files by name. They can share a folder with a design's files."""
    plots = _plots(checked)
    page = _page(
        "check.html.j2",
        checked,
        plots,
        ends=tables.ends(checked.testbench),
        devices=list(tables.device_rows(checked.testbench.netlist)),
    )
    files = {"check.html": page, "check.png": plots[_BODE], "check.json": _encoded(check_json)}
    if checked.deck:
        files["check.cir"] = _encoded(checked.deck)
    return files


def notebook_html(design: Design) -> str:
    """Return the verdict, schematic and Bode plot, with no style that could reach other cells."""
    from opamp_synth.report.schematic.render import sheet_svg

    with DRAWING:
        bode = to_png(bode_figure(design))
    schematic = sheet_svg(lay_out(design.board))
    return render(
        "notebook.html.j2",
        design=design,
        headline=headline(design),
        caveats=caveats(design),
        schematic=schematic,
        bode=bode,
    )


def _plots(result: Assessment) -> dict[str, bytes]:
    """Return the Bode plot and any of the loop, by their names in a design's folder."""
    with DRAWING:
        figures = {_BODE: bode_figure(result)}
        if result.loop:
            from opamp_synth.report.loop_plots import loop_figures

            figures |= loop_figures(result.loop)
        if result.loop and result.loop.load_step:
            from opamp_synth.report.load_step_plot import load_step_figure

            figures["loop_load_step.png"] = load_step_figure(result, result.loop.load_step)
        if result.loop and result.corners:
            from opamp_synth.report.corner_plots import corner_figures

            figures |= corner_figures(result)
        return {name: to_png(figure) for name, figure in figures.items()}


def _page(template: str, result: Assessment, plots: Mapping[str, bytes], **own: object) -> bytes:
    """Fill a page that extends `assessment.html.j2`."""
    traces = result.verification.traces
    with DRAWING:
        waveforms = to_png(time_figure(traces)) if traces else None
    page = render(
        template,
        result=result,
        plots=plots,
        waveforms=waveforms,
        headline=headline(result),
        caveats=caveats(result),
        errors=list(tables.error_rows(result)),
        blocks=tables.blocks(result),
        worst_corner=result.corners and worst_corner(result),
        corner_table=result.corners and corner_table(result),
        **own,
    )
    return _encoded(page)


def _encoded(text: str) -> bytes:
    # A file name in another encoding reaches Python as characters that UTF-8 cannot hold.
    return text.encode("utf-8", errors="replace")
