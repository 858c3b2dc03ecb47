"""Tells whether a timed recording is in long form. That may show only at its end, so it is read through first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.core.errors import unknown_name
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Batches, Spool, combine, regrouped, times_of, usual_step, with_times, without
from topostream.recordings.long_form.labels import (
    choose_keys,
    codes_of,
    comes_in_blocks,
    is_run_name,
    names_sensors,
    possible_labels,
)
from topostream.recordings.long_form.pivot import Census, SensorCodes, pivoted
from topostream.recordings.runs import STEPS_BETWEEN_RUNS, as_runs
from topostream.timestamps.fields import is_numeric

SAMPLE_CELLS = 1 << 19
"""How much of a recording's start decides what its labels are."""


def widen(recording: Recording, head: pa.RecordBatch, chosen: Sequence[str]) -> Recording:
    """The recording in wide form. ``head`` is its first rows, and ``chosen`` the sensor columns that the user gave."""
    if list(chosen) == ["none"] or not (labels := checked(chosen, head.schema.names[1:]) or possible_labels(head)):
        return recording
    survey = _FirstPass(recording, labels)
    recording, sample = replace(recording, batches=iter(survey.spool)), survey.sample
    if chosen:
        return pivoted(recording, survey.spool, Census(survey.spool, labels), is_guess=False)
    keys = choose_keys(sample, labels)
    if run_keys := _run_keys(sample, keys):
        recording.notes.append(
            f"Read as runs of the same sensors: {listed(run_keys)} names the run of each row. "
            f"If it names a sensor, give {_flags(run_keys)}."
        )
        parted = replace(recording, batches=_one_after_another(survey, run_keys))
        recording = as_runs(without(parted, run_keys))
        if not (keys := [key for key in keys if key not in run_keys]):
            return recording
        survey = _FirstPass(recording, keys)
        recording = replace(recording, batches=iter(survey.spool))
    # A sensor that starts late or seldom reports tells few rows of the sample apart.
    keys = keys or [name for name in labels if name in survey.varying and _may_be_late(sample, name)][:1]
    if keys and (census := Census(survey.spool, keys)).is_concurrent:
        return pivoted(recording, survey.spool, census, is_guess=True)
    if keys:
        recording.notes.append(
            f"The labels in {listed(keys)} follow each other in time, so they were not taken for sensors. "
            f"If they are, give {_flags(keys)}."
        )
    fields = map(recording.schema.field, labels)
    lone = [f.name for f in fields if is_numeric(f.type) and f.name not in survey.varying and _is_lone_id(f)]
    return without(recording, lone, "the number of the one sensor")


def checked(chosen: Sequence[str], names: list[str]) -> list[str]:
    """``chosen``, if they are all among the columns ``names``."""
    for name in chosen:
        if name not in names:
            raise unknown_name("sensor column", name, names)
    return list(chosen)


class _FirstPass:
    """A recording read through: a copy of it, its earliest rows, its span, and the labels that ever change."""

    def __init__(self, recording: Recording, labels: list[str]) -> None:
        self.spool, self.varying = Spool(recording.schema), set[str]()
        self.sample = combine([], recording.schema)
        self.first, self.last = np.inf, -np.inf
        self._cutoff, firsts = np.inf, dict[str, object]()
        for batch in regrouped(recording, recording.schema):
            self.spool.append(batch)
            self._take(batch)
            for name in set(labels) - self.varying:
                if (found := batch[name].unique()[:2].to_pylist()) != firsts.setdefault(name, found[:1]):
                    self.varying.add(name)

    def _take(self, batch: pa.RecordBatch) -> None:
        times, rows = times_of(batch), max(1024, SAMPLE_CELLS // batch.num_columns)
        self.first, self.last = min(self.first, times.min()), max(self.last, times.max())
        self.sample = combine([self.sample, batch.filter(times <= self._cutoff)], batch.schema)
        if self.sample.num_rows > rows:
            self._cutoff = np.partition(times := times_of(self.sample), rows)[rows]
            self.sample = self.sample.filter(times <= self._cutoff)[: 4 * rows]


def _run_keys(sample: pa.RecordBatch, keys: list[str]) -> list[str]:
    """The keys that name runs. Rows with the same date cannot be of two runs, but a time from zero can start anew."""
    if sample.schema.types[0] != pa.float64():
        return []
    if named := list(filter(is_run_name, keys)):
        return named
    channels = sum(is_numeric(field.type) and field.name not in keys for field in list(sample.schema)[1:])
    is_run = len(keys) == 1 and not names_sensors(sample.schema.field(keys[0])) and channels > 1
    return keys if is_run and comes_in_blocks(codes_of(sample[keys[0]])) else []


def _one_after_another(survey: _FirstPass, keys: list[str]) -> Batches:
    runs = SensorCodes(keys)
    stride = survey.last - survey.first + STEPS_BETWEEN_RUNS * usual_step(np.unique(times_of(survey.sample)))
    return (with_times(batch, times_of(batch) + stride * runs.of(batch)) for batch in survey.spool)


def _may_be_late(sample: pa.RecordBatch, name: str) -> bool:
    field = sample.schema.field(name)
    return not is_run_name(name) and (names_sensors(field) or comes_in_blocks(codes_of(sample[name])))


def _is_lone_id(field: pa.Field) -> bool:
    return names_sensors(field.with_type(pa.string()))


def _flags(names: Sequence[str]) -> str:
    return " ".join(f"--sensor-column {name!r}" for name in names)
