"""A log gives the right table or a refusal whose flags lead to it, as a file and as a frame."""

import io
import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rs_jax.errors import InputError
from rs_jax.files.tables import read_table

NAMES, SETS, SEEDS = ["knn", "svm", "oak"], ["iris", "wine", "glass", "heart", "yeast"], [71, 9, 43]


def log(header, *factors, sizes=(1,)):
    """A row for each combination of the factors, and then a random measure of each size."""
    rng = np.random.default_rng(0)
    rows = [
        (*cells, *(round(size * rng.uniform(0.8, 1.2), 4) for size in sizes))
        for cells in itertools.product(*factors)
    ]
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).strip() + "\n"


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture(params=["file", "frame"])
def read(request, tmp_path):
    def read(text, **options):
        (tmp_path / "log").write_text(text, "utf-8")
        return read_table(tmp_path / "log" if request.param == "file" else frame(text), **options)

    return read


@pytest.fixture
def read_file(tmp_path):
    def read(text, **options):
        (tmp_path / "log").write_text(text, "utf-8")
        return read_table(tmp_path / "log", **options)

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (log("Verfahren,Saat,Güte", NAMES, SEEDS), ["Saat"]),
        (log("clf,dataset,acc", NAMES, SETS), ["dataset"]),
        (log("solver,graph,cut", NAMES, SETS), ["graph"]),
        (log("bot,case,mark", NAMES, [f"c{k}" for k in range(6)]), ["case"]),
        (log("algo,dataset,seed,acc", NAMES, SETS, SEEDS), ["seed", "dataset"]),
        (log("algo,seed,fold,acc", NAMES, SEEDS, [1, 2]), ["seed", "fold"]),
        (log("servers,seed,wait", [2, 3, 4], SEEDS), ["seed"]),
        (log("n,seed,time", [10, 100], SEEDS), ["seed"]),
        (log("run,step,value", NAMES, [0, 10, 20]), ["step"]),
        (log("params.alpha,params.seed,metrics.rmse", [0.1, 0.5], SEEDS), ["params.seed"]),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_long_tables_agree_with_a_pivot(read, text, keys, shuffled):
    rows = frame(text).sample(frac=1, random_state=0) if shuffled else frame(text)
    table = read(rows.to_csv(index=False))
    wide = rows.pivot(index=keys, columns=rows.columns[0], values=rows.columns[-1])
    wide.index = [" ".join(map(str, np.ravel(key))) for key in wide.index]
    assert table.paired and table.values.shape == wide.shape
    assert_array_equal(
        table.values, wide.rename(columns=str).loc[list(table.row_keys), list(table.names)]
    )


# A log, a flag that settles its layout, and the table's shape once that flag is passed.
FIXABLE = [
    (log("clf,hit,miss", np.repeat(NAMES, 4), sizes=(1, 1)), "--value-column hit", (4, 3)),
    (
        log("router,queue,rep,drops", NAMES, ["red", "tail"], [1, 2]),
        "--name-column router,queue",
        (2, 6),
    ),
    (log("policy,load,seed,y", NAMES, [0.73, 0.91], SEEDS), "--name-column policy,load", (3, 6)),
    (log("policy,cache,seed,y", NAMES, [True, False], SEEDS), "--where cache=True", (3, 3)),
    (log("policy,cap,y", NAMES, [4, 4, 4, 16, 16, 16]), "--name-column policy,cap", (3, 6)),
    (log("policy,cap,y", NAMES, [4, 4, 4, 16, 16, 16]), "--ignore cap", (6, 3)),
    (
        log("Regel,Puffer,Lauf,Wert", NAMES, [4, 16], [1, 2, 3]),
        "--name-column Regel,Puffer",
        (3, 6),
    ),
    (log("model,seed,epoch,loss", NAMES, SEEDS, [1, 2, 3]), "--where epoch=1", (3, 3)),
    (log("model,seed,step,loss", NAMES, SEEDS, [0, 50]), "--pair-by seed,step", (6, 3)),
    (log("model,pli,critère,valeur", NAMES, [1, 2, 3], ["x", "y"]), "--where 'critère=x'", (3, 3)),
    (log("model,fold,kpi,value", NAMES, [1, 2], ["x", "y"]), "--where kpi=x", (2, 3)),
    (log("cap,servers,seed,q", [4, 8], [10, 20], SEEDS), "--name-column cap,servers", (3, 4)),
    (log("horizon,a,b", [500] * 6, sizes=(9, 9)), "--ignore horizon", (6, 2)),
    (log("an,mois,N,S", [98, 99], range(1, 13), sizes=(9, 9)), "--ignore an,mois", (24, 2)),
    (log("stamp,a,b", range(20240101, 20240128, 3), sizes=(9, 9)), "--ignore stamp", (9, 2)),
    (
        log("run,a.Foo,a.Bar,b.Foo,b.Bar", range(8), sizes=(1, 2) * 2),
        "--columns a.Foo,b.Foo",
        (8, 2),
    ),
    (log("run,auc_a,auc_b,f1_a,f1_b", range(8), sizes=(1,) * 4), "--columns auc_a,auc_b", (8, 2)),
    (log("model,algebra,bio,law,art", NAMES, sizes=(1,) * 4), "--by-row", (4, 3)),
    (log("model,dataset,fold1,fold2", NAMES, SETS, sizes=(1, 1)), "--by-row", (10, 3)),
]


@pytest.mark.parametrize(("text", "flag", "shape"), FIXABLE, ids=[flag for _, flag, _ in FIXABLE])
def test_a_refusal_names_the_flag_that_settles_it(read, text, flag, shape):
    name, value = (*shlex.split(flag), True)[:2]
    with pytest.raises(InputError, match=name):
        read(text)
    assert read(text, **{name[2:].replace("-", "_"): value}).values.shape == shape


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (log("C,gamma,res", [1, 10, 100], [0.01, 0.1]), "settings .* in C, gamma"),
        (log("kernel,C,res", NAMES, [1, 10, 100]), "nothing to compare"),
        (log("kernel,gamma,score", NAMES, [0.0316, 0.316, 3.16]), "nothing to compare"),
        (log("threads,rate", [1, 2, 4, 8, 16], sizes=(50,)), "settings .* in threads"),
        (log("trees,res,eta", [51, 420, 77, 310, 256], sizes=(1, 1)), "settings .* in trees"),
        (log("trial,alpha,beta,objective", range(9), sizes=(1, 1, 1)), "one measure"),
        (log("clf,hits", NAMES), "nothing to compare"),
        (log("run,accuracy,seconds", range(9), sizes=(1, 1)), "not seem to be one measure"),
        (log("variant,mean,sd", NAMES, sizes=(5, 1)), "each row may be one alternative"),
        (log("seed,name,value", SEEDS, ["loss", "accuracy"]), "stacks different measures"),
        (log("model,metric,value", NAMES, ["x", "y", "z"]), "stacks different measures"),
        (
            "model,what,y\na,x,1.1\na,y,90.5\na,z,9\nb,x,1.2\nb,y,80.5\nb,z,8\n",
            "also differ in what",
        ),
        (log("model,item,correct,lag", NAMES, SETS[:3], [True]), "--value-column"),
    ],
)
def test_the_wrong_thing_is_never_ranked(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_naming_one_factor_does_not_pool_over_the_other(read):
    runs = "".join(f"{p},{4 if k < 5 else 16},{k},{k * k}.5\n" for p in NAMES for k in range(1, 9))
    for text in (log("policy,cap,seed,y", NAMES, [4, 16], SEEDS), f"policy,cap,run,y\n{runs}"):
        with pytest.raises(InputError, match="also differ in cap"):
            read(text, name_column="policy", value_column="y")


def test_an_unbalanced_factor_is_refused_only_if_it_matters(read):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"design": rng.choice(NAMES, 60), "host": rng.choice(["x", "y"], 60)})
    rows["y"] = rng.normal(size=60)
    assert "host" in read(rows.to_csv(index=False)).notes[1]
    with pytest.raises(InputError, match="also differ in host"):
        read(rows.assign(y=rows.y + 3 * (rows.host == "x")).to_csv(index=False))


KINDS = {
    "counts": lambda rng, size: rng.poisson(rng.uniform(0.1, 20, size[1]), size),
    "0 or 1": lambda rng, size: rng.binomial(1, rng.random(size[1]), size),
    "ratings": lambda rng, size: rng.integers(1, 6, size),
    "shares": lambda rng, size: rng.binomial(20, rng.uniform(0.5, 0.95, size[1]), size) / 20,
    "scales": lambda rng, size: rng.lognormal(0, 0.2, size) * 10.0 ** rng.integers(-2, 4, size[1]),
    "rounded": lambda rng, size: rng.normal(rng.uniform(1, 3, size[1]), 0.15, size).round(1),
    "constant": lambda rng, size: rng.poisson(20, size) * (np.arange(size[1]) > 0),
}


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_results_are_never_taken_for_settings(kind):
    rng = np.random.default_rng(0)
    for _ in range(25):
        values = KINDS[kind](rng, (rng.integers(8, 40), rng.integers(2, 6)))
        wide = pd.DataFrame(values, columns=["fifo", "lifo", "edd", "spt", "cr"][: values.shape[1]])
        long = wide.rename_axis("seed").reset_index().melt("seed", var_name="Regel", value_name="w")
        for data in (wide, long):
            assert_array_equal(read_table(data).values, values)


@pytest.mark.parametrize(
    "text",
    [
        log("dataset,seed,a,b", SETS, SEEDS, sizes=(1, 1)),
        log("Tag,a,b", ["Mon", "Tue"] * 4, sizes=(1, 1)),
        log("site,lm_rmse,rf_rmse", ["x", "y"] * 4, sizes=(1, 1)),
        log("remark,a,b", ["", "", "rerun", "", "rerun", "slow"], sizes=(1, 1)),
        log("city,p1,p2", SETS, sizes=(1, 1)),
        log("J,M,T,a,b", [1999], [1, 2], [5, 15, 25], sizes=(9, 9)),
    ],
)
def test_wide_tables_keep_their_columns_beside_labels(read, text):
    assert_array_equal(read(text).values, frame(text).iloc[:, -2:])


def test_a_total_of_the_others_is_set_aside(read):
    assert read("a,b,total\n1.5,2,3.5\n4,1.25,5.25\n2,2,4\n").names == ("a", "b")
    assert read("a,b,mean\n1.5,2,3.1\n4,1.25,5.2\n2,2,4\n").names == ("a", "b", "mean")


@pytest.mark.parametrize(
    ("first", "names", "runs"),
    [
        ("Bot", NAMES, [f"Aufgabe {k}" for k in range(1, 11)]),
        ("cap", [4, 8, 16], ["rep1", "rep2", "rep3"]),
        ("model", NAMES, ["seed_0", "seed_7", "seed_9"]),
        ("model", NAMES, ["1", "2", "3", "4"]),
    ],
)
def test_numbered_runs_are_read_by_row(read, first, names, runs):
    text = log(",".join([first, *runs]), names, sizes=(1,) * len(runs))
    table = read(text)
    assert table.names == tuple(map(str, names))
    assert_array_equal(table.values.T, frame(text)[runs])


@pytest.mark.parametrize("words", [("True", "False"), ("PASS", "FAIL"), ("yes", "no")])
def test_true_and_false_are_one_and_zero(read, words):
    wide = "old,new\n{0},{1}\n{1},{1}\n{0},{0}\n".format(*words)
    long = "bot,q,ok\n" + "a,1,{0}\na,2,{1}\na,3,{0}\nb,1,{1}\nb,2,{1}\nb,3,{0}\n".format(*words)
    for text in (wide, long.replace("ok", "right")):
        assert read(text).values.tolist() == [[1, 0], [0, 0], [1, 1]]


@pytest.mark.parametrize("word", ["FAILED", "timeout", "inf"])
def test_a_failed_run_is_an_error_until_it_is_declared(read, word):
    text = f"a,b\n1,{word}\n0,{word}\n1,1\n0,{word}\n"
    with pytest.raises(InputError, match=f"--missing {word}"):
        read(text)
    table = read(text, missing=[word.swapcase()])
    assert_array_equal(table.values[:, 1], [np.nan, np.nan, 1, np.nan])
    assert "3 results" in table.notes[1]


def test_failures_may_be_numbers_and_are_never_zeros(read):
    assert np.isnan(read("a,b\n1.5,-999.0\n2.5,3\n", missing=-999).values[0, 1])
    with pytest.raises(InputError, match="--missing FAILED"):
        read("a,b\n1.5,FAILED\n2.5,FAILED\n", columns="a,b")


def test_where_keeps_rows(read):
    text = log("policy,cap,seed,y", NAMES, [4.0, 16.0], SEEDS)
    wanted = frame(text).query("cap == 16 and policy != 'svm'").y.to_numpy().reshape(2, 3).T
    for where in ({"cap": 16, "policy": ["knn", "oak"]}, ["cap=16", "policy=knn", "policy=oak"]):
        assert_array_equal(read(text, where=where).values, wanted)
    with pytest.raises(InputError, match="no row has policy=elm; choose from knn, svm, oak"):
        read(text, where={"policy": "elm"})
    with pytest.raises(InputError, match="column=value"):
        read(text, where=["cap"])


def test_rows_that_sum_up_runs_are_left_out(read):
    assert read(log("model,fold,acc", NAMES, [1, 2, 3, "mean", "std"])).row_keys == ("1", "2", "3")
    names = [name + end for name in NAMES for end in ("", "", "", "/avg", "/p50")]
    assert read(log("bench,wall", names)).names == tuple(NAMES)
    assert read(log("bench,wall", [x.replace("avg", "p99") for x in names])).names == tuple(NAMES)
    assert read(log("bench,wall", ["pool", "pool_mean"] * 3)).names == ("pool", "pool_mean")


@pytest.mark.parametrize("block", ["low,high\n-9,9", "a,b,c\n1,2,3", "a,b,c,d,e\n1,2,3,4,5"])
def test_the_header_is_found_below_a_block_of_settings(read_file, block):
    table = read_file(f"Sweep\nbank.model\n{block}\n" + log("desks,rep,queue", [2, 3], range(1, 7)))
    assert (table.names, table.values.shape) == (("2", "3"), (6, 2))


def test_sections_are_named(read_file):
    text = "Model A\n r 1.5 1.25\n s 1 2\nModel B\n s 3 4\n r 2.5 2.25\n"
    with pytest.raises(InputError, match=r"sections \(Model A, Model B\)"):
        read_file(text)
    assert read_file(text, by_row=True).values.T.tolist() == [[1.5, 1.25, 1, 2], [2.5, 2.25, 3, 4]]


def test_a_frames_index_names_or_matches_runs_and_is_never_ranked():
    long = frame(log("Regel,Saat,y", NAMES, SEEDS))
    wide = long.pivot(index="Saat", columns="Regel", values="y").loc[SEEDS, NAMES]
    tables = read_table(long.set_index(["Regel", "Saat"])), read_table(wide.T, by_row=True)
    for table in (*tables, read_table(wide)):
        assert table.names == tuple(NAMES)
        assert_array_equal(table.values, wide)


def test_a_blank_name_does_not_turn_rows_into_runs(read):
    with pytest.raises(InputError, match="the name is blank"):
        read(log("model,q3,q2,q1", ["a", "b", "", "c"], sizes=(1, 1, 1)))


def test_by_row_leaves_out_summaries_of_runs_that_are_not_numbered(read):
    text = "model,iris,wine,glass,mean,std\nknn,1.5,2.5,5,3,1.8\nsvm,2.25,3.5,6.25,4,2.05\n"
    assert read(text, by_row=True).values.T.tolist() == [[1.5, 2.5, 5], [2.25, 3.5, 6.25]]


@pytest.mark.parametrize(
    ("name", "level"), [("python", 1), ("Seasonal", 0), ("random guess", 0.25)]
)
def test_a_constant_baseline_is_an_alternative(read, name, level):
    text = log(f"{name},cython,TimesFM-2.5", [level] * 12, sizes=(40, 60))
    assert read(text).names == (name, "cython", "TimesFM-2.5")
    with pytest.raises(InputError, match="settings"):
        read(text.replace(name, "threads"))


@pytest.mark.parametrize(
    "text",
    [
        log("id,acc,acc_norm", range(9), sizes=(1, 1)),
        log("train_loss,val_loss", range(1), sizes=(1,)) + "0.5,0.75\n0.25,0.5\n",
        log("epoch,foo,bar", range(9), sizes=(1, 500)),
        log("step,kl,entropy", range(9), sizes=(1, 1)),
        log("who,win,n_games,rating", SETS, sizes=(1, 1, 1)),
    ],
)
def test_one_runs_measures_are_not_ranked_and_its_columns_are_shown(read, text):
    with pytest.raises(InputError, match="one such file for each") as refusal:
        read(text)
    for name, cell in frame(text).iloc[1].items():
        assert re.search(rf"\n  {name} .*{str(cell).removesuffix('.0')}", str(refusal.value))


def test_no_identifier_or_count_is_offered_as_the_value(read):
    rows = frame(log("arm,rep,gain,spend", NAMES, range(4), sizes=(1, 9)))
    sizes = np.random.default_rng(0).integers(50, 99, 12)
    rows = rows.assign(visitorid=sizes * 7, ticket=sizes.cumsum(), n_seen=sizes, budget=500)
    with pytest.raises(InputError, match=re.escape("--value-column (gain, spend).")):
        read(rows.to_csv(index=False))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (
            log("seed,a,b", SEEDS, sizes=(1, 1)),
            "the columns a, b. Runs: the rows. Value: each cell",
        ),
        (log("arm,seed,y", NAMES, SEEDS), "each arm. Runs: the rows, matched by seed. Value: y"),
        (
            log("arm,rep1,rep2", NAMES, sizes=(1, 1)),
            "each arm. Runs: the columns rep1, rep2. Value: each cell",
        ),
    ],
)
def test_one_line_says_how_the_table_was_read(read, text, line):
    assert read(text).notes[0] == f"Alternatives: {line}."


def test_a_size_and_a_run_number_that_cross_are_asked_about(read):
    costs = iter(np.random.default_rng(0).poisson(12, 30))
    rows = "".join(f"{n},{r},{next(costs)}\n" for r in range(1, 11) for n in (4, 8, 16))
    with pytest.raises(InputError, match="--name-column"):
        read("n,r,cost\n" + rows)
    assert read("n,r,cost\n" + rows, name_column="n").values.shape == (10, 3)
