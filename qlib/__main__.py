"""`python -m qlib`, for where the `qlib` command is not on the path."""

from qlib.cli import main

if __name__ == "__main__":
    main(prog_name="qlib")
