"""Quantiles of many long rows, by counting rather than sorting, which would take longer than the simulation.

A float's bits, read as a whole number, keep its order. One pass counts the rows' leading bits, which shows the bucket
that each quantile is in. A second counts the following bits within those buckets. That fixes five digits.
"""

from collections.abc import Sequence

import numpy as np

from optfish.native.kernels import Kernel

COARSE_BITS, FINE_BITS = 13, 12
DROPPED_BITS = 32 - COARSE_BITS - FINE_BITS
FINE = 2**FINE_BITS


def _in_order(bits: int) -> int:
    """From 0 to 2^32, with the negative numbers first."""
    return (bits ^ ((bits >> 31) & 0x7FFFFFFF)) + 0x80000000


@Kernel
def _select(rows: np.ndarray, ranks: np.ndarray, coarse: np.ndarray, fine: np.ndarray, keys: np.ndarray) -> None:
    """``ranks`` rise. After the first pass ``coarse`` holds each bucket's row of ``fine``; the last is for the rest."""
    for row in range(len(rows)):
        for bucket in range(len(coarse)):
            coarse[bucket] = 0
        for at in range(rows.shape[1]):
            coarse[_in_order(rows[row, at]) >> (32 - COARSE_BITS)] += 1
        passed, wanted = 0, 0
        for bucket in range(len(coarse)):
            count, slot = coarse[bucket], len(ranks)
            while wanted < len(ranks) and ranks[wanted] < passed + count:
                slot = min(slot, wanted)
                keys[row, wanted, 0], keys[row, wanted, 1] = bucket, ranks[wanted] - passed
                wanted += 1
            coarse[bucket] = slot
            passed += count
        for slot in range(len(fine)):
            for bucket in range(FINE):
                fine[slot, bucket] = 0
        for at in range(rows.shape[1]):
            key = _in_order(rows[row, at])
            fine[coarse[key >> (32 - COARSE_BITS)], (key >> DROPPED_BITS) & (FINE - 1)] += 1
        for wanted in range(len(ranks)):
            slot, left, bucket = coarse[keys[row, wanted, 0]], keys[row, wanted, 1], 0
            while left >= fine[slot, bucket]:
                left -= fine[slot, bucket]
                bucket += 1
            keys[row, wanted, 1] = bucket


def quantiles_of_rows(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Along the last axis of finite single-precision numbers, which the rising ``shares`` replace."""
    rows = np.ascontiguousarray(values, dtype=np.float32).reshape(-1, values.shape[-1])
    ranks = np.round(np.array(shares) * (rows.shape[1] - 1)).astype(np.int64)
    keys = np.zeros((len(rows), len(ranks), 2), dtype=np.int64)
    counts = np.zeros(2**COARSE_BITS, dtype=np.int32), np.zeros((len(ranks) + 1, FINE), dtype=np.int32)
    _select(rows.view(np.int32), ranks, *counts, keys)
    signed = ((keys[..., 0] * FINE + keys[..., 1]) << DROPPED_BITS) - 2**31
    bits = np.where(signed < 0, signed ^ 0x7FFFFFFF, signed).astype(np.int32)
    return bits.view(np.float32).astype(float).reshape(*values.shape[:-1], len(ranks))
