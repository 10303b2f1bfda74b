"""`python -m recexp_cli` is `recexp`."""

from recexp_cli.cli.main import main

main()
