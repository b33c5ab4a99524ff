"""`python -m crossdiff`."""

from crossdiff.cli.main import main

main()
