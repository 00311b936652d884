import pytest

import calibmodels as cm


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "tows.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return cm.read_table(tmp_path / "tows.csv", **options)

    return read
