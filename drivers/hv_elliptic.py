"""Hilbert-valued recovery of an elliptic PDE as a sparse polynomial, with the options of `run`."""

import sys

from hvrecovery.cli import main

if __name__ == "__main__":
    has_method = any(word.startswith("--method") for word in sys.argv)
    sys.exit(main(["run", *([] if has_method else ["--solver", "polynomial"]), *sys.argv[1:]]))
