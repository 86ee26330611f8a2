"""``Prior``: what is believed of each parameter before the counts are seen."""

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.algebra.gauge import diagonal_strings
from qlt.arrays import Array
from qlt.device.fitting.hypothesis import NEGATIVE_RATES, Hypothesis
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import DEPOLARIZATION, Device
from qlt.device.model.environment import COUPLING, DOWN, POLARIZATION, UP
from qlt.device.model.spectrum import LORENTZIAN
from qlt.device.model.terms import GENERAL, LEAKAGE_DEPHASING, LEAKAGE_DETUNING, SEEPAGE, USUAL_KINDS, find

POLARIZATION_WIDTH = 0.05
"""This is the prior σ of each ⟨Z…Z⟩ of ρ0. No calibration tells it from the readout's contrast, and qubits start a few
percent excited."""
COHERENCES = np.array([0.16, 0.2])
"""These are d σ of the other Pauli coefficients of ρ0 and the readout, at the paper's large SPAM errors."""
_IN_SWEEPS = 0.25
"""Hardware shows this share of them. Lone sweeps cannot measure them, and would bend larger ones to mend any misfit."""
_SMALL_ERROR = 0.05
"""This prior σ of a sweep's contrast, and of a π pulse's angle and depolarization, is a few times what is typical."""
_UNSEEN_DECAY = 0.3
"""This is the prior σ, over the measured range, of an excitation and of a relaxation that no setting sees. Qubits are
cold, and a rate that is left free grows until the population leaks through SPAM, and so absorbs any misfit."""
_FLOOR_WIDTH = 0.1
"""This prior σ of excitation over relaxation, and of a readout's contrast and bias, is a few times what is typical."""
_FAIR_READOUT = 0.75
"""A decay that never shows this much of |1⟩ was read poorly, or began elsewhere."""
_DECADES = np.log(np.log(100) ** 2 / (2 * np.pi))
"""A parameter whose size is unknown by two decades costs this much evidence."""
_PINNED = 1e3
"""The inverse width of a pin, relative to its value."""


class Prior:
    """The prior is normal for SPAM and for random effects. Rates, frequencies and noise have heavy tails of the width
    of the grid's Nyquist range, which only keeps open directions finite. Rates and noise are not negative."""

    def __init__(self, device: Device, hypothesis: Hypothesis, data: Dataset) -> None:
        size, index, self.pin = len(device.vector), device.index, hypothesis.pin
        self.centre, self.width = np.zeros(size), np.ones(size)
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.heavy, self.frequency, self.vague = np.zeros((3, size), dtype=bool)
        """These mark the priors with heavy tails, the frequencies, and the priors that hold no knowledge."""
        self.longest_step = np.full(size, np.inf)
        """Where its information vanishes, as at zero for a lone cosine, a frequency would leap to some far alias."""
        self._spam(device, hypothesis, data)
        if device.terms:
            self._wait(device, hypothesis, data)
        self._circuit, self._span = index["circuit"], data.waits.max(initial=0)
        self.fluctuates = fluctuating(device, data)
        self.width[index["wander"]] = hypothesis.wander_sizes * self.fluctuates

        free = self.width > 0
        for block in ("circuit", "spectrum", "pi_pulses", "contrast", "offsets"):
            free[index[block]] = False
        free[index["terms"]], free[index["tls"][:, [DOWN, UP]]] = hypothesis.present, False
        for feature in hypothesis.features:
            free[feature.parameters(device, data)] = True
        self.free = np.flatnonzero(free)
        self._held = np.zeros(size)
        self._held[index["pi_pulses"][:, DEPOLARIZATION]] = -np.log1p(-4 / 3 * (data.pulse_error or 0))

    def _spam(self, device: Device, hypothesis: Hypothesis, data: Dataset) -> None:
        index, dim = device.index, 2**device.qubits
        diagonal = np.isin(device.strings, np.append(0, diagonal_strings(device.qubits)))
        # Without a wait nothing tells the gauge, and a fit would only crawl along it.
        polarization = POLARIZATION_WIDTH if device.terms else 1 / _PINNED**2
        coherences = COHERENCES * (_IN_SWEEPS if data.lone_sweeps and data.qubits == 1 and device.terms else 1)
        self.centre[index["state"]] = diagonal[1:]
        self.centre[index["readout"][:, diagonal]] = np.eye(dim)[1:]
        self.width[index["state"]] = np.where(diagonal[1:], polarization, coherences[0] / dim)
        self.width[index["readout"][:, ~diagonal]] = coherences[1] / dim
        self.width[index["pulses"]] = hypothesis.pulse_sizes.reshape(device.qubits, 1, -1)
        self.width[index["contrast"]] = self.width[index["pi_pulses"]] = _SMALL_ERROR
        self.width[index["confusion"]] = _SMALL_ERROR * (data.resolved is not None)
        self.heavy[index["confusion"]], self.lower[index["confusion"]] = True, 0
        if data.scales_differ:
            own = index["contrast"][np.unique(data.sweeps[data.voltages]), :, 0]
            self.width[own], self.vague[own] = 1, True
        self.vague[index["readout"][:, diagonal]] = self.vague[index["circuit"]] = True

    def _wait(self, device: Device, hypothesis: Hypothesis, data: Dataset) -> None:
        index, terms, nyquist = device.index, device.terms, 2 / data.shortest_step
        coherent, general = np.array([term.coherent for term in terms]), terms[-1].kind == GENERAL
        self.centre[index["terms"]] = [term.guess for term in terms]
        rates = np.concatenate([index["tls"][:, [DOWN, UP]].ravel(), np.flatnonzero(~coherent)])
        self.frequency[index["terms"]], self.frequency[index["tls"][:, COUPLING]] = coherent, True
        self.longest_step[self.frequency] = data.radian_a_step
        self.width[rates] = self.width[self.frequency] = nyquist
        seen = np.array([cells.any() for cells in data.sees_population])
        cold = np.array([term.kind == "excitation" and data.several_times and not general for term in terms])
        unseen = np.array([term.kind == "relaxation" and not seen[term.qubits[0]] for term in terms])
        # One sweep of a repeated gate cannot tell its rotation from these, which are slow for any gate worth repeating.
        unseen |= np.array([term.kind in USUAL_KINDS for term in terms]) & (data.gates and data.lone_sweeps)
        unseen |= np.array([term.kind in (SEEPAGE, LEAKAGE_DEPHASING) for term in terms]) & (not data.raised.any())
        self.width[np.flatnonzero(cold | unseen)] = _UNSEEN_DECAY / data.span
        if data.lone_sweeps:
            self._unseen_floors(device, data, [up for up in np.flatnonzero(cold).tolist() if seen[terms[up].qubits[0]]])
        speeds = np.where(
            device.environment.noise_rates == LORENTZIAN, 1, 1 / data.early_wait + device.environment.noise_rates
        )
        self.width[index["spectrum"]] = speeds / data.early_wait
        self.width[index["offsets"]] = data.shortest_step

        positive = np.concatenate([index["spectrum"].ravel(), index["pi_pulses"][:, DEPOLARIZATION]])
        self.heavy[np.concatenate([rates, positive, index["offsets"]])] = self.heavy[self.frequency] = True
        self.vague |= self.heavy
        self.vague[index["confusion"]] = self.vague[np.flatnonzero(cold)] = self.vague[positive] = False
        self.lower[positive] = self.lower[rates] = 0
        for feature in hypothesis.features | ({NEGATIVE_RATES} if general else set()):
            self.lower[feature.unbounded(device)] = -np.inf
        spins = np.append(index["polarization"], index["tls"][:, POLARIZATION])
        self.lower[spins], self.upper[spins] = -1, 1
        # From one preparation, a warm defect looks like a detuned one. So it is taken to be as cold as a qubit.
        if len(device.polarization) and data.shots[~data.calibrating].any(axis=(2, 3)).sum(axis=1).max() == 1:
            self.centre[index["polarization"]], self.width[index["polarization"]] = 1, POLARIZATION_WIDTH

    def _unseen_floors(self, device: Device, data: Dataset, excitations: list[int]) -> None:
        """Narrow the priors for a lone decay that ends early, which gives only its slope.

        T1 then rests on a cold qubit and a fair readout.
        """
        for up in excitations:
            seen = device.values[find(device.terms, "relaxation", *device.terms[up].qubits)] * data.span
            self.width[up] *= np.clip(_FLOOR_WIDTH * seen / _UNSEEN_DECAY, _FLOOR_WIDTH**2, 1)
            fair = data.qubits == 1 and data.frequencies[:, :, -1, 1].max() > _FAIR_READOUT
            if fair and seen < 1 and not (data.calibrating.any() or data.voltages.any() or data.gates):
                diagonal = device.index["readout"][0, [0, -1]]
                self.width[diagonal], self.vague[diagonal] = max(seen**2, _FLOOR_WIDTH), False

    def restrict(self, device: Device) -> Device:
        """Move the device within the bounds, with zero or its known value for whatever is not free."""
        vector = self._held.copy()
        vector[self.free] = device.vector.clip(self.lower, self.upper)[self.free]
        return device.at(vector)

    def at_a_bound(self, vector: Array) -> Array:
        return (vector <= self.lower) | (vector >= self.upper)

    def precision(self, vector: Array) -> Array:
        """Return the precision of a normal prior with the same gradient at this point.

        Infinite where the width is zero.
        """
        variance = np.where(self.heavy, (self.width**2 + (vector - self.centre) ** 2) / 2, self.width**2)
        return np.divide(1, variance, out=np.full(len(vector), np.inf), where=variance > 0)

    def cost(self, vector: Array) -> float:
        """Return −2 ln of the prior's density, but for a constant."""
        squares = ((vector - self.centre)[self.free] / self.width[self.free]) ** 2
        return float(np.where(self.heavy[self.free], 2 * np.log1p(squares), squares).sum() + self._strain(vector) ** 2)

    def gradient(self, vector: Array) -> Array:
        """Return half the gradient of ``cost`` by the free parameters."""
        gradient = self.precision(vector)[self.free] * (vector - self.centre)[self.free]
        return gradient + self._strain(vector) * self._pin_direction if self.pin else gradient

    def curvature(self, vector: Array) -> Array:
        """Return the prior's precision matrix on the free parameters."""
        curvature = np.diag(self.precision(vector)[self.free])
        return curvature + np.outer(self._pin_direction, self._pin_direction) if self.pin else curvature

    def occam_cost(self, device: Device, curvature: Array) -> float:
        """Return what integrating over the free parameters costs, as −2 ln, by Laplace's method.

        A spectrum counts as one size, and each further process in it as Akaike has it: its processes are nearly
        alike, so which of them hold the noise is chance.
        """
        vector, plain = device.vector, ~np.isin(self.free, device.index["spectrum"])
        shapes = np.array([np.isin(self.free, own) * vector[self.free] for own in device.index["spectrum"]])
        shapes = shapes[shapes.any(axis=1)]
        rows = np.vstack([curvature[plain], shapes @ curvature])
        factor = Cholesky(np.hstack([rows[:, plain], rows @ shapes.T]))
        variances, of_sizes = np.split(factor.inverse().diagonal(), [plain.sum()])
        spectra = np.sum(np.log1p(of_sizes) + _DECADES) + 2 * (np.count_nonzero(shapes) - len(shapes))
        return factor.log_determinant + spectra + self._density_cost(device, self.free[plain], variances)

    def _density_cost(self, device: Device, own: Array, variances: Array) -> float:
        """Return −2 ln of the density of those parameters, whose posterior has those variances, times 2π each.

        The wide heavy tails would penalize a model by how fine its grid is. So here a size is log-uniform, a
        frequency is Cauchy on the scale of one turn over the range, which favours the slower of two aliases, and a
        circuit is as far from the identity as it was found to be. The phase of a leaked state in a gate is uniform.
        """
        squares, widths, circuit = (
            (device.vector - self.centre)[own] ** 2,
            self.width[own] ** 2,
            np.isin(own, self._circuit),
        )
        if circuit.any():
            squares[circuit] = np.sum((device.circuit - np.eye(len(device.circuit))) ** 2) / np.sum(
                device.circuit_directions**2
            )
        widths[circuit] = (squares + variances)[circuit]
        scales = np.minimum((np.pi / self._span) ** 2, np.where(own < len(device.terms), squares, np.inf)) + variances
        sizes, frequencies = np.log(squares + variances) + _DECADES, 2 * np.log1p(squares / scales) + np.log(scales)
        phases = np.isin(own, np.flatnonzero([term.kind == LEAKAGE_DETUNING for term in device.terms]))
        heavy = np.where(phases, np.log(2 * np.pi), np.where(self.frequency[own], frequencies, sizes))
        return float(np.where(self.heavy[own], heavy, squares / widths + np.log(widths)).sum())

    @property
    def _pin_direction(self) -> Array:
        assert self.pin is not None
        return _PINNED * self.pin[0][self.free] / self.pin[1]

    def _strain(self, vector: Array) -> float:
        return _PINNED * (self.pin[0] @ vector / self.pin[1] - 1) if self.pin else 0.0


def fluctuating(device: Device, data: Dataset) -> Array:
    """Mark which groups measure which of the wandering terms, bool (G, W).

    A Ramsey fringe, say, does not measure T1.
    """
    seen = {"relaxation": data.sees_population, "dephasing": data.sees_coherence}
    phase, mixed = data.sees_coherence & data.free, device.driven
    cells = [
        ~data.calibrating if mixed else seen.get(term.kind, phase)[list(term.qubits)].any(axis=0)
        for term in (device.terms[index] for index in device.wandering)
    ]
    groups = data.by_group(np.reshape(cells, (-1, len(data.times))).T) > 0
    fringes = data.by_group(phase.T) > 0 if data.by_job and not mixed else np.ones((1, data.qubits), dtype=bool)
    for column, term in enumerate(device.terms[index] for index in device.wandering):
        if term.kind == "dephasing":
            groups[:, column] &= fringes[:, term.qubits[0]] != device.under_pulses[column]
    return groups
