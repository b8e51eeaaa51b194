"""Whether a verdict's numbers mean what they say, on random columns of real tables.

python benchmarks/calibration.py FOLDER [--subset N] [--compare] [--diagram FILE.svg]

A cell is one table at one size: 20 columns with 10 runs each, or 10 with 60. Rows are drawn with
replacement, so the truth is the table's column means.
"""

import argparse
import re
import zlib

import honesty_cases as cases
import jax
import numpy as np
from honesty import show
from honesty_bulk import draws_for, in_bulk, on_equal_runs, one_by_one

from rs_jax.verdicts.goal import Goal

SIZES = (20, 10), (10, 60)


def cell(options, name, table, size, each):
    """For each selection: the stated chance and loss, then the real ones, and its set's figures."""
    rng = np.random.default_rng([options.subset or 0, size, zlib.crc32(name.encode())])
    kept = cases.WIDEST if options.subset is None else size
    table = table[:, rng.permutation(table.shape[1])[:kept]]
    size, truth = min(size, table.shape[1]), table.mean(axis=0)
    select = on_equal_runs if options.compare else one_by_one if options.live else in_bulk
    goal, rounding = Goal(probability=options.probability), 1e-12 * np.abs(truth).max()
    for number, found in enumerate(
        select(table, size, size * each, options.selections, "race", goal)
    ):
        top = truth[draws_for(table, size, size * each, number)[1]]
        loss, missed = top.max() - truth[found.best], top.max() - truth[list(found.best_set)].max()
        real = loss <= rounding, loss, missed <= rounding
        yield 1 - found.error, found.loss, *real, len(found.best_set), found.is_methods_pick


def draw_diagram(by_size, path):
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "calibration"}
    axes = (figure := Figure(figsize=(5, 4.6), layout="constrained")).subplots()
    axes.plot([0, 1], [0, 1], color="grey", linewidth=1)
    for (size, each), cells in by_size.items():
        stated, _, right, *_ = np.hstack(cells)
        bins = np.digitize(stated, [*np.arange(0.1, 0.95, 0.1), 0.95])
        full = [b for b in np.unique(bins) if (bins == b).sum() >= 50]
        points = np.array([(stated[bins == b].mean(), right[bins == b].mean()) for b in full])
        axes.plot(*points.T, "o-", label=f"{size} alternatives, {each} runs each")
    axes.set(xlabel="stated probability", ylabel="share of choices that were right", aspect=1)
    axes.legend(frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main(options):
    show("Table", "Runs each", "Stated", "Right", "Loss ratio", "Set", "Held", "Claim 95%",
         "And wrong", heading=True)  # fmt: skip
    rows, by_size = [], {sizes: [] for sizes in SIZES}
    for name, table in cases.every_real(options.folder):
        for size, each in SIZES if re.search(options.only, name) else ():
            found = np.array(list(cell(options, name, table, size, each))).T
            by_size[size, each].append(found)
            stated, feared, right, loss, held, members, _ = found.mean(axis=1)
            ratio, sure = feared / loss if loss else np.nan, found[0] >= 0.95
            row = stated, right, ratio, members, held, sure.mean(), (sure * (1 - found[2])).mean()
            rows.append(row)
            show(name, each, *(f"{figure:.2f}" for figure in row[:-1]), f"{row[-1]:.3f}")
    stated, right, ratio, members, held, sure, wrong = np.array(rows).T
    print(
        f"\nStated {stated.mean():.3f}, right {right.mean():.3f}, mean gap "
        f"{np.abs(stated - right).mean():.3f}. Median loss ratio {np.nanmedian(ratio):.2f}. "
        f"Sets of {members.mean():.1f} held {held.mean():.3f} (worst {held.min():.2f}). "
        f"Claims {sure.mean():.3f}, wrong {wrong.mean():.4f} (worst {wrong.max():.3f})."
    )
    agreed = [found[-1].mean() for cells in by_size.values() for found in cells]
    print(f"The choice was the method's own in {np.mean(agreed):.3f} (worst {min(agreed):.2f}).")
    if options.diagram:
        draw_diagram(by_size, options.diagram)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="the folder of real tables")
    parser.add_argument("--selections", type=int, default=200)
    parser.add_argument("--subset", type=int, help="the seed of one set of columns for each cell")
    parser.add_argument("--only", default="", help="a pattern for the tables' names")
    parser.add_argument("--probability", type=float, help="to stop at")
    parser.add_argument("--compare", action="store_true", help="judge tables of equal runs")
    parser.add_argument("--live", action="store_true", help="call select_best for each selection")
    parser.add_argument("--diagram", help="where to save the reliability diagram")
    jax.config.update("jax_enable_x64", True)
    main(parser.parse_args())
