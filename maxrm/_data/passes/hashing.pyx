"""Telling equal rows, and equal labels, from different ones by hashing."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

import numpy as np


cdef extern from "common/prefetch.h" nogil:
    enum: MRM_ROWS_AHEAD
    void mrm_prefetch_near(const void* address)


cdef enum:
    # The columns of so many rows are hashed together, so that a table in row order is read once.
    BLOCK_ROWS = 512
    FIRST_SLOT_BITS = 10


cdef inline uint64_t stir(uint64_t key) noexcept nogil:
    return (key ^ (key >> 32)) * 0x9E3779B97F4A7C15ULL


cdef inline uint64_t bits_of(double value) noexcept nogil:
    """Equal numbers have equal bits here, NaN and 0 too."""
    cdef uint64_t bits
    value += 0.0
    memcpy(&bits, &value, sizeof(bits))
    return bits if value == value else 0x7FF8000000000000ULL


def mix_columns(keys, columns):
    """Fold the columns into each row's hash, one after the other, and return the new hashes."""
    result = np.array(keys, np.uint64)
    arrays = [np.require(each, np.float64, "A") for each in columns]
    cdef uint64_t[::1] mixed = result
    cdef size_t[::1] address = np.empty(len(arrays), np.uintp)
    cdef int64_t[::1] stride = np.empty(len(arrays), np.int64)
    cdef const double[:] column
    cdef const char* value
    cdef int64_t n_rows = mixed.shape[0], start = 0, step, row, j
    for j, column in enumerate(arrays):
        if column.shape[0] != n_rows:
            raise ValueError("The columns do not fit the keys.")
        address[j], stride[j] = <size_t>&column[0], column.strides[0]
    with nogil:
        while start < n_rows:
            for j in range(address.shape[0]):
                step = stride[j]
                value = <const char*>address[j] + start * step
                for row in range(start, min(start + BLOCK_ROWS, n_rows)):
                    # Twice, so that the high bits, where doubles differ, reach all the others.
                    mixed[row] = stir(stir(mixed[row] ^ bits_of((<const double*>value)[0])))
                    value += step
            start += BLOCK_ROWS
    return result


cdef inline uint64_t word_at(const uint8_t* item, int64_t at) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, item + at, sizeof(word))
    return word


cdef inline uint64_t hash_item(const uint8_t* item, int64_t size) noexcept nogil:
    """An item has at least eight bytes. Its last word may overlap the one before."""
    cdef uint64_t key = word_at(item, size - 8)
    cdef int64_t word
    for word in range((size - 1) // 8):
        key = stir(key) + word_at(item, 8 * word)
    return stir(stir(key))


cdef inline bint are_equal(const uint8_t* one, const uint8_t* other, int64_t size) noexcept nogil:
    cdef uint64_t difference = word_at(one, size - 8) ^ word_at(other, size - 8)
    cdef int64_t word
    for word in range((size - 1) // 8):
        difference |= word_at(one, 8 * word) ^ word_at(other, 8 * word)
    return difference == 0


cdef int64_t number_items(
    const uint8_t[:, ::1] items, int slot_bits, int32_t[::1] slots, int32_t[::1] numbers,
    int64_t[::1] first_rows,
) noexcept nogil:
    """Return how many items are distinct, or -1 if `first_rows` has no room for them."""
    cdef int64_t size = items.shape[1], n_found = 0, row, slot
    for row in range(items.shape[0]):
        slot = hash_item(&items[row, 0], size) >> (64 - slot_bits)
        while slots[slot] >= 0 and not are_equal(
            &items[row, 0], &items[first_rows[slots[slot]], 0], size
        ):
            slot = (slot + 1) & (slots.shape[0] - 1)
        if slots[slot] < 0:
            if n_found == first_rows.shape[0]:
                return -1
            slots[slot], first_rows[n_found] = n_found, row
            n_found += 1
        numbers[row] = slots[slot]
    return n_found


def number_distinct(values):
    """Number a vector's values as they first occur, and give each number's first row.

    Values are compared by their bytes, so they must not be objects, and 0.0 is not -0.0.
    """
    size = max(values.itemsize, 8)
    padded = np.ascontiguousarray(values.view(f"S{values.itemsize}"), f"S{size}")
    cdef const uint8_t[:, ::1] items = padded.view(np.uint8).reshape(len(values), size)
    cdef int32_t[::1] slots, numbers = np.empty(len(values), np.int32)
    cdef int64_t[::1] first_rows
    cdef int64_t n_found = -1
    cdef int slot_bits = FIRST_SLOT_BITS
    while n_found < 0:
        slots = np.full(<int64_t>1 << slot_bits, -1, np.int32)
        first_rows = np.empty(slots.shape[0] // 2, np.int64)
        with nogil:
            n_found = number_items(items, slot_bits, slots, numbers, first_rows)
        slot_bits = min(slot_bits + 4, len(values).bit_length() + 1)
    return numbers.base, first_rows.base[:n_found]


def mark_repeats(const uint64_t[::1] keys):
    """Which hashes equal an earlier one. Their top bits must be well mixed."""
    cdef int slot_bits = len(keys).bit_length() + 1
    cdef uint64_t[::1] slots = np.zeros(<int64_t>1 << slot_bits, np.uint64)
    cdef uint8_t[::1] is_repeat = np.empty(keys.shape[0], np.uint8)
    cdef int64_t row, slot
    cdef uint64_t key
    with nogil:
        for row in range(keys.shape[0]):
            if row + MRM_ROWS_AHEAD < keys.shape[0]:
                mrm_prefetch_near(&slots[keys[row + MRM_ROWS_AHEAD] >> (64 - slot_bits)])
            key = keys[row] | 1  # so that 0 can mark a free slot
            slot = key >> (64 - slot_bits)
            while (slots[slot] != 0) & (slots[slot] != key):
                slot = (slot + 1) & (slots.shape[0] - 1)
            is_repeat[row], slots[slot] = slots[slot] != 0, key
    return is_repeat.base.view(bool)
