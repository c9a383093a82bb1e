import sys

from parhopf.cli.main import main

sys.exit(main())
