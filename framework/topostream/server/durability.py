"""Brings a stored stream back as it was."""

import json
from collections.abc import Callable
from typing import Any

from topostream.core.arrays import State
from topostream.core.credentials import redact_values
from topostream.core.topology import Topology
from topostream.engine.pipeline import Pipeline
from topostream.live.monitor import Monitor
from topostream.plugin_api.settings import Settings
from topostream.server.storage.files import damaged
from topostream.server.storage.store import Store

SHAPING = ("columns", "rate", "window", "half_life", "start", "end", "exclude", "dates")
"""With the estimator, the settings that the stored sums depend on. The others act only on solves."""


def shaping_settings(settings: Settings) -> dict[str, Any]:
    """The settings that are stored with a state. Defaults are spelled out, since a later release may have others."""
    estimator = Pipeline.build(settings).estimator
    values = settings.model_dump(mode="json", include=set(SHAPING))
    options = redact_values(estimator.model_dump(mode="json", fallback=repr))
    return values | {"estimator": estimator.name, "options": options}


def settings_to_resume(wanted: Settings, stored: dict[str, Any]) -> tuple[Settings, list[str]]:
    """The settings ``wanted``, but as stored wherever the state depends on them; and a warning if that differs."""
    now = shaping_settings(wanted)
    now["options"] = {key: value for key, value in now["options"].items() if key in stored["options"]}
    if not (differing := [key for key in stored if redact_values(stored[key]) != now[key]]):
        return wanted, []
    kept = ", ".join(f"{key} = {json.dumps(stored[key])}" for key in differing)
    warning = (
        f"The stream goes on with the settings that its saved state was made with ({kept}), not those now given; "
        "drop the stream to start afresh with them."
    )
    # An option that is as stored is taken as given, since the stored one lacks its credentials.
    same = now["options"] if now["estimator"] == stored["estimator"] else {}
    options = {key: value for key, value in stored["options"].items() if key not in same or same[key] != value}
    return wanted.replace(**stored | {"options": {stored["estimator"]: options}}), [warning]


def recover(store: Store, monitor: Monitor, resume: Callable[[State], None]) -> None:
    """Bring ``monitor`` to where it was. ``resume`` is first given the last saved update, or an empty one."""
    try:
        checkpoint, update = store.load_checkpoint(), store.load_update()
        resume(update or {})
        saved, latest = (update["tracker"], Topology.from_dict(update["latest"])) if update else (None, None)
        if saved and latest:
            # A release without detectors may have sent the changes of the rows that it had solved.
            saved.setdefault("lookout", {"watched": latest.samples, "alerts": []})
        monitor.recover(checkpoint, saved, latest, store.logged_rows())
    except (KeyError, IndexError, TypeError, OSError) as error:
        raise damaged(store.folder, repr(error)) from error
