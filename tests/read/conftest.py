import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qmsla_qir.errors import QmslaError, on_command_line
from qmsla_qir.read.files import read_file
from qmsla_qir.read.options import ReadOptions


class Files:
    """Saves text or bytes under a name, and reads it back."""

    def __init__(self, folder):
        self.folder = folder

    def read(self, name, contents=None, **options):
        if contents is not None:
            data = contents.encode() if isinstance(contents, str) else contents
            (self.folder / name).write_bytes(data)
        return read_file(self.folder / name, ReadOptions(**options))

    def matrix(self, name, contents=None, **options):
        value = self.read(name, contents, **options).value
        if isinstance(value, np.ndarray):
            return value
        return value.toarray() if hasattr(value, "toarray") else Operator(value).data

    def refusal(self, name, contents=None, **options):
        with pytest.raises(QmslaError) as caught:
            self.read(name, contents, **options)
        assert name in str(caught.value)
        return str(caught.value)


@pytest.fixture
def files(tmp_path):
    language = on_command_line.set(True)
    yield Files(tmp_path)
    on_command_line.reset(language)
