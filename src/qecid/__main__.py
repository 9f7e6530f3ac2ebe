"""`python -m qecid`."""

from qecid.cli import main

if __name__ == "__main__":
    main()
