"""``python -m enrima_ctl`` is the ``enrima`` command."""

from enrima_ctl.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
