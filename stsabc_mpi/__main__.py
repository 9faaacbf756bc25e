import sys

from stsabc_mpi.cli.main import main

sys.exit(main())
