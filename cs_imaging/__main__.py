"""`python -m cs_imaging` is the `cs-imaging` command."""

from cs_imaging.cli import run

if __name__ == "__main__":
    run()
