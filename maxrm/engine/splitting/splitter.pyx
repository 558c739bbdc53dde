"""A splitter enumerates the candidate splits of a node, and carries one out."""

from libc.math cimport isnan
from libc.stdint cimport uint16_t
from libc.string cimport memcpy, memset

from ..common.kernels cimport (
    mrm_block, mrm_codes, mrm_codes_agree, mrm_codes_divide, mrm_decode, mrm_gap, mrm_gini_prepare,
    mrm_moments, mrm_scan_prepare, mrm_sides_entries, mrm_sides_mark,
    mrm_sides_move, mrm_sides_pay, mrm_sweep_value, mrm_threshold_between
)
from .nodes cimport column_bit


cdef extern from "splitting/few_rows.h" nogil:
    enum: MRM_FEW_ROWS
    void mrm_few_divide(mrm_row* rows, int64_t n, int64_t cut, uint32_t goes_left)


# A feature counts as having long runs of tied values if it has about this many values, or fewer.
cdef int64_t FEW_VALUES = 32


cdef inline int64_t count_missing(const mrm_sweep* sweep) noexcept nogil:
    cdef int64_t low = 0, high = sweep.n_rows, middle
    if not isnan(mrm_sweep_value(sweep, high - 1)):
        return 0
    while low < high:  # rows before `low` have a value, and those from `high` on have none
        middle = (low + high) // 2
        if isnan(mrm_sweep_value(sweep, middle)):
            high = middle
        else:
            low = middle + 1
    return sweep.n_rows - low


cdef class Splitter:
    """The source of a node's candidate splits, as sweeps: one a feature, and two if it has NaN.

    With `counts`, the coded features have no order and no sweeps, and the search counts them.
    """

    def __init__(self, Sample sample, StopCheck stop_check, min_samples_leaf, max_features, counts):
        self.sample, self.stop_check, self.arena = sample, stop_check, Arena()
        self.min_samples_leaf, self.max_features = min_samples_leaf, max_features
        cdef int64_t by_feature = sample.n_features * sizeof(int32_t)
        self.arena.reserve(&self.priority, by_feature)
        self.arena.reserve(&self.deck, by_feature)
        self.arena.reserve(&self.swaps, by_feature)
        self.arena.reserve(&self.drawn, by_feature)
        self.arena.reserve(&self.counted, by_feature)
        self.arena.reserve(&self.coded_as, by_feature)
        self.arena.reserve(&self.column_of, by_feature)
        self.arena.reserve(&self.new_id, (sample.n_rows + sample.n_envs) * sizeof(uint32_t))
        self.arena.reserve(&self.spare, (sample.n_rows + 1) * sizeof(uint32_t))
        self.arena.reserve(&self.sides, mrm_sides_entries(sample.n_rows) * sizeof(uint32_t))
        self.arena.reserve(&self.classes.place, sample.n_classes * sizeof(int32_t))
        self.arena.reserve(&self.classes.share, sample.n_classes * sizeof(double))
        self.arena.reserve(&self.classes.left, sample.n_classes * sizeof(double))
        memset(self.classes.place, -1, sample.n_classes * sizeof(int32_t))
        memset(self.coded_as, -1, by_feature)
        memset(self.column_of, -1, by_feature)
        cdef int32_t column
        for column in range(sample.codes.n_columns):
            self.coded_as[sample.coded_feature[column]] = column
        self.n_sorted = sample.n_features
        if counts:
            memcpy(self.column_of, self.coded_as, by_feature)
            self.n_sorted -= sample.codes.n_columns
            self.few_rows = MRM_FEW_ROWS if sample.n_classes <= 2 else 0

    cdef int load(self, bint by_env, uint64_t* random) except -1 nogil:
        """Start a tree on the sample's draw, or with `by_env` one tree an environment."""
        cdef int32_t i, j, column
        for i in range(self.sample.n_features):
            j = mrm_random_below(random, i + 1)
            self.deck[i] = i
            self.deck[i], self.deck[j] = self.deck[j], self.deck[i]
        self.n_drawn = self.n_counted = 0
        for i in range(self.sample.n_features):
            self.priority[self.deck[i]] = i
            column = self.column_of[self.deck[i]]
            self.drawn[self.n_drawn], self.counted[self.n_counted] = self.deck[i], column
            self.n_drawn += column < 0
            self.n_counted += column >= 0
        self.arena.reserve(&self.workspace, self.sample.n_drawn * sizeof(mrm_row))
        self.sample.lay_out(by_env, self.new_id)
        return self.load_orders(by_env)

    cdef void weigh(self, const Node* node, const double* env_factor) noexcept nogil:
        # The moments take 16 of the workspace's 24 bytes a row, and the scan's scratch the rest.
        cdef const mrm_row* rows = self.sample.rows + node.start
        self.scan.moments = <mrm_moments*>self.workspace
        self.scan.blocks = <mrm_block*>(self.scan.moments + node.n_rows)
        if self.sample.n_classes > 2:
            mrm_gini_prepare(&self.scan, &self.classes, rows, node.n_rows, env_factor)
        else:
            mrm_scan_prepare(&self.scan, rows, node.n_rows, env_factor)

    cdef void add_to_draw(self, const Node* node, int32_t feature) noexcept nogil:
        """Add the feature, unless it is known to be constant in the node."""
        cdef int32_t column = self.column_of[feature]
        if column >= 0:
            self.counted[self.n_counted] = column
            self.n_counted += node.constant & column_bit(column) == 0
        elif not self.is_constant(node, feature):
            self.drawn[self.n_drawn] = feature
            self.n_drawn += 1

    cdef bint draw_varies(self, const Node* node) noexcept nogil:
        """Whether any feature of the draw varies. Those that it finds constant leave the draw."""
        cdef const mrm_row* rows = self.sample.rows + node.start
        while self.n_drawn == 0 and self.n_counted and mrm_codes_agree(
            &self.sample.codes, self.counted[self.n_counted - 1], rows, node.n_rows
        ):
            self.n_counted -= 1
        return self.n_drawn + self.n_counted > 0

    cdef void rewind(self, const Node* node) noexcept nogil:
        """Begin to enumerate the node's sweeps. It draws the same features every time."""
        cdef int32_t n_features = self.sample.n_features, n = 0
        cdef uint64_t random = node.seed
        self.next_drawn, self.missing_next = 0, False
        if self.max_features == n_features:
            return
        # As in scikit-learn, the draw goes on past max_features until a feature varies.
        self.n_drawn = self.n_counted = 0
        while n < self.max_features or (n < n_features and not Splitter.draw_varies(self, node)):
            Splitter.add_to_draw(self, node, self.take_card(n, &random))
            n += 1
        self.return_cards(n)

    cdef int next_sweep(self, const Node* node, mrm_sweep* sweep) except -1 nogil:
        """Returns 0 when there are no more."""
        cdef bint has_cuts = False, missing_left
        while not has_cuts and self.next_drawn < self.n_drawn:
            self.stop_check.tick(node.n_rows)
            missing_left = self.missing_next
            has_cuts = self.make_sweep(node, self.drawn[self.next_drawn], missing_left, sweep)
            self.missing_next = self.n_missing > 0 and not missing_left
            self.next_drawn += not self.missing_next
        return has_cuts

    cdef bint make_sweep(
        self, const Node* node, int32_t feature, bint missing_left, mrm_sweep* sweep
    ) noexcept nogil:
        """Returns whether it may hold a cut. It is valid until the next is made."""
        cdef int64_t n = node.n_rows, n_missing = 0
        cdef int64_t longest_tie = self.sample.longest_tie[feature]
        sweep.order = self.sorted_rows(node, feature)
        sweep.n_rows = n
        sweep.rows = self.sample.rows + node.start
        sweep.column = self.sample.X + feature * self.sample.column_stride
        sweep.stride = self.sample.row_stride
        sweep.has_ties = longest_tie > 1
        sweep.has_long_ties = longest_tie > 1 + self.sample.n_rows // FEW_VALUES
        sweep.feature, sweep.missing_left = feature, missing_left
        if self.sample.n_missing[feature]:
            n_missing = count_missing(sweep)
        self.n_missing = n_missing
        sweep.first_cut, sweep.last_cut = self.min_samples_leaf, n - self.min_samples_leaf
        if missing_left:
            memcpy(self.spare, sweep.order + n - n_missing, n_missing * sizeof(uint32_t))
            memcpy(self.spare + n_missing, sweep.order, (n - n_missing) * sizeof(uint32_t))
            sweep.order = self.spare
            # The cut between missing and present belongs to the other sweep.
            sweep.first_cut = max(sweep.first_cut, n_missing + 1)
        else:
            sweep.last_cut = min(sweep.last_cut, n - n_missing)
        if sweep.first_cut > sweep.last_cut:
            return False
        return (
            sweep.last_cut - sweep.first_cut + 2 > longest_tie
            or mrm_sweep_value(sweep, sweep.first_cut - 1) != mrm_sweep_value(sweep, sweep.last_cut)
        )

    cdef int partition(self, Node* node, bint keep_orders) except -1 nogil:
        """Carry out `node.split`. Without `keep_orders`, the children can only be leaves.

        The rows themselves move, so that whatever a small node touches is compact in the cache.
        """
        cdef mrm_row* rows = self.sample.rows + node.start
        if node.n_rows <= self.few_rows:
            mrm_few_divide(rows, node.n_rows, node.split.cut, node.goes_left)
            return 0
        keep_orders &= max(node.split.cut, node.n_rows - node.split.cut) > self.few_rows
        cdef bint is_coded = self.coded_as[node.split.feature] >= 0
        self.has_sides = mrm_sides_pay(node.n_rows) and not is_coded
        self.is_in_order = not (is_coded or self.has_sides or node.split.missing_left)
        if is_coded:
            return self.partition_coded(node, keep_orders and self.n_sorted)
        cdef mrm_sweep sweep
        cdef mrm_row* moved = self.workspace
        cdef uint32_t* new_id = self.new_id
        cdef uint32_t i, old_id
        self.make_sweep(node, node.split.feature, node.split.missing_left, &sweep)
        node.saw_missing = self.n_missing > 0
        node.threshold = mrm_threshold_between(
            mrm_sweep_value(&sweep, node.split.cut - 1), mrm_sweep_value(&sweep, node.split.cut)
        )
        if self.has_sides:
            mrm_sides_mark(self.sides, sweep.order, node.n_rows, node.split.cut)
            mrm_sides_move(self.sides, rows, node.n_rows, node.split.cut, new_id, moved)
        else:
            for i in range(<uint32_t>node.n_rows):
                old_id = sweep.order[i]
                moved[i] = rows[old_id]
                new_id[old_id] = i
            memcpy(rows, moved, node.n_rows * sizeof(mrm_row))
        return self.partition_orders(node) if keep_orders else 0

    cdef void find_gap(self, Node* node) noexcept nogil:
        """Set the gap of a split of a coded feature that was sorted, and not counted."""
        cdef mrm_sweep sweep
        cdef const uint16_t* codes = self.sample.codes.table + self.coded_as[node.split.feature]
        cdef int64_t stride = self.sample.codes.n_columns
        self.make_sweep(node, node.split.feature, node.split.missing_left, &sweep)
        node.split.gap.lower = codes[sweep.rows[sweep.order[node.split.cut - 1]].index * stride]
        node.split.gap.upper = codes[sweep.rows[sweep.order[node.split.cut]].index * stride]
        node.split.gap.saw_missing = self.n_missing > 0

    cdef int partition_coded(self, Node* node, bint keep_orders) except -1 nogil:
        """The rows move alike whether or not the search counts, so their sums round alike."""
        cdef const mrm_codes* codes = &self.sample.codes
        cdef int32_t column = self.coded_as[node.split.feature]
        if self.column_of[node.split.feature] < 0:
            self.find_gap(node)
        cdef mrm_gap gap = node.split.gap
        self.stop_check.tick(node.n_rows)
        node.saw_missing = gap.saw_missing
        node.threshold = mrm_threshold_between(
            mrm_decode(codes, column, gap.lower), mrm_decode(codes, column, gap.upper)
        )
        mrm_codes_divide(
            codes, column, gap.lower, node.split.missing_left, self.sample.rows + node.start,
            node.n_rows, node.split.cut, self.new_id if keep_orders else NULL, self.spare,
        )
        return self.partition_orders(node) if keep_orders else 0

    cdef int load_orders(self, bint by_env) except -1 nogil:
        """`new_id` holds the place of each row of X in the sample."""
        return 0

    cdef const uint32_t* sorted_rows(self, const Node* node, int32_t feature) noexcept nogil:
        """The ids of the node's rows by rising value, missing values last."""
        return NULL

    cdef bint is_constant(self, const Node* node, int32_t feature) noexcept nogil:
        return True

    cdef int partition_orders(self, const Node* node) except -1 nogil:
        """The rows have moved as `new_id` says."""
        return 0
