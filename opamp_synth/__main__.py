"""Run the command as `python -m opamp_synth`."""

from opamp_synth.cli.main import main

if __name__ == "__main__":
    main()
