"""The three references: the simulated truth, counted charge, and the driven model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from estimators.catalogue import create_estimator, warm_up
from estimators.kernels.compiler import Floats
from estimators.references.anchors import AnchorFinder, AnchorReading, Correction
from estimators.references.charge_count import ChargeCounter, Count, Zero
from estimators.references.closing_discharge import ClosingDischarge
from estimators.references.ocv_gauge import Anchor, OcvGauge
from estimators.references.relaxation_energy import MODEL, RelaxationEnergy
from estimators.spec import parse_spec

Samples = Mapping[str, Floats]


class Reference(ABC):
    """Gives each sample's SoC and its uncertainty (±), using no later sample.

    `zero` is for samples cut from a run whose opening rest zeroed the sensor. Without `reanchor`,
    a start with no uncertainty is taken as exact, and the count is never corrected.
    """

    name: str
    description: str

    def __init__(
        self,
        gauge: OcvGauge,
        *,
        start_soc: float | None,
        start_band: float,
        closing_discharge: bool,
        zero: Zero | None = None,
        reanchor: bool | None = None,
    ) -> None:
        self._gauge, self._zero = gauge, zero
        self.reanchors = (start_soc is None or start_band > 0) if reanchor is None else reanchor
        self._given = None if start_soc is None else _given(gauge, start_soc, start_band)
        self._counter = ChargeCounter(gauge, self._given, zero)
        self._finder = AnchorFinder(gauge, settled=start_soc is None)
        self.unsettled = RelaxationEnergy(gauge)
        self._runs_model = self.unsettled.matters
        self._discharge = ClosingDischarge(gauge) if closing_discharge else None

    @property
    def zero(self) -> Zero:
        return self._counter.zero

    def warm_up(self) -> None:
        """Compile the model's kernel, if this reference runs it."""
        if self._runs_model:
            warm_up({MODEL})

    @abstractmethod
    def process(self, samples: Samples) -> tuple[Floats, Floats]: ...

    def revision(self) -> "Revision | None":
        """The reference corrected after the run, if anchors improve it."""
        return None

    def findings(self) -> dict[str, Any]:
        """The anchors and the closing discharge's check, as sessions store them."""
        check = self._discharge and self._discharge.check(self._finder.closing_rest())
        start = self._start()
        anchors = [] if start is None else [self._as_json(start, 0.0, used=True, consistent=True)]
        return {"anchors": anchors, "audit": asdict(check) if check else None}

    def _start(self) -> Anchor | None:
        return self._counter.start

    def _follow_discharge(
        self, samples: Samples, soc: Floats, band: Floats, count: Count | None = None
    ) -> None:
        if self._discharge is None:
            return
        if count is None:
            count = self._counter.process(samples)
            self._finder.add(samples, count)
        self._discharge.add(samples, count, soc, band)

    def _as_json(self, anchor: Anchor, residual: float, **facts: bool) -> dict[str, Any]:
        fractions = np.array([anchor.fraction, anchor.fraction - residual])
        soc, band = self._gauge.in_definition(fractions, np.full(2, anchor.band))
        found = {"soc": float(soc[0]), "band": float(band[0]), "miss": float(soc[0] - soc[1])}
        return {
            "kind": anchor.kind,
            "time_s": anchor.time_s,
            **found,
            **facts,
            "trusted": anchor.trusted,
        }


class Truth(Reference):
    name = "truth"
    description = "The simulated cell's own state."

    def __init__(
        self, gauge: OcvGauge, truth: Mapping[str, float], *, closing_discharge: bool
    ) -> None:
        super().__init__(gauge, start_soc=None, start_band=0.0, closing_discharge=closing_discharge)
        content, scale = gauge.definition.split("-")
        self._runs_model = False
        self._column = f"true_{content}_fraction"
        self._empty = truth[f"{content}_fraction_at_min"] if scale == "relative" else 0.0

    def process(self, samples: Samples) -> tuple[Floats, Floats]:
        soc = (samples[self._column] - self._empty) / (1 - self._empty)
        band = np.zeros(len(soc))
        self._follow_discharge(samples, soc, band)
        return soc, band

    def _start(self) -> None:
        return None


class Counted(Reference):
    name = "counted"
    description = (
        "Charge counted from a known start, by the tester's Ah counter or the clean current."
    )

    def process(self, samples: Samples) -> tuple[Floats, Floats]:
        count = self._counter.process(samples)
        self._finder.add(samples, count)
        soc, band = self._gauge.in_definition(count.fraction, count.band)
        self._follow_discharge(samples, soc, band, count)
        return soc + self.unsettled.process(samples), band

    def revision(self) -> "Revision | None":
        useful = [reading for reading in self._finder.readings() if self._uses(reading)]
        counter = ChargeCounter(self._gauge, self._given, self._zero)
        return Revision(self._gauge, counter, Correction(useful)) if useful else None

    def findings(self) -> dict[str, Any]:
        found = super().findings()
        found["anchors"] += [
            self._as_json(
                each.anchor,
                each.residual,
                used=self._uses(each),
                consistent=each.normalised_residual <= 1,
            )
            for each in self._finder.readings()
        ]
        return found

    def _uses(self, reading: AnchorReading) -> bool:
        informative = reading.improvement > 1 or reading.normalised_residual > 1
        return self.reanchors and reading.anchor.trusted and informative


class Revision:
    """Counts the same samples again, from the first, and corrects the count by the anchors."""

    def __init__(self, gauge: OcvGauge, counter: ChargeCounter, correction: Correction) -> None:
        self._gauge, self._counter, self._correction = gauge, counter, correction
        self._unsettled = RelaxationEnergy(gauge)

    def process(self, samples: Samples) -> tuple[Floats, Floats]:
        soc, band = self._gauge.in_definition(
            *self._correction.apply(self._counter.process(samples))
        )
        return soc + self._unsettled.process(samples), band


class DrivenModel(Reference):
    """Fusco's reference. Its uncertainty is a count's, and leaves out model error."""

    name = "model"
    description = "The cell's model, driven by the commanded current (or else the clean current)."

    def __init__(self, gauge: OcvGauge, *, start_soc: float | None, **counting: Any) -> None:
        super().__init__(gauge, start_soc=start_soc, **counting)
        self._model = create_estimator(
            parse_spec(MODEL),
            gauge.circuit.cell,
            definition=gauge.definition,
            initial_soc=start_soc,
            noise=None,
        )
        self._runs_model = True
        self._drive = ChargeCounter(gauge, self._given)

    def process(self, samples: Samples) -> tuple[Floats, Floats]:
        time_s, voltage_v, measured_a = (samples[k] for k in ("time_s", "voltage_v", "current_a"))
        commanded_a = samples.get("commanded_current_a", measured_a)
        current_a = np.where(np.isnan(commanded_a), measured_a, commanded_a)
        soc = self._model.process(time_s, voltage_v, current_a, samples["temperature_c"]).soc
        count = self._drive.process(
            {"time_s": time_s, "voltage_v": voltage_v, "current_a": current_a}
        )
        band = self._gauge.in_definition(count.fraction, count.band)[1]
        self._follow_discharge(samples, soc, band)
        return soc, band

    def _start(self) -> Anchor | None:
        return self._drive.start


def _given(gauge: OcvGauge, soc: float, band: float) -> Anchor:
    low, fraction, high = gauge.fraction_of(np.array([soc - band, soc, soc + band])).tolist()
    return Anchor("given", 0.0, fraction, (high - low) / 2)
