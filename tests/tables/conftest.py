import pytest

import rego_torch as rego
from rego_torch._tables.table import read_table


@pytest.fixture
def read_runs(folder):
    """Reads text or bytes as a table, by default of the inputs a and b and the output y."""

    def read(data, problem=None, **options):
        (folder / "runs").write_bytes(data.encode() if isinstance(data, str) else data)
        problem = problem or rego.Problem({"a": (0, 9), "b": (0, 9)}, minimize="y")
        return read_table(folder / "runs", problem, **options)

    return read
