"""`python -m jaxgof`."""

from ._cli.main import run

if __name__ == "__main__":
    raise SystemExit(run())
