import pickle

import control
import numpy as np
import pytest

from opamp_synth.circuit.catalogue import find_opamp
from opamp_synth.circuit.dynamics import poles, sine_response, step_response
from opamp_synth.circuit.netlist import Amplifier, Netlist, Part
from opamp_synth.circuit.nodal import Network
from opamp_synth.errors import InputError
from opamp_synth.topologies.flattening import realised_transfer
from opamp_synth.topologies.impedance import parallel
from tests.spice.circuits import C, R, biquad, board, chain, gain, lead, order_ten, parallel_pid


def test_a_non_inverting_stage_matches_the_feedback_formula():
    parts = (Part("R1", 1e3, ("m", "0")), Part("R2", 9e3, ("m", "out")))
    netlist = Netlist(parts, (Amplifier("U1", "in", "m", "out"),))
    network = Network(netlist.with_model(find_opamp("gbw=1MHz,gain=1e5")))
    omega = np.geomspace(1, 1e8, 9)
    a = 1 / (1e-5 + 1j * omega / (2e6 * np.pi))
    assert network.response(omega) == pytest.approx(a / (1 + a / 10), rel=1e-12)
    assert network.loop_gains(omega)[:, 0] == pytest.approx(a / 10, rel=1e-9)
    assert poles(network) == pytest.approx([-2e6 * np.pi * (0.1 + 1e-5)])


def test_solutions_are_neither_carried_by_a_network_nor_changed_through_an_answer():
    network, omega = board(order_ten(), "TL072").testbench.network, np.geomspace(1, 1e6, 200)
    network.loop_gains(omega[:1]), network.voltages(omega[:1])
    size, wanted = len(pickle.dumps(network)), network.solve(1j * omega, network.unit_input)
    network.loop_gains(omega)[:], network.voltages(omega)[:] = 0, 0
    assert np.array_equal(network.voltages(omega), wanted[:, :, 0])
    assert len(pickle.dumps(network)) < size + omega.nbytes


def test_poles_eleven_decades_apart_are_all_accurate():
    slow = (R(10e6), parallel(R(10e6), C(100e-6)))
    found = poles(board(chain(slow, gain(1)), "gbw=30MHz").testbench.network)
    assert found == pytest.approx([-1e-3, -np.pi * 30e6, -2 * np.pi * 30e6], rel=1e-6)


def test_the_poles_of_five_biquads():
    circuit = order_ten()
    found = poles(board(circuit, "ideal").testbench.network)
    wanted = realised_transfer(circuit).poles
    assert np.sort_complex(found.round(6)) == pytest.approx(np.sort_complex(wanted), rel=1e-6)


@pytest.mark.parametrize("opamp", ["ideal", "TL072"])
def test_ten_integrators_show_no_false_unstable_pole(opamp):
    stages = [(R(1e3 if n % 2 else 1e6), C(1e-9 if n % 3 else 1e-6)) for n in range(10)]
    assert (poles(board(chain(*stages), opamp).testbench.network).real < 0).all()


@pytest.mark.parametrize(
    ("circuit", "seconds"), [(lead(), 1), (biquad(20), 0.05), (parallel_pid(), 0.02)]
)
def test_time_responses_match_python_control(circuit, seconds):
    network, transfer = board(circuit, "ideal").testbench.network, realised_transfer(circuit)
    system, out = control.tf(transfer.num, transfer.den), network.index["out"]
    time, omega = np.linspace(0, seconds, 801), 10 / seconds
    for signal, states in (
        (np.minimum(time / time[8], 1), step_response(network, network.unit_input, time, 8)),
        (np.sin(omega * time), sine_response(network, omega, time)),
    ):
        wanted = np.asarray(control.forced_response(system, time, signal).outputs)
        assert states[:, out] == pytest.approx(wanted, abs=3e-4 * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("amplifier", "message"),
    [
        (Amplifier("U1", "0", "m", "out"), "no single solution"),
        (Amplifier("U1", "0", "m", "in"), "tied"),
    ],
)
def test_impossible_wiring_is_refused(amplifier, message):
    netlist = Netlist((Part("R1", 1e3, ("in", "m")), Part("R2", 1e3, ("out", "0"))), (amplifier,))
    with pytest.raises(InputError, match=message):
        Network(netlist).response(np.array([1.0]))
