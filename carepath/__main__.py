"""Starts the command as a process: `carepath` or `python -m carepath`."""

import gc


def start() -> None:
    # Importing pandas and SciPy makes many objects that last to the end. Searching them for garbage
    # again and again, and once more on exit, is a large part of a small solve.
    gc.set_threshold(200_000)
    from carepath.cli import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
