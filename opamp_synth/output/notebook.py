"""How a result shows itself in a notebook."""

from opamp_synth.output.figures import DRAWING, to_png
from opamp_synth.output.pages import render
from opamp_synth.output.plots import bode_figure
from opamp_synth.output.schematic.layout import lay_out
from opamp_synth.output.schematic.render import sheet_svg
from opamp_synth.output.tables import headline
from opamp_synth.record import Record


def notebook_html(record: Record) -> str:
    """Return the verdict, schematic and Bode plot, with no style that could reach other cells."""
    with DRAWING:
        bode = to_png(bode_figure(record))
    schematic = sheet_svg(lay_out(record.board))
    return render(
        "notebook.html.j2", record=record, headline=headline(record), schematic=schematic, bode=bode
    )
