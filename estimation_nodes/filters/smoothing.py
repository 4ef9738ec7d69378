"""The backward pass of Rauch, Tung and Striebel, on the Gaussians that a robust filter has left."""

from typing import NamedTuple

import numpy as np

from estimation_nodes.filters.arrays import Array, symmetric

_SURPRISE = 25.0


class Link(NamedTuple):
    """A stack of Gaussians at one time, and their prediction to the next."""

    mean: Array
    covariance: Array
    predicted: Array
    predicted_covariance: Array
    cross: Array
    """The covariance of the two."""

    @classmethod
    def through(cls, mean: Array, covariance: Array, F: Array, Q: Array) -> "Link":
        cross = covariance @ F.swapaxes(-1, -2)
        return cls(mean, covariance, (F @ mean[..., None])[..., 0], F @ cross + Q, cross)

    def covering(self, filtered: Array) -> "Link":
        """With a prediction no narrower than the `filtered` covariances that followed it.

        A switch of mode or a re-acquisition adds variance that no Q holds. Without it, the backward pass can diverge.
        """
        sizes, axes = np.linalg.eigh(filtered - self.predicted_covariance)
        added = (axes * sizes.clip(0)[..., None, :]) @ axes.swapaxes(-1, -2)
        return self._replace(predicted_covariance=self.predicted_covariance + added)


def backward(link: Link, filtered: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """x += C (x_s - x_p),  P += C (P_s - P_p) C',  C = cross P_p^-1,  from the next time's smoothed Gaussian.

    Where the filter's own step, to `filtered`, was far beyond its prediction, it re-acquired. That step then counts
    as process noise, so a true jump is not spread back over the time before it.
    """
    scales = np.sqrt(link.predicted_covariance.diagonal(axis1=-2, axis2=-1).clip(1e-18))[..., None]
    spread = link.predicted_covariance / scales / scales.swapaxes(-1, -2) + 1e-9 * np.eye(mean.shape[-1])
    jump = (filtered - link.predicted)[..., None] / scales
    squared = jump.swapaxes(-1, -2) @ np.linalg.solve(spread, jump)
    spread = spread + jump * jump.swapaxes(-1, -2) * (100 * (squared > _SURPRISE))
    C = np.linalg.solve(spread, link.cross.swapaxes(-1, -2) / scales).swapaxes(-1, -2) / scales.swapaxes(-1, -2)
    change = covariance - spread * scales * scales.swapaxes(-1, -2)
    return link.mean + (C @ (mean - link.predicted)[..., None])[..., 0], symmetric(
        link.covariance + C @ change @ C.swapaxes(-1, -2)
    )
