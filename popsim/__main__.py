"""`python -m popsim` is the same as `popsim`."""

from popsim.cli import main

if __name__ == "__main__":
    main(prog_name="popsim")
