"""Run the command as `python -m opamp_synth`."""

from opamp_synth.cli.main import program

if __name__ == "__main__":
    program()
