"""How many units take the treatment because they were assigned it, and whether that is enough."""

from hetfrt._core.empirical import arm_weights
from hetfrt._core.experiment import Experiment
from hetfrt._core.messages import warn
from hetfrt._design.covariance import design_covariance
from hetfrt._design.mechanism import Mechanism

#: Compliance is weak below this first-stage F, or this share.
_WEAK_F, _WEAK_SHARE = 10, 0.05


class Compliance:
    def __init__(self, experiment: Experiment, mechanism: Mechanism) -> None:
        by_arm = arm_weights(experiment.assignment, mechanism.row_probabilities)
        taken, self._name = experiment.exposure, experiment.study.received
        control, treated = map(float, by_arm @ taken)
        influence = by_arm[1] * (taken - treated) - by_arm[0] * (taken - control)
        self._error = float(design_covariance(influence[None], mechanism.layout)[0, 0]) ** 0.5
        self.uptake, self._share = (control, treated), treated - control
        self._found = (
            f"{treated:.1%} of the treated arm and {control:.1%} of the control arm received the "
            f"treatment, so the share of compliers is {self._share:.3f} (standard error "
            f"{self._error:.3f})"
        )

    def require(self, errors: float = 2, advice: str = "") -> None:
        """Refuse a share of compliers that is not this many standard errors above zero."""
        if self._share <= max(errors * self._error, 1e-9):
            raise ValueError(
                f"{self._found}: near zero or below it, so effects among compliers cannot be "
                f"estimated. Check that {self._name!r} is 1 for units that took the treatment, or "
                f"leave out received= to study the effect of assignment.{advice}"
            )

    def warnings(self, advice: str = "") -> list[str]:
        """Warn of weak compliance, and return the warning for the summary."""
        if self._share >= max(_WEAK_F**0.5 * self._error, _WEAK_SHARE):
            return []
        note = (
            f"{self._found}. With so few compliers, the estimates and intervals are "
            f"unreliable.{advice}"
        )
        warn(note)
        return [note]
