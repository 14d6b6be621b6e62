"""The options with which the user says how a data file is to be read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each field holds the flag of the same name. `order` holds --order-by."""

    arm: str | None = None
    outcome: str | None = None
    order: str | None = None
    event: str | None = None
    enrolled: str | None = None
    responded: str | None = None
    sheet: str | None = None
    #: The early endpoint's column and its good value, as COLUMN=VALUE.
    early: str | None = None
    #: Other endpoints' columns, parameters or visits, each as NAME=COLUMN.
    endpoint: tuple[str, ...] = ()
    time: str | None = None
    count: str | None = None
    id: str | None = None
    encoding: str | None = None
    where: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    event_value: tuple[str, ...] = ()
    #: What a blank means, as VALUE or COLUMN=VALUE.
    blank: tuple[str, ...] = ()

    @property
    def timed(self) -> bool:
        """Say whether the options declare the outcome to be a censored time."""
        return self.time is not None or self.event is not None or bool(self.event_value)

    @property
    def named(self) -> list[str]:
        """Return the headers that the options name."""
        headers = []
        for option, value in vars(self).items():
            if option not in ("sheet", "encoding") and isinstance(value, str) and value != "none":
                headers.append(value.partition("=")[0])
        return headers

    @property
    def early_column(self) -> str | None:
        return None if self.early is None else self.early.partition("=")[0]

    @property
    def early_good_value(self) -> str:
        return "" if self.early is None else self.early.partition("=")[2]
