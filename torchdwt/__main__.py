import sys

from torchdwt.cli import main

sys.exit(main())
