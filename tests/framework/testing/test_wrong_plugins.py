"""Each check fails for a plugin with the fault that it is about. The faults are edits of the working templates."""

import threading
import types

import pytest

from topostream import InputError, Recording
from topostream.scaffold import write_package
from topostream.testing import check_plugin, checks_for, sources

EITHER_END = {
    "claims_its_example": ('.endswith(".sample")', '.endswith(".other")'),
    "leaves_others_alone": ('.endswith(".sample")', ' != ""'),
}
RESULT = "        return Topology("
FAULTS = {
    "source": EITHER_END
    | {
        "has_a_usable_name": ('name = "sample"', 'name = "sam.ple"'),
        "is_described": ('"""A line of channel names', '# """A line of channel names'),
        "gives_numeric_channels": ("pa.float64()", "pa.string()"),
        "keeps_to_its_schema": ("schema=schema)", 'names=["x", "y", "z"])'),
        "reads_the_same_twice": ("ndmin=2).T", "ndmin=2).T + np.random.random()"),
        "refuses_a_damaged_file": ("(OSError, ValueError)", "OSError"),
        "stops_when_closed": (".schema, batches)", ".schema, iter(list(batches)), live=True)"),
    },
    "detector": {
        "stays_calm_while_nothing_changes": ("self._share * before", "0.9985 * before"),
        "names_no_other_line": ("ends[0], ends[1]", "ends[0], ends[0]"),
        "counts_rows_from_the_start_of_the_stream": ("first + row", "row"),
        "ignores_batch_sizes": ("Alert(sample + 1", "Alert(first + len(rows)"),
        "takes_missing_values_for_no_change": ("rows[-1:].copy()", "np.nan_to_num(rows, copy=False)[-1:].copy()"),
        "continues_from_its_state": ('self._last = state["last"]', "pass"),
        "has_fixed_memory": ("rows[-1:].copy()", "rows[-1:].copy(); self.state = lambda: {'all': [0] * (first + 1)}"),
        "takes_sites_without_phasors": (" if site_of else None", ""),
    },
    "estimator": {
        "gives_a_well_formed_spectrum": ("2 * np.pi * np.fft", "np.fft"),
        "scales_white_noise_to_its_variance": (" / np.linalg.norm(taper)", ""),
        "gives_a_delay_a_positive_phase": ("spectra, spectra.conj()", "spectra.conj(), spectra"),
        "selects_channels": ("indices[:, None], indices]", ": len(indices), : len(indices)]"),
        "ignores_batch_sizes": ("np.concatenate([self.unused, rows])", "rows"),
        "keeps_a_gap_open": ("self.unused = self.unused[:0]", "pass"),
        "merges": ("self.count + other.count", "self.count"),
        "detaches_without_loss": ("self.forget(0.0)", "pass"),
        "forgets": ("self.count * factor", "self.count"),
        "continues_from_its_state": ("self.total = self.total + np", "self.total += np"),
        "has_fixed_memory": ('"unused": self.unused}', '"unused": self.unused, "log": np.ones(int(9 * self.count))}'),
        "needs_no_more_rows_than_it_says": ("2 * n_channels * self.segment", "self.segment"),
    },
    "decomposer": {
        "parts_add_up": ("Split(parts[0], parts[1]", "Split(parts[0], 0.9 * parts[1]"),
        "keeps_the_symmetry": ("Split(parts[0], parts[1]", "Split(np.triu(matrix), np.tril(matrix, -1)"),
        "minimises_the_objective": ("Split(parts[0], parts[1]", "Split(matrix, 0 * matrix"),
        "uses_the_tolerance": ("matrix, tolerance) - parts", "matrix, 0) - parts"),
        "ignores_the_scale": ("Split(parts[0]", "Split(parts[0] * (abs(parts[0]) > 1e-3)"),
        "ignores_where_it_starts": ("return Split(", "return start or Split("),
        "splits_zero": ("step = size / len(matrix)", "step = 1 / (len(matrix) / size)"),
    },
    "resolver": {
        "gives_a_well_formed_graph": ("names[j], strength,", "names[j], 100 * strength,"),
        "finds_plain_links": ("tuple(edges)", "()"),
        "keeps_separate_parts_apart": ("Edge(names[i], names[j]", "Edge(names[i], names[j + 1]"),
        "finds_nothing_in_noise": ("tuple(map(Node, names))", '(Node("ghost", hidden=True),)'),
        "ignores_units": ("spectrum.partial_coherency", "-spectrum.inverse_psd"),
        "ignores_the_order_of_channels": ("names = spectrum.channels", "names = sorted(spectrum.channels)"),
        "repeats_itself": (RESULT, f"        spectrum.psd[:, 0, 0] *= 2\n{RESULT}"),
    },
    "sink": EITHER_END
    | {
        "writes_a_graph": ('"".join(lines)', '""'),
        "takes_a_stream_of_updates": ('"".join(lines)', '"".join([lines[0], *lines[1:]])'),
        "takes_any_channel_name": ('encoding="utf-8"', 'encoding="ascii"'),
        "explains_an_unwritable_file": ("except OSError", "except KeyError"),
    },
}


@pytest.fixture
def template(tmp_path):
    def build(stage, right="", wrong=""):
        code = write_package("sample", stage, tmp_path).read_text()
        assert right in code
        module = types.ModuleType("sample")
        exec(code.replace(right, wrong), vars(module))
        return getattr(module, f"Sample{stage.title()}")()

    return build


def named(plugin, name):
    return {check.name: check for check in checks_for(plugin)}[name]


@pytest.mark.parametrize(("stage", "name"), [(stage, name) for stage in FAULTS for name in FAULTS[stage]])
def test_the_check_catches_its_fault(template, stage, name):
    check = named(template(stage, *FAULTS[stage][name]), name)
    with pytest.raises(AssertionError):
        check()


@pytest.mark.parametrize("stage", FAULTS)
def test_the_unedited_template_passes_and_every_check_has_a_fault(template, stage):
    check_plugin(plugin := template(stage))
    assert {check.name for check in checks_for(plugin)} == {*FAULTS[stage], "has_a_usable_name", "is_described"}


@pytest.mark.parametrize(
    ("name", "complaint"), [("stops_when_closed", "still runs"), ("keeps_to_its_schema", "blocks")]
)
def test_a_feed_that_leaks_a_thread_or_blocks_is_caught(template, monkeypatch, name, complaint):
    release = threading.Event()

    class Feed(type(template("source"))):
        def open(self, location):
            threading.Thread(target=release.wait).start()
            if complaint == "blocks":
                release.wait()
            return Recording(**vars(super().open(location)) | {"live": True})

    monkeypatch.setattr(sources, "PATIENCE_SECONDS", 1.0)
    try:
        with pytest.raises(AssertionError, match=complaint):
            named(Feed(), name)()
    finally:
        release.set()


def test_all_failures_are_listed_by_name(template):
    with pytest.raises(AssertionError, match=r"(?s)writes_a_graph: It raised NameError.*takes_any_channel_name"):
        check_plugin(template("sink", '"".join(lines)', "misspelt"))


def test_a_class_in_place_of_a_plugin_is_explained(template):
    with pytest.raises(InputError, match="plugin object"):
        checks_for(type(template("sink")))
