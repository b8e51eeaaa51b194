"""Which format a file's content is in, and its named columns.

A format is a row of `_BINARY` or `_TEXT`: a pattern that its content starts with, and a reader.
The reader returns `Cells` if the header is still to be found, or else a `Body`, whose columns may
carry the roles that the format gives them.
"""

import io
import re
from collections.abc import Callable

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import cells, frames, records, source, texts, workbook
from rs_jax.files.cells import Cells
from rs_jax.files.columns import Body, Column, Role
from rs_jax.files.options import Options


def _from_npy(content: bytes, options: Options, notes: list[str]) -> Body:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"it is not a readable array of numbers ({error}).") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"it holds {array.dtype} {array.shape}; save numbers as [runs, K].")
    source.check_cells(array.size)
    role = None if options.says_long else Role.RESULT
    values = array.reshape(len(array), -1).astype(np.float64)
    columns = [Column(f"column {k}", each, False, role) for k, each in enumerate(values.T, 1)]
    return Body(columns, np.arange(1, len(values) + 1))


_BINARY: dict[bytes, Callable[[bytes, Options, list[str]], Cells | Body]] = {
    rb"\x93NUMPY": _from_npy,
    rb"PK\x03\x04": workbook.from_workbook,
    rb"PAR1[\x00-\x1f]": frames.from_parquet,
}
_COLOUR_CODE = "\x1b\\[[0-9;]*m"  # as a terminal's output has them
# The first match reads the text. Delimited text has no mark of its own.
_TEXT: dict[str, Callable[[str, Options, list[str]], Cells | Body]] = {
    r'\{"(Time|ImportPath)":"[^"]*","Action"': texts.from_go_benchmarks,
    records.REMARKS + r"""(\{\s*["}]|\[\s*([\[\]{"]|[-\d.eE]+\s*,))""": records.from_json,
    r"(?i)(\s*%.*)*+\s*@relation|Key_Dataset,.*Key_Scheme": texts.from_arff,
    rf"(.*\n){{0,200}}?(goos: |Benchmark\S*{texts.GO_VALUES})": texts.from_go_benchmarks,
    rf"(.*\n){{1,200}}?{texts.RULE}\n": texts.from_markdown,
}


def is_binary(content: bytes) -> bool:
    return any(re.match(mark, content) for mark in _BINARY)


def read(content: bytes, options: Options, notes: list[str]) -> Cells | Body:
    for mark, read_bytes in _BINARY.items():
        if re.match(mark, content):
            return read_bytes(content, options, notes)
    text = source.decode(content, options.encoding, notes)
    text = re.sub(_COLOUR_CODE, "", text).replace("\r\n", "\n").replace("\r", "\n")
    for start, read_text in _TEXT.items():
        if re.match(start, text[:100_000]):
            return read_text(text, options, notes)
    return cells.from_text(text, options.decimal)
