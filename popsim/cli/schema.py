"""popsim schema"""

import json

import click


@click.command()
@click.option("--model-file", is_flag=True, help="The schema of a model declaration instead.")
def schema(model_file: bool) -> None:
    """Print the JSON Schema of a spec, for editors."""
    from popsim.models.schema import Declaration
    from popsim.spec.settings import Settings

    described = (Declaration if model_file else Settings).model_json_schema()
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | described, indent=1))
