import pytest

import boundwise as bw


@pytest.fixture
def load(tmp_path):
    def load(text):
        (path := tmp_path / "formula.cnf").write_bytes(text if isinstance(text, bytes) else text.encode())
        return bw.load(path)

    return load
