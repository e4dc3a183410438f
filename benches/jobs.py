#!/usr/bin/env python3
"""Times whole jobs beside the engines that users would otherwise choose. It takes the options of race.py."""

from race import main

if __name__ == "__main__":
    main("jobs")
