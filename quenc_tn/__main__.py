import sys

from quenc_tn.cli.main import main

sys.exit(main())
