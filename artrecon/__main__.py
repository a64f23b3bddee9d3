"""``python -m artrecon``, which unlike the installed command can import from the working folder."""

import sys

from artrecon.errors import InputError, require_phantoms

if __name__ == "__main__":
    try:
        require_phantoms()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    from artrecon.cli import main

    main(prog_name="artrecon")
