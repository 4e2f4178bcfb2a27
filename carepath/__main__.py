"""Lets `python -m carepath` stand for the `carepath` command."""

from carepath.cli import main

if __name__ == "__main__":
    main()
