"""Placeholders going in, and results coming out."""

import pytest

from rs_jax.errors import InputError
from rs_jax.programs.command_line import CommandLine
from rs_jax.programs.program import result_in

VALUES = {"x": "a b; $(c) {seed} \\1", "seed": "7", "buffer size": "2"}


@pytest.mark.parametrize(
    ("argument", "filled"),
    [
        ("{x}", VALUES["x"]),
        ("--n={buffer size}/{seed}{seed}", "--n=2/77"),
        ('{"a":{"b":{seed}}}', '{"a":{"b":7}}'),
        ("BEGIN { print $1 } {} {1,2}", "BEGIN { print $1 } {} {1,2}"),
        ("{{print}} {{seed}}", "{print} {seed}"),
        ("${HOME}/{seed}", "${HOME}/7"),
    ],
)
def test_placeholders_are_filled_once_and_other_braces_stay(argument, filled):
    assert CommandLine(["run", argument], VALUES).filled(VALUES) == ["run", filled]


@pytest.mark.parametrize(
    ("argument", "message"),
    [("-s{sed}", "did you mean '{seed}'"), ("{print}", "{{print}}"), ("{instance}", "--instances")],
)
def test_an_unknown_placeholder_is_refused_with_its_fix(argument, message):
    with pytest.raises(InputError, match=message):
        CommandLine(["run", argument], VALUES)


def test_a_program_that_cannot_run_is_refused_with_its_fix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain").touch()
    (tmp_path / "ready").touch(0o755)
    for program, fix in [
        ("absent", "path"),
        ("./plain", "chmod"),
        ("ready", r"\./ready"),
        ("./ready {x}", "apart"),
    ]:
        with pytest.raises(InputError, match=fix):
            CommandLine([program], VALUES).require_program()


@pytest.mark.parametrize(
    ("output", "metric", "result"),
    [
        (b"warming up\n1\n -2.5e1 \r\n\n", None, -25),
        (b"10%\r100%\r.5", None, 0.5),
        (b"\xff\xfe bad bytes\n\x1b[32m3\x1b[0m\n", None, 3),
        (b"\xef\xbb\xbf0.15D+02", None, 15),
        (b"PASS\n", None, 1),
        (b'log\n{"cost": 4, "time": 9}\n', "cost", {"cost": 4, "time": 9, "value": 4}),
        (b'{"test": {"a.b": 0.25}}', "test.a.b", 0.25),
        (b'{"ok": false}', "ok", 0),
        (b'{"cost": "1.5"}', "cost", 1.5),
    ],
)
def test_the_result_is_on_the_last_line(output, metric, result):
    assert result_in(output, metric) == result


@pytest.mark.parametrize(
    ("output", "metric", "message"),
    [
        *((text, None, "not one finite") for text in (b"nan", b"1e999", b"1,5", b"1 2", b"1_0")),
        (b'{"cost": 4}', None, "--objective"),
        (b'{"cost": 4}', "loss", "no 'loss', only cost"),
        (b'{"cost": NaN}', "cost", "'cost' is NaN"),
        (b'{"cost": null}', "cost", "'cost' is null"),
        (b'{"cost": [1.5]}', "cost", "not one finite"),
        (b'{\n"cost": 4\n}', "cost", "not a whole JSON object"),
    ],
)
def test_anything_else_is_unreadable(output, metric, message):
    with pytest.raises(InputError, match=message):
        result_in(output, metric)
