import sys

from xcpd._front.cli import main

if __name__ == "__main__":
    sys.exit(main())
