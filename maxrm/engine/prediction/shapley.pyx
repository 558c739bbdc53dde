"""Exact Shapley values of sums of trees, in double precision and without the GIL.

A sum of trees is a sum over its leaves, and a leaf is a game among the distinct features on its
path. What these features get depends on a row only through its *pattern*, which has a bit for each
of them, set if the row fails a split on that feature. Many rows share a pattern, so its shares are
worked out once. That makes this many times as fast as shap's tree explainer, which also loses
digits on long paths, and rounds to float32 when it has background rows.
"""

cimport cython
from libc.math cimport ceil, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from ..common.support cimport StopCheck

import numpy as np
from scipy.special import beta, roots_legendre

cdef enum:
    WORD = 64
    # Patterns of one word are remembered in a table. One that finds its slot taken replaces the
    # other, which only costs time.
    TABLE_BITS = 12
    TABLE_SIZE = 1 << TABLE_BITS


cdef inline uint64_t slot_of(uint64_t pattern, int64_t n_players) noexcept nogil:
    """A short pattern is its own slot, and a long one is hashed by Fibonacci's method."""
    if n_players <= TABLE_BITS:
        return pattern
    return pattern * 0x9E3779B97F4A7C15ULL >> (WORD - TABLE_BITS)


cdef struct Step:  # from a node to one of its children
    int64_t child
    int64_t player       # the place of the split's feature among those on the path
    bint is_first        # no earlier split on the path has this feature
    int64_t old_layer    # what the step replaced in `Path.layer`
    double old_fraction  # and in `Path.fraction`


@cython.final
cdef class Path:
    """The way from a root to a node, with each row's pattern on it."""

    cdef const int64_t[::1] left, feature
    cdef const double[::1] threshold, weight
    cdef const uint8_t[::1] missing_left
    cdef const double[:, ::1] columns
    cdef int64_t depth, n_players
    cdef uint8_t[::1] memory
    cdef Step* steps
    cdef int64_t[::1] player_of, feature_of
    cdef double[::1] fraction  # by player: the part of the training weight that passes its splits
    # A step writes one word of every row's pattern to a new layer, so it is undone by an index.
    cdef uint64_t[:, ::1] layers
    cdef int64_t[::1] layer  # by word

    def __init__(self, left, nodes, int64_t most_depth, const double[:, ::1] columns):
        self.left, self.feature = left.astype(np.int64), nodes["feature"].astype(np.int64)
        self.threshold, self.weight = nodes["threshold"], nodes["weight"]
        self.missing_left, self.columns = nodes["missing_left"], columns
        most_players = min(most_depth, columns.shape[0]) + 1
        self.memory = np.empty((most_depth + 1) * sizeof(Step), np.uint8)
        self.steps = <Step*>&self.memory[0]
        self.player_of = np.full(columns.shape[0], -1, np.int64)
        self.feature_of, self.fraction = np.empty(most_players, np.int64), np.ones(most_players)
        self.layers = np.zeros((most_depth + 1, columns.shape[1]), np.uint64)
        self.layer = np.zeros(most_players // WORD + 1, np.int64)

    cdef int64_t first_leaf(self, int64_t node) noexcept nogil:
        """Go down to the leftmost leaf under this node, at which the path ends so far."""
        while self.left[node] >= 0:
            node = self.descend(node, False)
        return node

    cdef int64_t next_leaf(self, int64_t root) noexcept nogil:
        """Go on to the next leaf, or back to the root after the last, and then return -1."""
        cdef int64_t child, parent
        while self.depth:
            child = self.ascend()
            parent = self.steps[self.depth - 1].child if self.depth else root
            if child == self.left[parent]:
                return self.first_leaf(self.descend(parent, True))
        return -1

    cdef int64_t descend(self, int64_t node, bint to_right) noexcept nogil:
        cdef int64_t feature = self.feature[node], left = self.left[node], row
        cdef Step* step = &self.steps[self.depth]
        step.child, step.is_first = left + to_right, self.player_of[feature] < 0
        if step.is_first:
            self.player_of[feature], self.feature_of[self.n_players] = self.n_players, feature
            self.n_players += 1
        step.player = self.player_of[feature]
        step.old_layer = self.layer[step.player // WORD]
        step.old_fraction = self.fraction[step.player]
        self.depth += 1
        self.layer[step.player // WORD] = self.depth
        self.fraction[step.player] *= (
            self.weight[step.child] / (self.weight[left] + self.weight[left + 1])
        )

        cdef const double* x = &self.columns[feature, 0]
        cdef const uint64_t* old = &self.layers[step.old_layer, 0]
        cdef uint64_t* new = &self.layers[self.depth, 0]
        cdef uint64_t flip = to_right, shift = step.player % WORD
        cdef double threshold = self.threshold[node]
        if self.missing_left[node]:  # a comparison with NaN is false
            for row in range(self.columns.shape[1]):
                new[row] = old[row] | (<uint64_t>(x[row] > threshold) ^ flip) << shift
        else:
            for row in range(self.columns.shape[1]):
                new[row] = old[row] | (<uint64_t>(x[row] <= threshold) ^ flip ^ 1) << shift
        return step.child

    cdef int64_t ascend(self) noexcept nogil:
        self.depth -= 1
        cdef Step* step = &self.steps[self.depth]
        self.layer[step.player // WORD] = step.old_layer
        self.fraction[step.player] = step.old_fraction
        if step.is_first:
            self.n_players -= 1
            self.player_of[self.feature_of[self.n_players]] = -1
        return step.child

    cdef inline uint64_t word(self, int64_t row, int64_t place) noexcept nogil:
        return self.layers[self.layer[place], row]

    cdef inline bint fails(self, int64_t row, int64_t player) noexcept nogil:
        return self.word(row, <uint64_t>player // WORD) >> (<uint64_t>player % WORD) & 1


cdef class Game:
    """How the chance of reaching a leaf is shared among the features on its path."""

    cdef Path path

    cdef double begin_leaf(self) noexcept nogil:
        """Prepare for the leaf at the path's end. Returns its chance if no feature is known."""
        return 0

    cdef bint share(self, int64_t row, double* shares) noexcept nogil:
        """Write each player's Shapley value. Returns false if all are certain to be 0."""
        return False


cdef inline int64_t count_points(int64_t n_players) noexcept nogil:
    """Half as many points are exact. The error with 3 sqrt(n) is about exp(-36), like rounding."""
    return min((n_players + 1) // 2, <int64_t>ceil(3 * sqrt(<double>n_players)))


@cython.final
cdef class TrainingGame(Game):
    """An unknown feature goes down both sides of a split, in the training rows' proportions.

    If each feature is known with probability t, the leaf's chance is a product with a factor for
    each. A Shapley value is the integral over t of what knowing that feature adds, which is a
    polynomial, so Gauss-Legendre quadrature gives it. No step subtracts large numbers.
    """

    cdef double[:, ::1] points, weights  # a row for each number of points
    cdef double[:, :, ::1] factor  # by whether the row fails the player's splits, player and point
    cdef double[:, ::1] gain  # what knowing a feature that passes adds, relative to its factor
    cdef double[::1] product
    cdef int64_t n_points

    def __init__(self, Path path):
        self.path = path
        most_players = path.fraction.shape[0]
        most = count_points(most_players)
        points, weights = np.zeros((2, most + 1, most))
        for n in range(1, most + 1):
            points[n, :n], weights[n, :n] = roots_legendre(n)
        self.points, self.weights = (points + 1) / 2, weights / 2
        self.factor, self.gain = np.empty((2, most_players, most)), np.empty((most_players, most))
        self.product = np.empty(most)

    cdef double begin_leaf(self) noexcept nogil:
        cdef double chance = 1, fraction, t
        cdef int64_t player, q
        self.n_points = count_points(self.path.n_players)
        for player in range(self.path.n_players):
            fraction = self.path.fraction[player]
            chance *= fraction
            for q in range(self.n_points):
                t = self.points[self.n_points, q]
                self.factor[1, player, q] = fraction * (1 - t)
                self.factor[0, player, q] = fraction * (1 - t) + t
                self.gain[player, q] = (1 - fraction) / self.factor[0, player, q]
        return chance

    cdef bint share(self, int64_t row, double* shares) noexcept nogil:
        cdef int64_t n_points = self.n_points, player, q
        cdef double* product = &self.product[0]
        cdef const double* factor
        cdef double loss = 0, gain
        for q in range(n_points):
            product[q] = self.weights[n_points, q]
        for player in range(self.path.n_players):
            factor = &self.factor[self.path.fails(row, player), player, 0]
            for q in range(n_points):
                product[q] *= factor[q]
        for q in range(n_points):
            loss -= product[q] / (1 - self.points[n_points, q])
        for player in range(self.path.n_players):
            gain, factor = 0, &self.gain[player, 0]
            for q in range(n_points):
                gain += product[q] * factor[q]
            shares[player] = loss if self.path.fails(row, player) else gain
        return True


@cython.final
cdef class BackgroundGame(Game):
    """An unknown feature takes its value from a background row, and those rows are averaged.

    A mix of two rows reaches the leaf if no feature fails in both. The features that fail in the
    background row must then all be known, and those that fail in the explained row unknown.
    """

    cdef int64_t first  # the background rows follow the explained ones
    # The background's distinct patterns: a row that has it, its first word, its number of set bits,
    # and its part of the rows.
    cdef int64_t n_patterns
    cdef int64_t[::1] row, n_failed
    cdef uint64_t[::1] first_word
    cdef double[::1] part
    cdef int64_t[::1] place_of  # by slot
    cdef double[:, ::1] chance  # that a given feature comes after all of a, and before all of b

    def __init__(self, Path path, int64_t first):
        self.path, self.first = path, first
        n_rows, most = path.columns.shape[1] - first, path.fraction.shape[0]
        self.row, self.n_failed = np.empty((2, n_rows), np.int64)
        self.first_word, self.part = np.empty(n_rows, np.uint64), np.empty(n_rows)
        self.place_of = np.zeros(TABLE_SIZE, np.int64)
        counts = np.arange(most + 1)
        self.chance = beta(counts[:, None] + 1, counts + 1)

    cdef double begin_leaf(self) noexcept nogil:
        cdef int64_t n_players = self.path.n_players, row, place
        cdef double part = 1.0 / self.row.shape[0], chance = 0
        cdef uint64_t word
        self.n_patterns = 0
        for row in range(self.first, self.path.columns.shape[1]):
            word = self.path.word(row, 0)
            if n_players <= WORD:
                place = self.place_of[slot_of(word, n_players)]  # it may be another leaf's
                if place < self.n_patterns and self.first_word[place] == word:
                    self.part[place] += part
                    continue
                self.place_of[slot_of(word, n_players)] = self.n_patterns
            place = self.n_patterns
            self.n_patterns += 1
            self.row[place], self.first_word[place], self.part[place] = row, word, part
            self.n_failed[place] = self.count_failed(row)
        for place in range(self.n_patterns):
            chance += self.part[place] if self.n_failed[place] == 0 else 0
        return chance

    cdef bint share(self, int64_t row, double* shares) noexcept nogil:
        cdef int64_t n_players = self.path.n_players, n_unknown = -1, n_known, place, player
        cdef uint64_t word = self.path.word(row, 0)
        cdef double loss = 0, gain
        for place in range(self.n_patterns):
            if word & self.first_word[place] or self.both_fail_later(row, self.row[place]):
                continue
            if n_unknown < 0:
                n_unknown = self.count_failed(row)
                for player in range(n_players):
                    shares[player] = 0
            n_known = self.n_failed[place]
            if n_unknown:
                loss -= self.part[place] * self.chance[n_known, n_unknown - 1]
            if n_known:
                gain = self.part[place] * self.chance[n_known - 1, n_unknown]
                for player in range(n_players):
                    shares[player] += gain * self.path.fails(self.row[place], player)
        if n_unknown < 0:
            return False
        for player in range(n_players):
            shares[player] += loss * self.path.fails(row, player)
        return True

    cdef inline int64_t count_failed(self, int64_t row) noexcept nogil:
        cdef int64_t count = 0, player
        for player in range(self.path.n_players):
            count += self.path.fails(row, player)
        return count

    cdef inline bint both_fail_later(self, int64_t row, int64_t other) noexcept nogil:
        """Whether their patterns have a bit in common after the first word."""
        cdef int64_t place
        for place in range(1, (self.path.n_players + WORD - 1) // WORD):
            if self.path.word(row, place) & self.path.word(other, place):
                return True
        return False


cdef inline void add_to_one_output(
    Path path, const double* shares, double value, int64_t n_outputs, double* target
) noexcept nogil:
    cdef int64_t player
    for player in range(path.n_players):
        target[path.feature_of[player] * n_outputs] += shares[player] * value


cdef inline void add_to_all_outputs(
    Path path, const double* shares, const double* values, int64_t n_outputs, double* target
) noexcept nogil:
    """The outputs lie side by side, so the compiler can use vector instructions."""
    cdef int64_t player, output
    cdef double* own
    cdef double share
    for player in range(path.n_players):
        own, share = target + path.feature_of[player] * n_outputs, shares[player]
        for output in range(n_outputs):
            own[output] += share * values[output]


def add_shapley_values(
    const int64_t[::1] roots, left, nodes, values, int64_t most_depth,
    const double[:, ::1] columns, double[:, :, ::1] out, stop=None,
):
    """Add the Shapley values to `out`, by row, feature and output, and return the base values.

    `columns` has a row for each feature. It holds the rows of `out`, and after them any background
    rows. `left` has each node's left child or -1, and `values` is a CSR array by node and output,
    with sorted indices. The trees are not checked: they must be sound, and no deeper than
    `most_depth`.
    """
    cdef int64_t n_rows = out.shape[0], n_outputs = out.shape[2]
    cdef Path path = Path(left, nodes, most_depth, columns)
    cdef Game game = (
        BackgroundGame(path, n_rows) if columns.shape[1] > n_rows else TrainingGame(path)
    )
    cdef const int64_t[::1] first_value = values.indptr.astype(np.int64)
    cdef const int32_t[::1] output = values.indices.astype(np.int32)
    cdef const double[::1] value = values.data
    cdef double[::1] base = np.zeros(n_outputs), untabled = np.empty(path.fraction.shape[0])
    cdef double[::1] table = np.empty(TABLE_SIZE * min(untabled.shape[0], <int64_t>WORD))
    cdef uint64_t[::1] tabled_pattern = np.empty(TABLE_SIZE, np.uint64)
    cdef int64_t[::1] tabled_leaf = np.full(TABLE_SIZE, -1, np.int64)
    cdef uint8_t[::1] has_shares = np.empty(TABLE_SIZE, np.uint8)
    cdef StopCheck stop_check = StopCheck(stop)
    cdef int64_t tree, leaf, row, n_players, first, end, i
    cdef uint64_t pattern, slot
    cdef double* shares
    cdef double* target
    cdef double chance
    with nogil:
        for tree in range(roots.shape[0]):
            leaf = path.first_leaf(roots[tree])
            while leaf >= 0:
                first, end, n_players = first_value[leaf], first_value[leaf + 1], path.n_players
                chance = game.begin_leaf()
                for i in range(first, end):
                    base[output[i]] += chance * value[i]
                for row in range(n_rows if first < end else 0):
                    if n_players > WORD:
                        shares = &untabled[0]
                        if not game.share(row, shares):
                            continue
                    else:
                        pattern = path.word(row, 0)
                        slot = slot_of(pattern, n_players)
                        shares = &table[slot * n_players]
                        if tabled_leaf[slot] != leaf or tabled_pattern[slot] != pattern:
                            tabled_leaf[slot], tabled_pattern[slot] = leaf, pattern
                            has_shares[slot] = game.share(row, shares)
                        if not has_shares[slot]:
                            continue
                    target = &out[row, 0, 0]
                    if 1 < n_outputs == end - first:
                        add_to_all_outputs(path, shares, &value[first], n_outputs, target)
                        continue
                    for i in range(first, end):
                        add_to_one_output(path, shares, value[i], n_outputs, target + output[i])
                stop_check.tick(columns.shape[1] * (n_players + 1) * (end - first + 1))
                leaf = path.next_leaf(roots[tree])
    return base.base
