"""``artrecon methods``."""

import click

from artrecon.solvers.methods import BASELINES, METHODS


@click.command()
def methods() -> None:
    """List the methods, each with its rule and its source."""
    for method in METHODS.values():
        click.echo(f"{method.name:<10} {method.title} ({method.source})\n{'':<10} {method.rule}")
    click.echo("\nBaselines, for compare:")
    for name, text in BASELINES.items():
        click.echo(f"{name:<10} {text}")
