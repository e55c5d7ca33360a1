"""`python -m jaxperm`."""

from jaxperm.cli import main

raise SystemExit(main())
