"""The compiled backfitting sweep: one birth or death proposal per tree, then its leaf values.

This is the Bayesian backfitting of Chipman, George and McCulloch (2010, section 3).

Every row holds the slot of its leaf in every tree, so no step walks a tree row by row. A tree's slots
are 0 to leaves - 1. Its nodes come in pairs: an odd one is a left child, and the next is its sibling.
All compiled code is in this file because numba's cache does not notice changes in other files.
"""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import compiled, compiled_sum

MOST_LEAVES = 255
LEAST_ROWS = 5
# Fields of a node. SLOT is the leaf's slot, or one of the two marks below.
PARENT, DEPTH, VARIABLE, CUT, SLOT = range(5)
INNER, UNUSED = -1, -2
# Fields of a slot.
NODE, ROWS = range(2)
# Up to this many leaves, a SIMD pass per leaf beats one pass that looks each row's leaf up.
_FEW_LEAVES = 5
# Responses and leaf values are multiples of this, so sums of residuals are exact in any order.
GRAIN = 2.0**-32


@compiled
def _on_grain(value: float) -> float:
    return np.rint(value / GRAIN) * GRAIN


@compiled_sum
def _sum_leaves(slots: Array, residual: Array, leaves: int, total: float, sums: Array) -> None:
    if leaves > _FEW_LEAVES:
        sums[:leaves] = 0.0
        for i in range(len(residual)):
            sums[slots[i]] += residual[i]
        return
    for leaf in range(1, leaves):
        slot, part = np.uint8(leaf), 0.0
        for i in range(len(residual)):
            value = residual[i]
            part += value if slots[i] == slot else 0.0
        sums[leaf] = part
        total -= part
    sums[0] = total


@compiled_sum
def _sum_right(slots: Array, residual: Array, slot: np.uint8, bins: Array, cut: int) -> tuple[int, float]:
    count = 0
    part = 0.0
    last_left = bins.dtype.type(cut)
    for i in range(len(residual)):
        inside, value = (slots[i] == slot) & (bins[i] > last_left), residual[i]
        count += inside
        part += value if inside else 0.0
    return count, part


@compiled
def _add_by_leaf(slots: Array, amounts: Array, leaves: int, out: Array) -> None:
    first, second, third = amounts[0], amounts[1], amounts[2]
    if leaves <= 2:
        for i in range(len(out)):
            out[i] += first if slots[i] == 0 else second
    elif leaves == 3:
        for i in range(len(out)):
            out[i] += first if slots[i] == 0 else (second if slots[i] == 1 else third)
    else:
        for i in range(len(out)):
            out[i] += amounts[slots[i]]


@compiled
def _move_right(slots: Array, old: np.uint8, new: np.uint8, bins: Array, cut: int) -> None:
    last_left = bins.dtype.type(cut)
    for i in range(len(slots)):
        slots[i] = new if (slots[i] == old) & (bins[i] > last_left) else slots[i]


@compiled
def _rename(slots: Array, old: np.uint8, new: np.uint8) -> None:
    for i in range(len(slots)):
        slots[i] = new if slots[i] == old else slots[i]


@compiled
def _open_cuts(nodes: Array, node: int, variable: int, cuts: Array) -> tuple[int, int]:
    """The range of a variable's cuts that the node's ancestors leave it."""
    low, stop = 0, cuts[variable]
    while node:
        parent = nodes[node, PARENT]
        if nodes[parent, VARIABLE] == variable:
            if node % 2:
                stop = min(stop, nodes[parent, CUT])
            else:
                low = max(low, nodes[parent, CUT] + 1)
        node = parent
    return low, stop


@compiled
def _can_split(nodes: Array, node: int, cuts: Array) -> bool:
    if nodes[node, DEPTH] < len(cuts):
        return True
    for variable in range(len(cuts)):
        low, stop = _open_cuts(nodes, node, variable, cuts)
        if low < stop:
            return True
    return False


@compiled
def _birth_chance(leaves: int, splittable: int) -> float:
    return 0.0 if splittable == 0 else (1.0 if leaves == 1 else 0.5)


@compiled
def _tree_odds(grow: Array, depth: int, left: bool, right: bool, leaves: int, splittable: int, twigs: int) -> float:
    """Prior ratio times proposal ratio of a birth. The rule's own probability cancels.

    ``leaves`` and ``splittable`` count in the smaller tree, ``twigs`` (prunable pairs) in the larger;
    ``left`` and ``right`` say whether the children could split in their turn.
    """
    prior = grow[depth] / (1 - grow[depth]) * (1 - grow[depth + 1] * left) * (1 - grow[depth + 1] * right)
    death = 1 - _birth_chance(leaves + 1, splittable - 1 + int(left) + int(right))
    return prior * death / twigs * splittable / _birth_chance(leaves, splittable)


@compiled
def _evidence(left: float, left_rows: int, right: float, right_rows: int, sigma2: float, shrink: float) -> float:
    """The likelihood of two leaves over that of their union, leaf values integrated out."""
    a, b, both = left_rows + shrink, right_rows + shrink, left_rows + right_rows + shrink
    gain = (left * left / a + right * right / b - (left + right) ** 2 / both) / (2 * sigma2)
    return math.sqrt(shrink * both / (a * b)) * math.exp(min(gain, 600.0))


@compiled
def sweep(
    bins: Array,
    cuts: Array,
    odds: Array,
    grow: Array,
    all_nodes: Array,
    all_leaves: Array,
    all_values: Array,
    all_slots: Array,
    sizes: Array,
    uses: Array,
    residual: Array,
    sigma2: float,
    tau2: float,
    second_birth: float,
    rng: np.random.Generator,
) -> int:
    """Update every tree, ``uses`` (splits per variable) and ``residual``; return the moves accepted.

    ``bins`` and ``all_slots`` cover the training rows and then the test rows; ``residual`` only the first.
    ``odds`` is the variables' cumulative split probability, and ``grow`` a node's by depth.
    ``second_birth`` multiplies the acceptance ratio of a tree's second split; 1 gives the exact posterior.
    """
    shrink = sigma2 / tau2
    total = residual.sum()
    accepted = 0
    sums, change = np.zeros(MOST_LEAVES + 1), np.zeros(MOST_LEAVES + 1)
    open_leaves, twigs = np.zeros(MOST_LEAVES, np.int64), np.zeros(MOST_LEAVES, np.int64)
    for tree in range(len(sizes)):
        nodes, leaves, values, slots = all_nodes[tree], all_leaves[tree], all_values[tree], all_slots[tree]
        size = sizes[tree]
        _sum_leaves(slots, residual, size, total, sums)
        n_open = n_twigs = 0
        for slot in range(size):
            node = leaves[slot, NODE]
            sums[slot] += leaves[slot, ROWS] * values[slot]
            if _can_split(nodes, node, cuts):
                open_leaves[n_open] = slot
                n_open += 1
            if node % 2 and nodes[node + 1, SLOT] >= 0:
                twigs[n_twigs] = node
                n_twigs += 1

        kept = gone = -1
        if rng.random() < _birth_chance(size, n_open):
            slot = open_leaves[int(rng.random() * n_open)]
            node, variable = leaves[slot, NODE], np.searchsorted(odds, rng.random() * odds[-1], side="right")
            low, stop = _open_cuts(nodes, node, variable, cuts)
            # A rule with no cut left, or with too few rows on a side, has no prior mass.
            if low < stop and size < MOST_LEAVES:
                cut = low + int(rng.random() * (stop - low))
                right_rows, right = _sum_right(slots, residual, np.uint8(slot), bins[variable], cut)
                right += right_rows * values[slot]
                left_rows, left = leaves[slot, ROWS] - right_rows, sums[slot] - right
                if min(left_rows, right_rows) >= LEAST_ROWS:
                    child = 1
                    while nodes[child, SLOT] != UNUSED:
                        child += 2
                    nodes[node, VARIABLE], nodes[node, CUT] = variable, cut
                    for new in (child, child + 1):
                        nodes[new, PARENT], nodes[new, DEPTH] = node, nodes[node, DEPTH] + 1
                    was_twig = node > 0 and nodes[node + 1 if node % 2 else node - 1, SLOT] >= 0
                    more = _can_split(nodes, child, cuts), _can_split(nodes, child + 1, cuts)
                    ratio = _tree_odds(
                        grow, nodes[node, DEPTH], more[0], more[1], size, n_open, n_twigs + 1 - int(was_twig)
                    )
                    ratio *= second_birth if size == 2 else 1.0
                    if rng.random() < ratio * _evidence(left, left_rows, right, right_rows, sigma2, shrink):
                        _move_right(slots, np.uint8(slot), np.uint8(size), bins[variable], cut)
                        nodes[node, SLOT], nodes[child, SLOT], nodes[child + 1, SLOT] = INNER, slot, size
                        leaves[slot, NODE], leaves[slot, ROWS], sums[slot] = child, left_rows, left
                        leaves[size, NODE], leaves[size, ROWS], sums[size] = child + 1, right_rows, right
                        values[size] = values[slot]
                        uses[variable] += 1
                        size += 1
                        accepted += 1
        elif n_twigs:
            child = twigs[int(rng.random() * n_twigs)]
            node, a, b = nodes[child, PARENT], nodes[child, SLOT], nodes[child + 1, SLOT]
            more = _can_split(nodes, child, cuts), _can_split(nodes, child + 1, cuts)
            open_after = n_open + 1 - int(more[0]) - int(more[1])
            ratio = _tree_odds(grow, nodes[node, DEPTH], more[0], more[1], size - 1, open_after, n_twigs)
            if rng.random() * ratio * _evidence(sums[a], leaves[a, ROWS], sums[b], leaves[b, ROWS], sigma2, shrink) < 1:
                kept, gone = min(a, b), max(a, b)
                nodes[node, SLOT], nodes[child, SLOT], nodes[child + 1, SLOT] = kept, UNUSED, UNUSED
                leaves[kept, NODE] = node
                uses[nodes[node, VARIABLE]] -= 1
                accepted += 1

        # Two leaves that have just merged share one new value, and keep their own slots until it is applied.
        for slot in range(size):
            if slot == gone:
                value = values[kept]
            else:
                precision, part = leaves[slot, ROWS] + shrink, sums[slot]
                if slot == kept:
                    precision, part = precision + leaves[gone, ROWS], part + sums[gone]
                value = _on_grain(part / precision + math.sqrt(sigma2 / precision) * rng.standard_normal())
            change[slot] = values[slot] - value
            total += change[slot] * leaves[slot, ROWS]
            values[slot] = value
        _add_by_leaf(slots, change, size, residual)
        if gone >= 0:
            size -= 1
            leaves[kept, ROWS] += leaves[gone, ROWS]
            _rename(slots, np.uint8(gone), np.uint8(kept))
            if gone != size:
                _rename(slots, np.uint8(size), np.uint8(gone))
                leaves[gone, NODE], leaves[gone, ROWS], values[gone] = (
                    leaves[size, NODE],
                    leaves[size, ROWS],
                    values[size],
                )
                nodes[leaves[gone, NODE], SLOT] = gone
        sizes[tree] = size
    return accepted


@compiled
def predict(all_slots: Array, all_values: Array, sizes: Array, first_row: int) -> Array:
    """The sum of the trees at the rows from ``first_row`` on."""
    out = np.zeros(all_slots.shape[1] - first_row)
    for tree in range(len(sizes)):
        _add_by_leaf(all_slots[tree, first_row:], all_values[tree], sizes[tree], out)
    return out


@compiled
def redraw_latent(sign: Array, offset: float, latent: Array, residual: Array, rng: np.random.Generator) -> None:
    """Albert and Chib's step for probit: normal about the fit, with ``latent + offset`` of the given sign."""
    for i in range(len(latent)):
        fit = latent[i] - residual[i]
        bound = -sign[i] * (fit + offset)
        if bound < 0.3:
            draw = rng.standard_normal()
            while draw < bound:
                draw = rng.standard_normal()
        else:
            # Robert's (1995) exponential proposal for the tail.
            rate = (bound + math.sqrt(bound * bound + 4)) / 2
            draw = bound + rng.standard_exponential() / rate
            while 2 * rng.standard_exponential() < (draw - rate) ** 2:
                draw = bound + rng.standard_exponential() / rate
        residual[i] = _on_grain(sign[i] * draw)
        latent[i] = fit + residual[i]
