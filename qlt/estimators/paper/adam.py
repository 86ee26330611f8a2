"""Adam (Kingma and Ba) on a batch of independent fits. This module and its ``adam_*`` users import torch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.estimates import Convergence
from qlt.estimators.optimizers import Adam
from qlt.progress import progress_bar

Loss = Callable[..., Tensor]
"""A loss takes the parameters and the data of N fits, each with N as its first axis, to their N losses."""

_WINDOW = 50
_MEAN_MEMORY, _SQUARE_MEMORY = 0.9, 0.999
"""Kingma and Ba's β1 and β2."""
_LEVELLED = 0.1
"""The share of its first slope below which a fit that stands still has reached a minimum."""
_NEGLIGIBLE_LOSS = 1e-8
"""Exact probabilities have no noise floor for the loss to settle on, so this stands in for one."""
_BATCH_NUMBERS = 1_000_000


@dataclass(frozen=True)
class Minimum:
    """The best point that each of N fits visited."""

    parameters: Array
    converged: Array
    """Whether each fit converged, (N,)."""
    losses: Array
    """The mean loss at every step. A fit that has stopped keeps its best."""

    @property
    def convergence(self) -> Convergence:
        return Convergence(bool(self.converged.all()), len(self.losses), self.losses)


def available_device(name: str) -> torch.device:
    try:
        torch.ones(1, dtype=torch.float64, device=name).sum().item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise QltError(f"Adam cannot run in float64 on the device {name!r} ({reason}); the device cpu can") from None
    return torch.device(name)


def constant(values: Array, like: Tensor) -> Tensor:
    """Return a NumPy array on the device of ``like``."""
    return torch.tensor(values, device=like.device)


def mean_squared_error(predicted: Tensor, observed: Tensor, measured: Tensor) -> Tensor:
    """Return Σ (y − ŷ)² / (2ⁿ N_p) over the measured settings, from tables (N, ..., d) and a mask (N, ...) to (N,)."""
    residuals = (predicted.reshape(observed.shape) - observed) * measured[..., None]
    return residuals.square().flatten(1).sum(1) / (observed.shape[-1] * measured.flatten(1).sum(1))


def minimize(loss: Loss, start: Array, data: Sequence[Array], adam: Adam, description: str) -> Minimum:
    """Minimize ``loss(parameters, *data)`` from the complex ``start``, (N, ...), in batches of bounded memory."""
    device = available_device(adam.device)
    size = max(1, _BATCH_NUMBERS // sum(array[0].size for array in (start, *data)))
    parts = []
    with _one_thread(), torch.enable_grad(), progress_bar(description, len(start)) as bar:
        for first in range(0, len(start), size):
            tensors = [torch.tensor(array[first : first + size], device=device) for array in (start, *data)]
            parts.append(_descend(loss, tensors[0], tensors[1:], adam, bar.update))
    steps = max(len(part.losses) for part in parts)
    curves = [np.pad(part.losses, (0, steps - len(part.losses)), mode="edge") for part in parts]
    return Minimum(
        np.concatenate([part.parameters for part in parts]),
        np.concatenate([part.converged for part in parts]),
        np.average(curves, axis=0, weights=[len(part.converged) for part in parts]),
    )


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread. More reorder sums, and Adam amplifies that rounding until one seed gives several results."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _Fits:
    """Adam's state for the fits that still run, one row each.

    ``torch.optim.Adam`` has one learning rate for a whole tensor. Here each fit has its own and leaves the batch when
    it is done, so that its result does not depend on its company.
    """

    def __init__(self, start: Tensor, learning_rate: float) -> None:
        self.index = torch.arange(len(start), device=start.device)
        self.point = torch.view_as_real(start).flatten(1).clone()
        self.mean, self.square = torch.zeros_like(self.point), torch.zeros_like(self.point)
        self.rate = torch.full_like(self.point[:, 0], learning_rate)
        self.best_point, self.best = self.point.clone(), torch.full_like(self.rate, torch.inf)
        self.earlier_best, self.worst = self.best.clone(), torch.zeros_like(self.rate)
        self.steepest = torch.zeros_like(self.rate)

    def step(self, number: int, values: Tensor, gradient: Tensor) -> None:
        better = values < self.best
        self.best = torch.where(better, values, self.best)
        self.best_point = torch.where(better[:, None], self.point, self.best_point)
        self.worst = torch.maximum(self.worst, values)
        if number == 1:
            self.steepest = gradient.norm(dim=1)
        self.mean.lerp_(gradient, 1 - _MEAN_MEMORY)
        self.square.lerp_(gradient.square(), 1 - _SQUARE_MEMORY)
        direction = self.mean / ((self.square / (1 - _SQUARE_MEMORY**number)).sqrt() + 1e-12)
        self.point = self.point - (self.rate / (1 - _MEAN_MEMORY**number))[:, None] * direction

    def review(self, gradient: Tensor, tolerance: float) -> Tensor:
        """Close a window of steps: slow the fits that only jitter, and return which have converged."""
        margin = tolerance * (self.best + _NEGLIGIBLE_LOSS)
        stalled, steady = self.earlier_best - self.best < margin, self.worst - self.best < margin
        # A learning rate too small to move also leaves the loss steady, but it leaves the slope as it was.
        levelled = (gradient.norm(dim=1) <= _LEVELLED * self.steepest) | (self.best < tolerance * _NEGLIGIBLE_LOSS)
        self.rate = torch.where(stalled & ~steady, self.rate / 2, self.rate)
        self.earlier_best, self.worst = self.best, torch.zeros_like(self.worst)
        return stalled & steady & levelled

    def keep(self, rows: Tensor) -> None:
        vars(self).update({name: values[rows] for name, values in vars(self).items()})


def _descend(loss: Loss, start: Tensor, data: list[Tensor], adam: Adam, advance: Callable[[int], object]) -> Minimum:
    def as_parameters(points: Tensor) -> Tensor:
        return torch.view_as_complex(points.reshape(-1, *start.shape[1:], 2))

    fits = _Fits(start, adam.learning_rate)
    points, converged = fits.point.clone(), torch.zeros_like(fits.index, dtype=torch.bool)
    settled, totals = 0.0, []
    for number in range(1, adam.steps + 1):
        point = fits.point.detach().requires_grad_()
        values = loss(as_parameters(point), *data)
        (gradient,) = torch.autograd.grad(values.sum(), point)
        fits.step(number, values.detach(), gradient)
        totals.append(settled + values.sum().item())
        if number % _WINDOW == 0 and (done := fits.review(gradient, adam.tolerance)).any():
            points[fits.index[done]], converged[fits.index[done]] = fits.best_point[done], True
            settled += fits.best[done].sum().item()
            fits.keep(~done)
            data = [tensor[~done] for tensor in data]
            advance(int(done.sum()))
            if done.all():
                break
    points[fits.index] = fits.best_point
    advance(len(fits.index))
    return Minimum(as_parameters(points).cpu().numpy(), converged.cpu().numpy(), np.array(totals) / len(start))
