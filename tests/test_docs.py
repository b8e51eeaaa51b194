"""The manual's code runs and prints what it shows, and all that the manual names exists."""

import functools
import inspect
import itertools
import re
import shlex
import subprocess
import sys
import tomllib

import manual
import pytest
import typer
from manual import MARKDOWN, PAGES
from shared_data import ROOT

import rs_jax as rs
from rs_jax.cli.app import app
from rs_jax.sweeps.config import expand
from rs_jax.sweeps.sources import read_config

COMMANDS = typer.main.get_command(app).commands
FLAGS = {
    name: {"--help", *(flag for p in command.params for flag in p.opts + p.secondary_opts)}
    for name, command in COMMANDS.items()
}
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
FLAG = re.compile(r"(?<![\w=-])--[a-z][\w-]*")
# Other tools' words.
FOREIGN_FLAGS = {"--export-json", "--benchmark-json", "--log_samples", "--gpus-per-task"}
FOREIGN_FLAGS |= {"--nthreads"}
FOREIGN_NAMES = {"cv_results_", "jit", "vmap", "scan", "grad", "shard_map", "Partial", "help"}
FOREIGN_NAMES |= {"ValueError", "html"}
FOREIGN_NAMES |= {"JAX_PLATFORMS", "JAX_COMPILATION_CACHE_DIR", "XLA_FLAGS", "NUMBA_CPU_NAME"}
FOREIGN_NAMES |= {"TimeoutError", "CUDA_VISIBLE_DEVICES"}
# These describe what is not in the interface, so their names are looked up in the source.
ABOUT_INTERNALS = {"CONTRIBUTING", "checkpoint-format", "results-format"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def code_in(token):
    return [part.content for part in token.children or () if part.type == "code_inline"]


def spans(text):
    """The pieces of inline code."""
    return [span for token in MARKDOWN.parse(text) for span in code_in(token)]


def commands_in(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def commands_not_run(page):
    blocks = [block for block in manual.blocks(page) if block.language == "sh"]
    return commands_in("\n".join(block.code for block in blocks if not block.is_run))


def words_in(*texts):
    return {word for text in texts for word in re.findall(r"\w+", text)}


def flags_of(words):
    """Those that a command takes, or None if it is not one of ours."""
    script = next((word for word in words[:2] if word.endswith(".py")), None)
    if words[0] == "rs-jax" and words[1:]:
        return FLAGS[words[1]]
    return script and set(FLAG.findall(find(script).read_text()))


def find(path):
    places = [ROOT / folder / path for folder in ("", "rs_jax", "benchmarks", "examples")]
    found = [place for place in places if place.exists()]
    assert found, f"There is no {path}"
    return found[0]


def check_command(words):
    if words[0] == "rs-jax" and words[2:] and "--help" not in words:
        command = COMMANDS[words[1]]
        command.make_parser(typer.Context(command)).parse_args(words[2:])
        if words[1] == "run" and not words[2].endswith(".toml"):
            find(f"configs/{words[2]}.toml")
    elif (flags := flags_of(words)) is not None:
        assert set(FLAG.findall(" ".join(words))) - flags <= {"--help"}, words
    for script, part in itertools.pairwise(words):
        if script.endswith(".py") and words[0] != "rs-jax" and re.fullmatch("[a-z]+", part):
            assert part in words_in(find(script).read_text()), words
    if "make" in words[:-1]:
        assert f"\n{words[words.index('make') + 1]}:" in (ROOT / "Makefile").read_text()
    if words[:2] == ["pip", "install"]:
        assert words_in(words[2]) <= EXTRAS.keys()
    for word in words:
        if re.fullmatch(r"(tests|\.ci)/[\w/.]+", word):
            find(word)


def commands_named(token):
    """Ours, in a paragraph, a heading, a table's cell or a block of shell commands."""
    if token.info == "sh":
        return [words for words in commands_in(token.content) if words[0] == "rs-jax"]
    is_ours = re.compile(r"(rs-jax|python|\S+\.py) \S").match
    return [shlex.split(span) for span in code_in(token) if is_ours(span)]


def wrong_flags(text):
    """A flag belongs to the commands that its paragraph names, or else its section, or its page."""
    sections, wrong = [[]], []
    for token in MARKDOWN.parse(text):
        if token.type == "heading_open":
            sections.append([])
        sections[-1].append(token)
    named = [[words for token in each for words in commands_named(token)] for each in sections]
    on_page = [words for each in named for words in each]
    for section, in_section in zip(sections, named, strict=True):
        for token in section:
            commands = commands_named(token) or in_section or on_page
            known = FOREIGN_FLAGS.union(*(flags_of(words) or () for words in commands))
            wrong += [flag for flag in FLAG.findall(" ".join(code_in(token))) if flag not in known]
    return wrong


@functools.cache
def source_words():
    files = [*ROOT.glob("rs_jax/**/*.py"), ROOT / "Makefile"]
    return words_in(*(file.read_text("utf-8") for file in files))


@functools.cache
def public_words():
    surface = (ROOT / "tests" / "interface.txt").read_text()
    config_keys = re.findall(r"^    [a-z, ]+$", rs.sweeps.run.__doc__, re.MULTILINE)
    configs = [file.stem for file in ROOT.glob("configs/*.toml")]
    return words_in(surface, *EXTRAS, *config_keys, *configs)


def wrong_names(text, known):
    """Dotted names from `rs`, their keywords, and the name that begins any other piece of code."""
    wrong = []
    for span in spans(text):
        if re.fullmatch(r"[\w./-]+\.(py|sh)|(tests|docs|benchmarks)/[\w./-]*|[a-z]+/", span):
            if span not in known:
                find(span)
        elif name := re.match(r"([A-Za-z_][\w.]*)(\(.*\)$|=|$| = )", span):
            first, *rest = name[1].split(".")
            keywords = set(re.findall(r"(?:^|[(,] ?)(\w+)=", span))
            if first == "rs":
                value = functools.reduce(lambda x, part: getattr(x, part, None), rest, rs)
                takes = set(inspect.signature(value).parameters) if keywords and value else set()
                takes = known if "options" in takes else takes  # as for Method.named
                wrong += [span] * (value is None or not keywords <= takes)
            elif first == "verdict":
                wrong += [span] * (rest[0] not in {*dir(rs.Verdict), *rs.Verdict.__annotations__})
            elif span not in known and first != "jax":
                wrong += [span] * (not {first, *rest, *keywords} <= known | FOREIGN_NAMES)
    return wrong


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block.is_run for block in manual.blocks(page))],
    ids=lambda page: page.stem,
)
def test_the_code_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    subprocess.run([sys.executable, manual.__file__, page], check=True)


@each_page
def test_commands_and_configs_that_are_not_run_are_valid(page):
    config = {"replications": 1, "steps": 1, "methods": ["equal"], "problem": {"name": "slippage"}}
    for block in manual.blocks(page):
        assert block.language in ("python", "sh", "toml", "text")
        if block.language == "toml":
            expand(read_config(config | tomllib.loads(block.code), None))
    for words in commands_not_run(page):
        check_command(words)
    for span in spans(manual.markdown(page)):
        if re.match(r"(rs-jax|python|make|pip|\S+\.py) ", span):
            check_command(shlex.split(span))


@each_page
def test_every_flag_belongs_to_its_command(page):
    assert wrong_flags(manual.markdown(page)) == []


@each_page
def test_every_name_exists(page):
    blocks = manual.blocks(page)
    known = source_words() if page.stem in ABOUT_INTERNALS else public_words()
    known = known | words_in(*(f"{block.code} {block.shown}" for block in blocks))
    known |= {block.file for block in blocks} | {"ID", "START", "STOP"}  # placeholders in paths
    assert wrong_names(manual.markdown(page), known) == []


def test_every_name_in_a_public_docstring_exists():
    modules = [value for name in rs.__all__ if inspect.ismodule(value := getattr(rs, name))]
    for value in (getattr(module, name) for module in (rs, *modules) for name in module.__all__):
        text = re.sub(r"(?m)^ +", "", value.__doc__)  # indented text would count as a block
        assert wrong_names(text, source_words()) == []


def test_the_checks_notice_what_is_wrong():
    for text in ("`rs-jax next` stops by", "# `rs-jax next`\n\nIt stops by"):
        assert wrong_flags(f"`rs-jax select`\n\n{text} `--loss` or `--cost`.") == ["--cost"]
    wrong = ["rs.problems.slip", "rs.compare(x, cost=1)", "verdict.winner", "minimise=True", "ucb"]
    text = ", ".join(f"`{span}`" for span in [*wrong, "rs.compare(x, folds=2)", "ucb_e"])
    assert wrong_names(text, public_words()) == wrong
    with pytest.raises(Exception, match="--cost"):
        check_command(["rs-jax", "next", "runs.csv", "--cost", "1"])
    assert manual.agree("b leads by  0.50 in 1,000", "b leads by 0.51 in 990")
    for printed in ("a leads by 0.50 in 5", "b leads by 0.60 in 5", "b leads by 0.50 in 6", ""):
        assert not manual.agree("b leads by 0.50 in 5", printed)


def anchors(page):
    titles = re.findall(r"^#+ (.+)", manual.markdown(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", manual.markdown(page)):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_source_points_to_pages_that_exist():
    files = [*ROOT.glob("rs_jax/**/*.py"), *ROOT.glob("benchmarks/**/*.py")]
    named = {x for file in files for x in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_every_method_and_problem_is_listed():
    surface = (ROOT / "tests" / "interface.txt").read_text()
    methods = re.findall(r"^method (\w+)", surface, re.MULTILINE)
    problems = set(rs.problems.__all__) - {"queue_delay", "inventory_cost"}
    for names, page in ((methods, "methods"), (problems, "problems")):
        assert set(names) <= words_in((ROOT / "docs" / f"{page}.md").read_text("utf-8"))


def test_the_tutorials_are_stored_with_their_figures():
    for page in ROOT.glob("docs/tutorials/*.ipynb"):
        outputs = [output for cell in manual.cells(page, "code") for output in cell["outputs"]]
        assert any("image/png" in output.get("data", ()) for output in outputs)
        assert not any(output.get("name") == "stderr" for output in outputs)
