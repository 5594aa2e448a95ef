"""Run the command as `python -m opamp_synth`."""

from opamp_synth.cli.program import program

if __name__ == "__main__":
    program()
