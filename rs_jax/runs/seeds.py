"""A selection's seeds: one list that all the alternatives follow, and new ones off that list."""

import array
from typing import Any

import numpy as np

_SEEDS = 2**31 - 2  # from 1, which every common generator accepts
_MASK, _MULTIPLIERS = 2**31 - 1, (0x21F0AAAD, 0x735A2D97, 0x2C1B3C6D, 0x297A2D39)
_WIDE_MULTIPLIERS = 0x3C79AC492BA7B653, 0x1C69B3F74AC4AE35, 0x3C79AC492BA7B653
_STRIDE = 1_327_217_885


class Seeds:
    """New seeds are numbered forward by their trial, and the list's backward from the end.

    A number's seed is a hash that is one-to-one, so none comes twice. A selection that began
    before checkpoint format 3 is not `hashed`: its seeds go on in steps of a fixed stride.
    """

    def __init__(self, seed: int, hashed: bool = True):
        self._keys, self._hashed = np.random.SeedSequence(seed).generate_state(4).tolist(), hashed
        self._list = array.array("q")  # for the positions that some run has reached
        self._tried: set[tuple[int, int]] = set()  # (alternative, seed), off the list's own seeds
        self._tried_seeds: set[int] = set()
        self._borrowed: set[int] = set()  # positions whose seed on the list is not its own

    def _numbered(self, number: int) -> int:
        if not self._hashed:
            return 1 + (self._keys[0] + number * _STRIDE) % _SEEDS
        word = self._mixed(number % _SEEDS)
        while word >= _SEEDS:  # one out of range goes round again
            word = self._mixed(word)
        return 1 + word

    def _mixed(self, word: Any) -> Any:
        """Each step can be undone on 31 bits."""
        for key, multiplier in zip(self._keys, _MULTIPLIERS, strict=True):
            word = (word ^ key) * multiplier & _MASK
            word ^= word >> 15
        return word

    def _unlisted(self, end: int) -> np.ndarray:
        """The list's own seeds, from the first position that no run has reached up to `end`."""
        numbers = ~np.arange(len(self._list), end)
        seeds = 1 + self._mixed(numbers % _SEEDS)
        for place in np.flatnonzero((seeds > _SEEDS) | (not self._hashed)):
            seeds[place] = self._numbered(numbers.item(place))
        return seeds

    def _listed(self, positions: np.ndarray) -> np.ndarray:
        """`_at` for many. It lengthens the list, so runs must be about to reach them."""
        self._list.frombytes(self._unlisted(positions.max() + 1).tobytes())
        return np.frombuffer(self._list, np.int64)[positions]

    def first_unsettled(self, end: int) -> int:
        """The first position before `end` whose seed a warm start has used, or else `end`. The
        first run there settles which seed the others share, so it cannot be in a batch."""
        if self._tried and (is_used := np.isin(self._unlisted(end), [*self._tried_seeds])).any():
            return len(self._list) + int(is_used.argmax())
        return end

    def _at(self, position: int) -> int:
        return self._list[position] if position < len(self._list) else self._numbered(~position)

    def turns(self, alternatives: np.ndarray, positions: np.ndarray | int) -> np.ndarray:
        """Keys that shuffle the runs at one position, lest a drifting machine favour the first."""
        if not self._hashed:
            return alternatives
        word = (alternatives.astype(np.int64) << 32) + (positions + self._keys[0])
        for multiplier in _WIDE_MULTIPLIERS:
            word *= multiplier
            word ^= word >> 29 & 2**35 - 1
        return word

    def order(self, alternatives: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Sorts runs by their position and then their turn. The positions span less than 2^20."""
        turns = self.turns(alternatives, positions)
        turns = turns >> 22 if self._hashed else turns  # so that both fit one word
        return np.argsort(((positions - positions.min()) << 42) + turns)

    def note(self, alternative: int, position: int, seed: int | None) -> None:
        """Learn of a run. One that is first at its position puts its seed on the list, so that
        the others catch up on the seeds of a warm start."""
        listed = self._at(position)
        if position == len(self._list):
            self._list.append(listed if seed is None or seed < 0 else seed)
            if self._list[-1] != listed:
                self._borrowed.add(position)
        if seed is not None and (seed != listed or position in self._borrowed):
            self._tried.add((alternative, seed))
            self._tried_seeds.add(seed)

    def on_list(self, alternative: int, position: int, trial: int) -> int:
        """The seed that a run shares with the others' runs at its position."""
        return self.unless_tried(alternative, self._at(position), trial)

    def note_many(self, alternatives: np.ndarray, positions: np.ndarray, seeds: np.ndarray) -> None:
        is_odd = seeds != self._listed(positions)
        if self._borrowed:
            is_odd |= positions <= max(self._borrowed)
        for place in np.flatnonzero(is_odd).tolist():
            self.note(alternatives.item(place), positions.item(place), seeds.item(place))

    def many_on_list(self, alternatives: np.ndarray, positions: np.ndarray, trial: int) -> Any:
        """`on_list` for the runs from this trial on."""
        seeds = self._listed(positions)
        if self._tried:
            is_odd = np.isin(seeds, list(self._tried_seeds))
            for place in np.flatnonzero(is_odd).tolist():
                k, shared = alternatives.item(place), seeds.item(place)
                seeds[place] = self.unless_tried(k, shared, trial + place)
        return seeds

    def unless_tried(self, alternative: int, shared: int | None, trial: int) -> int:
        """`shared`, or else a new seed. One that has failed may fail again, and a negative one
        only stands for a row."""
        if shared is not None and shared >= 0 and (alternative, shared) not in self._tried:
            return shared
        while (alternative, seed := self._numbered(trial)) in self._tried:  # in a warm start
            trial += 1
        return seed


def instance_order(seed: int, count: int) -> np.ndarray:
    """The order in which every alternative meets a finite list.

    It sorts hashed words, as NumPy does not promise that its shuffles stay the same.
    """
    words = np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(count, np.uint64)
    return np.argsort(words, kind="stable")
