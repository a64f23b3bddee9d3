"""``python -m artrecon``."""

from artrecon.cli import main

if __name__ == "__main__":
    main(prog_name="artrecon")
