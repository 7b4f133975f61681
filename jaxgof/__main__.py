"""`python -m jaxgof`."""

from ._edges.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
