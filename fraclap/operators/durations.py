"""The law of a random factor of a step's duration, on which the landing does not depend."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fraclap.checks import Array
from fraclap.operators.steppers import TimedStepper

# The grids of the tables: in the logit of the factor's uniform number, and in the logarithm of a rate.
_LOGITS, _LOG_RATES = np.linspace(-24, 24, 2401), np.linspace(-16, 16, 1601)


@dataclass(frozen=True)
class DurationFactor:
    """The factor that the uniform numbers of a `row` set. A duration is a step's *scale* times this factor.

    Its logarithm has the quantiles `logs`. The last table is that of log E e^(−rate × factor).
    """

    row: int
    logs: Array
    log_densities: Array
    log_transforms: Array

    @classmethod
    def of(cls, stepper: TimedStepper, point: Array) -> "DurationFactor | None":
        """Finds the row and tabulates the law, by steps from the point. Returns None if there is none."""
        x, tables = np.tile(point[:, None], len(_LOGITS)), np.empty((2, len(_LOGITS)))
        for row in range(stepper.draws):
            for table, others in zip(tables, (0.3, 0.8), strict=True):
                draws, landing = np.full((stepper.draws, len(_LOGITS)), others), np.empty(x.shape)
                draws[row] = special.expit(_LOGITS)
                table[:] = np.log(stepper.step(x, draws, landing).durations)
            logs = tables[0] - np.median(tables[0])
            stays = np.allclose(landing, landing[:, :1], 1e-12, 0)
            if stays and np.ptp(tables[1] - logs) < 1e-9 and (np.diff(logs) > 0).all():
                log_chances = special.log_expit(_LOGITS) + special.log_expit(-_LOGITS)
                exponents = special.log_softmax(log_chances[::8]) - np.exp(_LOG_RATES[:, None] + logs[::8])
                log_densities = log_chances - np.log(np.gradient(logs, _LOGITS))
                return cls(row, logs, log_densities, special.logsumexp(exponents, axis=1))
        return None

    def factors(self, draws: Array) -> Array:
        return np.exp(np.interp(special.logit(draws[self.row]), _LOGITS, self.logs))

    def density(self, durations: Array, scales: Array, rates: Array) -> Array:
        """Returns the density of a duration, given its scale and that no Poisson event cut it short."""
        durations = np.maximum(durations, 1e-300)
        logs = np.interp(np.log(durations / scales), self.logs, self.log_densities, -np.inf, -np.inf)
        uncut = np.interp(np.log(np.maximum(rates * scales, 1e-300)), _LOG_RATES, self.log_transforms)
        return np.exp(logs - rates * durations - uncut) / durations
