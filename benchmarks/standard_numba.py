"""The standard methods, and one policy of a user's, as Numba loops on `random_instances`.

Each method gets a loop of its own. A score is kept until something that it reads has changed.
"""

import math

import numpy as np
from numba import njit
from textbook_numba import FAST

inlined = njit(inline="always", **FAST)
MEAN, VARIANCE, COUNT, SCORE = range(4)


@inlined
def stale(size, observed, leader, last_leader):
    """The alternatives whose distance from the leader has changed."""
    is_local = observed != leader and leader == last_leader
    return range(observed, observed + 1) if is_local else range(size)


@inlined
def equal(table, step, leader, changed, rng):
    return step % table.shape[1]


@inlined
def ucb_e(table, step, leader, changed, rng):
    mean, variance, count, score = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    squares, dof = 0.0, 0.0
    for k in range(len(mean)):
        squares, dof = squares + variance[k] * (count[k] - 1), dof + count[k] - 1
    for k in range(len(mean)):
        score[k] = mean[k] + math.sqrt(4 * squares / dof / count[k])
    return score.argmax()


@inlined
def own(table, step, leader, changed, rng):
    mean, variance, count, score = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    weight = 2 * math.log(count.sum())
    for k in range(len(mean)):
        score[k] = mean[k] + math.sqrt(weight * variance[k] / count[k])
    return score.argmax()


@inlined
def ocba(table, step, leader, changed, rng):
    mean, variance, count, score = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    top, balance = mean[leader], 0.0
    for k in range(len(mean)):
        closeness = 1 / (top - mean[k]) ** 2 if k != leader else 0.0
        score[k] = variance[k] * closeness
        balance += score[k] * closeness
    score[leader] = math.sqrt(variance[leader] * balance)
    scale = (count.sum() + 1) / score.sum()
    for k in range(len(mean)):
        score[k] = scale * score[k] - count[k]
    return score.argmax()


@inlined
def aoap(table, step, leader, changed, rng):
    mean, variance, count, score = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    top, leaders = mean[leader], variance[leader] / count[leader]
    for k in changed:
        score[k] = (top - mean[k]) ** 2 / (variance[k] / count[k] + leaders)
    score[leader] = np.inf
    rival, narrower = score.argmin(), variance[leader] / (count[leader] + 1)
    by_rival = (top - mean[rival]) ** 2 / (variance[rival] / (count[rival] + 1) + leaders)
    for k in range(len(mean)):
        by_rival = min(by_rival, score[k] if k != rival else np.inf)
    for k in range(len(mean)):
        if k != leader and (top - mean[k]) ** 2 <= by_rival * (variance[k] / count[k] + narrower):
            return rival
    return leader


@inlined
def ll(table, step, leader, changed, rng):
    mean, variance, count, eta = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    leaders = variance[leader] / count[leader]
    for k in changed:
        its = variance[k] / count[k]
        both = its + leaders
        dof = both**2 / (its**2 / (count[k] - 1) + leaders**2 / (count[leader] - 1))
        spread = math.log1p((mean[leader] - mean[k]) ** 2 / (both * dof))
        exponent = math.lgamma(dof / 2 + 0.5) - math.lgamma(dof / 2) + (1 - dof) / 2 * spread
        eta[k] = math.exp(exponent) * math.sqrt(dof / both) / (dof - 1)
    eta[leader] = 0.0
    chosen, need = leader, variance[leader] * eta.sum() / count[leader] ** 2
    for k in range(len(mean)):
        if variance[k] * eta[k] > need * count[k] ** 2:
            chosen, need = k, variance[k] * eta[k] / count[k] ** 2
    return chosen


@inlined
def log_student_loss(z, dof):
    """log E(T - z)+, with the tail from a hypergeometric series."""
    share = dof / (dof + z * z)
    log_density = math.lgamma(dof / 2 + 0.5) - math.lgamma(dof / 2) - math.log(math.pi * dof) / 2
    log_density += (dof + 1) / 2 * math.log(share)
    is_near = z < 3
    x, low = (1 - share, 1.5) if is_near else (share, dof / 2 + 1)
    term, total, n = 1.0, 1.0, 0
    while term > 1e-11 * total:
        term *= x * (dof / 2 + 0.5 + n) / (low + n)
        total, n = total + term, n + 1
    tail = math.exp(-log_density) / 2 - z * total if is_near else z * total / dof
    return log_density + math.log((dof + z * z) / (dof - 1) - z * tail)


@inlined
def independent_kg(table, step, leader, changed, rng):
    mean, variance, count, score = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    second = -np.inf
    for k in range(len(mean)):
        second = max(second, mean[k] if k != leader else -np.inf)
    for k in changed:
        move = math.sqrt(variance[k] / (count[k] ** 2 + count[k]))
        score[k] = math.log(move) + log_student_loss((mean[leader] - mean[k]) / move, count[k] - 1)
    k, move = leader, math.sqrt(variance[leader] / (count[leader] ** 2 + count[leader]))
    score[k] = math.log(move) + log_student_loss((mean[k] - second) / move, count[k] - 1)
    return score.argmax()


@inlined
def normal_loss(gap, variance):
    z = gap / math.sqrt(2 * variance)
    return math.sqrt(variance / (2 * math.pi)) * math.exp(-z * z) - gap * math.erfc(z) / 2


@inlined
def top_two_ei(table, step, leader, changed, rng):
    mean, variance, count, score = table[MEAN], table[VARIANCE], table[COUNT], table[SCORE]
    for k in changed:
        score[k] = normal_loss(mean[leader] - mean[k], variance[k] / count[k])
    first = chosen = score.argmax()
    if rng.random() < 0.5:
        most, firsts = -np.inf, variance[first] / count[first]
        for k in range(len(mean)):
            gain = normal_loss(mean[first] - mean[k], variance[k] / count[k] + firsts)
            if gain > most and k != first:
                chosen, most = k, gain
    return chosen


def in_steps(policy):
    @njit(**FAST)
    def pick(truth, pilot, steps, rng):
        size = len(truth)
        table = np.zeros((4, size))
        mean, variance, count = table[MEAN], table[VARIANCE], table[COUNT]
        for k in range(size):
            total, squares = 0.0, 0.0
            for _ in range(pilot):
                noise = rng.standard_normal()
                total, squares = total + noise, squares + noise * noise
            mean[k], count[k] = truth[k] + total / pilot, pilot
            variance[k] = (squares - total**2 / pilot) / (pilot - 1)
        k, leader, last_leader = 0, mean.argmax(), -1
        for step in range(steps):
            k = policy(table, step, leader, stale(size, k, leader, last_leader), rng)
            surprise, last_leader = truth[k] + rng.standard_normal() - mean[k], leader
            variance[k] += surprise**2 / (count[k] + 1) - variance[k] / count[k]
            count[k] += 1
            mean[k] += surprise / count[k]
            if k == leader:
                leader = mean.argmax() if surprise < 0 else k
            elif mean[k] > mean[leader]:
                leader = k
        return leader

    return pick


@inlined
def draw_more(truth, totals, survivors, draws, rng):
    for place in range(survivors):
        for _ in range(draws):
            totals[place] += truth[place] + rng.standard_normal()


@njit(**FAST)
def halving(truth, pilot, steps, rng):
    who, totals, so_far = np.arange(len(truth)), np.zeros(len(truth)), pilot
    draw_more(truth, totals, len(who), pilot, rng)
    for rounds_left in range(math.ceil(math.log2(len(who))), 0, -1):
        draws = max((steps // len(who) + so_far) // rounds_left - so_far, 0)
        draw_more(truth[who], totals, len(who), draws, rng)
        steps, so_far = steps - draws * len(who), 0
        better = np.argsort(totals)[len(who) // 2 :]
        who, totals = who[better], totals[better]
    return who[0]


@njit(**FAST)
def successive_rejects(truth, pilot, steps, rng):
    truth, who, totals, draws = truth.copy(), np.arange(len(truth)), np.zeros(len(truth)), pilot
    draw_more(truth, totals, len(who), pilot, rng)
    harmonic = (1 / (who + 1)).sum() - 0.5
    for survivors in range(len(who), 1, -1):
        target = int((steps / survivors + draws) / harmonic + 1e-6)
        more = min(max(target - draws, 0), steps // survivors)
        draw_more(truth, totals, survivors, more, rng)
        steps, draws, harmonic = steps - more * survivors, draws + more, harmonic - 1 / survivors
        worst, last = totals[:survivors].argmin(), survivors - 1
        truth[worst], totals[worst], who[worst] = truth[last], totals[last], who[last]
    return who[0]


_POLICIES = equal, ucb_e, ocba, aoap, ll, independent_kg, top_two_ei, own
_PICKS = {each.__name__: in_steps(each) for each in _POLICIES}
_PICKS |= {each.__name__: each for each in (halving, successive_rejects)}
NAMES = tuple(_PICKS)


@njit(**FAST)
def _costs(pick, size, pilot, steps, replications, rng):
    found = np.empty(replications)
    for replication in range(replications):
        truth = rng.normal(0, 0.5, size)
        found[replication] = truth.max() - truth[pick(truth, pilot, steps, rng)]
    return found


def costs(method, size, pilot, steps, replications, rng):
    """The final opportunity costs of the method at this place in `NAMES`."""
    return _costs(_PICKS[NAMES[method]], size, pilot, steps, replications, rng)
