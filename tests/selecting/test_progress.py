import nbclient
import nbformat
import pytest
from selecting.toy import simulator

import rs_jax as rs

CELL = """
import asyncio, sys
sys.modules["ipywidgets"] = None
import rs_jax as rs

async def simulator(k, seed):
    await asyncio.sleep(0.001)
    return k + seed % 7

assert asyncio.get_running_loop()
rs.select_best(simulator, range(3), 60, workers=4).best
"""


@pytest.mark.filterwarnings("ignore")  # Jupyter's own
def test_a_notebook_shows_one_bar_without_widgets(tmp_path, monkeypatch):
    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    outputs = nbclient.execute(notebook, cwd=str(tmp_path), timeout=200).cells[0].outputs
    assert [output.output_type for output in outputs] == ["display_data", "execute_result"]
    assert '<progress value="1.000"></progress> 60 of 60 runs' in outputs[0].data["text/html"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": 30}, "30 of 30 runs, 0:00"),
        ({"budget": 30.0, "budget_in": "cost"}, "15 runs, 30 of 30 in cost"),
        ({"time_limit": 1e3, "instances": range(3)}, "12 runs, 0:00"),
    ],
)
def test_the_bar_in_a_terminal(options, words, capsys):
    def priced(name, seed):
        return {"value": simulator(name, seed), "cost": 2.0}

    rs.select_best(priced, list("abcd"), progress_bar=True, pilot=3, **options)
    assert words in capsys.readouterr().err
