#!/usr/bin/env python3
"""Prints the cosine that `compare` checks, and nothing else: cosine.py OUT FILE."""

import sys
from pathlib import Path

from folder import cosine, outputs

if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(cosine(*outputs(Path(sys.argv[1]), Path(sys.argv[2]))))
