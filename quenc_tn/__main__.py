import sys

from quenc_tn.cli.main import entry_point

sys.exit(entry_point())
