"""The direction that keeps balancing weights true to the sampling weights.

Balancing a flexible fit's spread fixes a row's weight by its covariates, whatever its sampling weight. If sampling
depends on the outcome, that brings the sample's bias back. So the weights balance one more column, to which any
weights that respect the sampling give a mean of 0.
"""

import numpy as np

from ..runtime.arrays import Array, varying


def selection_column(sampling_weights: Array, fhat: Array, X: Array) -> Array:
    """Each row's chance of being sampled, over what its covariates predict, less 1.

    The rows are those of one arm that are balanced together: a fold's, or a subgroup's in that fold.
    """
    known = np.column_stack([fhat, X])
    known = known if len(known) > 3 * known.shape[1] else known[:, :1]
    known = known[:, varying(known)]
    known = (known - known.mean(axis=0)) / known.std(axis=0)
    chance = np.exp(known @ np.linalg.lstsq(known, np.log(sampling_weights), 1e-8)[0]) / sampling_weights
    return chance / np.average(chance, weights=sampling_weights) - 1
