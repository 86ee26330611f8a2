"""``python -m qlt`` is the ``qlt`` command."""

from qlt.pipeline.command.cli import main

if __name__ == "__main__":
    main()
