"""Everything that can be chosen, from Python, the command line or a TOML file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    ValidationError,
    field_validator,
    model_validator,
)

from topostream.core.credentials import redact_values
from topostream.core.errors import InputError
from topostream.core.validation import explain
from topostream.plugin_api.stages import Decomposer, Estimator, Plugin, Resolver
from topostream.timestamps.span import Span

SERVER_TABLES = ("server", "streams")
"""Tables of a configuration file that only ``serve`` reads."""
FILE_SETTINGS = ("known", "sites", "model")
"""The settings that name a file."""


def _checked_span(text: str | int) -> str | int:
    Span.parse(text)
    return text


def _as_tuple(value: object) -> object:
    return (value,) if isinstance(value, str) else value


SpanText = Annotated[str | int, AfterValidator(_checked_span)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_tuple)]


class Settings(BaseModel):
    """Each field is a keyword of `Engine` and `learn`, a key of the configuration file, and a flag.

    >>> Settings(alpha=0.001, options={"welch": {"segment": 32}}).replace(estimator="welch").alpha
    0.001
    """

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    estimator: str | InstanceOf[Estimator] | None = None
    """A plugin's name or the plugin itself; None takes the default."""
    decomposer: str | InstanceOf[Decomposer] | None = None
    """Likewise."""
    resolver: str | InstanceOf[Resolver] | None = None
    """Likewise."""
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Option values by plugin name."""
    columns: Texts = ()
    """Globs that choose the channels."""
    rate: float | None = Field(None, gt=0)
    """Samples a second, where no time column tells."""
    band: tuple[float, float] | None = None
    """The frequencies to use: in Hz, or in cycles a sample where the rate is unknown."""
    alpha: float = Field(0.01, gt=0, lt=1)
    """The accepted chance of any false edge."""
    known: Path | None = None
    """A file of edges that are required or forbidden."""
    max_hidden: int | None = Field(None, ge=0)
    """The most hidden nodes to report."""
    window: SpanText | None = None
    """Use only the latest samples."""
    half_life: SpanText | None = None
    """Halve the weight of samples this often."""
    start: str | None = None
    """Ignore rows before this time."""
    end: str | None = None
    """Ignore rows from this time on."""
    exclude: Texts = ()
    """Time ranges, START..END, to ignore."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 01/02/2024."""
    time_column: Texts = ()
    """The columns that hold the time, in place of the guess; "none" if no column does."""
    sensor_column: Texts = ()
    """The columns that name each row's sensor in long form, in place of the guess; "none" for wide form."""
    files_are: Literal["sensors", "runs"] | None = None
    """Whether several files are different sensors, or runs of the same ones."""
    sites: Path | None = None
    """A file that says which columns belong to which site, in place of the guess."""
    model: Path | None = None
    """The operator's model of the network."""
    detector: str | None = None
    """The plugin that watches a live stream for sudden changes; None takes the default."""
    effort: float = Field(1.0, gt=0)
    """A multiple of the work that a solve may usually do."""

    @field_validator("band", mode="before")
    @classmethod
    def _split_band(cls, band: object) -> object:
        if isinstance(band, str) and band.count(":") != 1:
            raise ValueError("write it as LO:HI")
        return band.split(":") if isinstance(band, str) else band

    @field_validator("band")
    @classmethod
    def _check_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] < band[1]:
            raise ValueError("it needs 0 <= LO < HI")
        return band

    @model_validator(mode="after")
    def _check_forgetting(self) -> Self:
        if self.window is not None and self.half_life is not None:
            raise ValueError("Give a window or a half-life, not both")
        return self

    @classmethod
    def load(cls, path: str | Path) -> "Settings":
        """Read a TOML file. A relative path in it is taken from the file's folder."""
        values = {key: value for key, value in read_toml(path).items() if key not in SERVER_TABLES}
        for key in FILE_SETTINGS:
            if isinstance(values.get(key), str):
                values[key] = Path(path).parent / values[key]
        return cls().replace(**values)

    def replace(self, **changes: Any) -> "Settings":
        """A validated copy. ``options`` are added to the present ones."""
        if isinstance(added := changes.get("options"), Mapping):
            changes["options"] = self.options | {
                name: self.options.get(name, {}) | dict(values) if isinstance(values, Mapping) else values
                for name, values in added.items()
            }
        try:
            return Settings(**(dict(self) | changes))
        except ValidationError as error:
            raise explain(error, "setting", Settings.model_fields) from None

    def to_dict(self) -> dict[str, Any]:
        """What differs from the defaults, as JSON values; a plugin object becomes its name and options."""
        objects = {key: value for key, value in self if isinstance(value, Plugin)}
        values = self.model_dump(mode="json", exclude_defaults=True, exclude=set(objects))
        for key, plugin in objects.items():
            values[key] = plugin.name
            if chosen := plugin.model_dump(mode="json", exclude_defaults=True, fallback=repr):
                values.setdefault("options", {})[plugin.name] = chosen
        return dict(redact_values(values))


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"The configuration {path} is not valid TOML: {error}.") from None
