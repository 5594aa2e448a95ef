"""Invented op-amp models, in the styles that vendors use."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"
BEHAVIOURAL = (EXAMPLES / "demo_opamp.lib").read_text(encoding="utf-8")

HEADER = """\
* CONNECTIONS:  INVERTING INPUT
*               | NON-INVERTING INPUT
*               | | OUTPUT
*               | | | NEGATIVE SUPPLY
*               | | | | POSITIVE SUPPLY
"""


def boyle(name="BOYLE/XY-1", pins="1 2 3 4 5", extra=""):
    """Boyle's circuit, with pins 1 IN+, 2 IN-, 3 V+, 4 V-, 5 OUT.

    A 20 µA tail gives gm = 10 µA/25.9 mV, so 40 pF makes 1.54 MHz and 0.5 V/µs.
    """
    return f"""\
.SUBCKT {name} {pins}
QA 21 2 20 QIN
QB 22 1 20 QIN
RA 3 21 2.586K
RB 3 22 2.586K
CD 21 22 6P
ITAIL 20 4 DC 20U
EREF 50 0 POLY(2) (3,0) (4,0) 0 .5 .5
GA 30 50 21 22 386.7U
R30 30 50 100K
CC 30 31 40P
FB 31 50 POLY(3) VSENSE VHI VLO 0 5E6 -5E6 5E6
VSENSE 32 50 DC 0
RSENSE 30 32 100K
RO2 31 50 100
RO1 31 5 60
DHI 5 41 DCL
VHI 3 41 DC 2
DLO 42 5 DCL
VLO 42 4 DC 2
DSUB 4 3 DCL
RQ 3 4 20K
{extra}
.MODEL QIN NPN(IS=1E-15 BF=200)
.MODEL DCL D(IS=1E-15)
.ENDS
"""
