"""`cs-imaging demo`."""

import click

from cs_imaging.cli import console
from cs_imaging.cli.options import output_option


@click.command()
@output_option("FOLDER", "Where the picture and the reports go.", default="cs-imaging-demo", show_default=True)
def demo(output: str) -> None:
    """Recover a photograph and an MRI slice from simulated measurements. Nothing is downloaded."""
    from cs_imaging.demo import run_demo

    tables, files = run_demo(output)
    print("The measurements are simulated, from pictures that come with scikit-image and Matplotlib.")
    for table in tables:
        print(f"\n{table.title}\n{table}")
    print(flush=True)
    for file in files:
        console.say("wrote", file)
