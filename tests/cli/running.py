import io

import pandas as pd
from click.testing import CliRunner

from torchsponge.cli import main


def run(command, stdin=None, status=0):
    result = CliRunner().invoke(
        main, command, stdin, catch_exceptions=False, prog_name="torchsponge"
    )
    assert result.exit_code == status, result.output
    return result


def table_of(result):
    text = io.BytesIO(result.stdout_bytes)
    return pd.read_csv(text, dtype={"node": str}, keep_default_na=False, index_col="node")


def groups(table):
    return {frozenset(rows.index) for _, rows in table.groupby("cluster")}
