"""The entry point of `python -m ptw`."""

from ptw.cli import main

if __name__ == "__main__":
    main()
