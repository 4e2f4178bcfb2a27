"""Patient records, one row a visit, checked once and put in order."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.models.fitting.naming import counted, natural_order
from carepath.models.labels import Floats, Ints, Mask, state_index

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MOST_PROBLEMS = 10


class Records:
    """A table of visits, with the meaning of its columns.

    Every fitting function also takes a plain DataFrame with the columns id, time and state.

    Args:
        table: One row a visit, in any order. Other columns are kept, for use as covariates.
        patient: The column that identifies the patient.
        time: The column of times: numbers, durations, dates, or dates written 2024-01-31.
        state: The column of states.
        time_unit: "day", "week", "month" or "year": what dates and durations are turned into.
        origin: A column with each patient's time zero, such as the date of birth or of diagnosis.
            Without it, numbers are taken as they are and dates count from the first visit.
        states: All the states, in the order wanted for results.
        place: Describes a row for error messages, given its position in `table`.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        patient: Hashable = "id",
        time: Hashable = "time",
        state: Hashable = "state",
        time_unit: str = "year",
        origin: Hashable | None = None,
        states: Sequence[Hashable] | None = None,
        place: Callable[[int], str] | None = None,
    ) -> None:
        if not isinstance(table, pd.DataFrame):
            raise InputError(
                f"Records must be a DataFrame with one row a visit, not a {type(table).__name__}."
            )
        if table.empty:
            raise InputError("The records have no rows. Give one row for each visit.")
        if time_unit not in list(DAYS):
            raise InputError(f"Unknown time unit '{time_unit}'. {suggestion(time_unit, DAYS)}")
        table = table.copy()
        _check_columns(table, {"patient": patient, "time": time, "state": state})
        visits = _ordered_states(_identified(table, patient, state, place), state, states)
        visits = _timed(visits, time, origin, time_unit)
        self._visits = _in_order(visits, time)

    @classmethod
    def from_sequences(
        cls, sequences: Iterable[Iterable[Hashable]] | Mapping[Hashable, Iterable[Hashable]]
    ) -> Records:
        """Records from one list of states for each patient, seen at times 0, 1, 2 and so on."""
        if isinstance(sequences, pd.DataFrame) or not isinstance(sequences, Iterable):
            raise InputError("Give a list of states for each patient, or use Records for a table.")
        named = sequences.items() if isinstance(sequences, Mapping) else enumerate(sequences)
        rows: list[tuple[Hashable, int, Hashable]] = []
        for patient, sequence in named:
            if isinstance(sequence, str) or not isinstance(sequence, Iterable):
                raise InputError(
                    f"Sequence {patient} is not a list of states. Give a list for each patient, "
                    "such as [['well', 'ill'], ['ill', 'ill', 'well']]."
                )
            rows.extend((patient, step, state) for step, state in enumerate(sequence))
        table = pd.DataFrame(rows, columns=["id", "time", "state"])
        return cls(table, place=lambda row: f"position {rows[row][1]}")

    @property
    def patients(self) -> int:
        """The number of patients."""
        return int(self._visits.first.sum())

    @property
    def visits(self) -> int:
        """The number of visits."""
        return len(self._visits.time)

    def __repr__(self) -> str:
        return f"Records({counted(self.visits, 'visit')} of {counted(self.patients, 'patient')})"


@dataclass(frozen=True, eq=False)
class Visits:
    """Records as arrays, sorted by patient and time."""

    table: pd.DataFrame
    row: Ints
    """Each visit's position in `table`."""
    patient: Ints
    patient_labels: pd.Index
    time: Floats
    state: Ints
    states: tuple[Hashable, ...]
    ordered: bool
    """Whether the user chose the states and their order."""
    place: Callable[[int], str] | None
    notes: tuple[str, ...] = ()

    @property
    def first(self) -> Mask:
        """Whether each visit is its patient's first."""
        return np.asarray(np.diff(self.patient, prepend=-1) != 0)

    @property
    def followed(self) -> Ints:
        """The visits that are followed by another of the same patient."""
        return np.flatnonzero(self.patient[1:] == self.patient[:-1])

    def intervals(self) -> Ints:
        """`followed`, where a fit needs at least one."""
        followed = self.followed
        if not len(followed):
            raise InputError(
                "No patient has two visits, so there is nothing to fit. "
                "Check which column is given as the patient."
            )
        return followed

    def only(self, kept: Ints | Mask, *notes: str) -> Visits:
        """The visits that `kept` selects."""
        return replace(
            self,
            row=self.row[kept],
            patient=self.patient[kept],
            time=self.time[kept],
            state=self.state[kept],
            notes=(*self.notes, *notes),
        )

    def noting(self, *notes: str) -> Visits:
        """The same visits, with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def among(self, states: Sequence[Hashable], remedy: str) -> Visits:
        """The same visits, with states numbered by their position in `states`."""
        known = {state: at for at, state in enumerate(states)}
        codes = np.array([known.get(state, -1) for state in self.states])[self.state]
        strangers = np.flatnonzero(codes < 0)
        self.refuse(
            strangers[np.unique(self.state[strangers], return_index=True)[1]],
            lambda at: (
                f"the state {self.label(at)!r} is not one of "
                f"{', '.join(map(repr, states[:12]))}. {remedy}"
            ),
        )
        return replace(self, state=codes, states=tuple(states))

    def column(self, name: Hashable, role: str) -> pd.Series:
        """A column of the table, in the order of the visits."""
        _check_columns(self.table, {role: name})
        return self.table[name].iloc[self.row].reset_index(drop=True)

    def filled(self, name: Hashable, role: str, at: Ints) -> pd.Series:
        """A column at the given visits, none of which may be blank."""
        values = self.column(name, role).iloc[at].reset_index(drop=True)
        self.refuse(
            at[_blank(values)],
            lambda _: f"the {role} '{name}' is blank. Fill it in, or remove the row.",
        )
        return values

    def label(self, at: int) -> Hashable:
        """The state at a visit."""
        return self.states[int(self.state[at])]

    def line(self, at: int) -> str:
        """Where a visit is in the user's table."""
        row = int(self.row[at])
        return f"row {self.table.index[row]}" if self.place is None else self.place(row)

    def refuse(self, faulty: Ints, problem: Callable[[int], str]) -> None:
        """If there are `faulty` visits, raise an error that names their patients and rows."""
        if not len(faulty):
            return
        problems = []
        for at in faulty[:_MOST_PROBLEMS]:
            who = self.patient[at]
            named = f"Patient {self.patient_labels[who]}" if who >= 0 else "Records"
            problems.append(f"{named}, {self.line(at)}: {problem(at)}")
        if len(faulty) > _MOST_PROBLEMS:
            problems.append(f"There are {len(faulty) - _MOST_PROBLEMS:,} more like these.")
        raise InputError(*problems)


def as_visits(records: Records | pd.DataFrame) -> Visits:
    """The checked visits behind either form of records."""
    return (records if isinstance(records, Records) else Records(records))._visits


def _check_columns(table: pd.DataFrame, wanted: Mapping[str, Hashable]) -> None:
    columns, problems = list(table.columns), []
    for role, name in wanted.items():
        if columns.count(name) > 1:
            problems.append(f"The records have more than one column '{name}'. Rename one.")
        elif name not in columns:
            problem = f"The records have no column '{name}' for the {role}."
            problem += f" {suggestion(name, columns)}"
            if role in ("patient", "time", "state"):
                problem += f" Name yours with the setting '{role}' of Records."
            problems.append(problem)
    if problems:
        raise InputError(*problems)


def _blank(values: pd.Series) -> Mask:
    blank = values.isna() if values.dtype.kind in "biufmM" else values.isna() | values.isin([""])
    return np.asarray(blank, dtype=bool)


def _identified(
    table: pd.DataFrame, patient: Hashable, state: Hashable, place: Callable[[int], str] | None
) -> Visits:
    try:
        patients, patient_labels = pd.factorize(table[patient], sort=True)
        codes, labels = pd.factorize(table[state])
    except TypeError:
        raise InputError(
            f"The columns '{patient}' and '{state}' must hold plain words or numbers."
        ) from None
    rows = np.arange(len(table))
    times = np.zeros(len(table))
    states = tuple(labels.tolist())
    visits = Visits(table, rows, patients, patient_labels, times, codes, states, False, place)
    visits.filled(patient, "patient", rows)
    visits.filled(state, "state", rows)
    return visits


def _ordered_states(visits: Visits, state: Hashable, given: Sequence[Hashable] | None) -> Visits:
    kind = visits.table[state].dtype
    if given is None and isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        given = [label for label in kind.categories.tolist() if label in visits.states]
    if given is None:
        return visits.among(natural_order(visits.states), "")
    return replace(visits.among(state_index(given).tolist(), "Add it to states."), ordered=True)


def _timed(visits: Visits, time: Hashable, origin: Hashable | None, unit: str) -> Visits:
    times, kind = _read_times(visits, time, "time")
    since = ""
    if origin is not None:
        zero, origin_kind = _read_times(visits, origin, "origin")
        if origin_kind != kind:
            raise InputError(
                f"The time '{time}' holds {kind} but the origin '{origin}' holds {origin_kind}. "
                "Make them alike."
            )
        times, since = times - zero, f" since '{origin}'"
    elif kind == "dates":
        times = times - pd.Series(times).groupby(visits.patient).transform("min").to_numpy()
        since = " since each patient's first visit"
    if kind == "numbers":
        return replace(visits, time=times)
    return replace(visits, time=times / DAYS[unit], notes=(f"Time is in {unit}s{since}.",))


def _read_times(visits: Visits, name: Hashable, role: str) -> tuple[Floats, str]:
    """A column as numbers, with dates and durations in days, and which of the three it held."""
    given = visits.filled(name, role, visits.row)
    values = given
    if isinstance(given.dtype, pd.PeriodDtype):
        values = given.dt.to_timestamp()
    elif given.dtype.kind not in "iufmM":
        text = given.astype(str)
        numbers = pd.to_numeric(text, errors="coerce")
        written_as_date = text.str.match(r"\d{4}-\d\d-\d\d")
        dates = pd.to_datetime(
            text.where(written_as_date), format="ISO8601", errors="coerce", utc=True
        )
        values = dates if dates.count() > numbers.count() else numbers
    kind = {"M": "dates", "m": "durations"}.get(values.dtype.kind, "numbers")
    if kind == "dates":
        values = values - pd.Timestamp("1970-01-01", tz=values.dt.tz and "UTC").as_unit("s")
    if kind != "numbers":
        values = values / pd.Timedelta(days=1).as_unit("s")
    times = values.to_numpy(dtype=float, na_value=np.nan)
    visits.refuse(
        np.flatnonzero(~(np.abs(times) < 1e100)),
        lambda at: (
            f"cannot read the {role} '{given[at]}'. "
            "Use numbers throughout, or dates written as 2024-01-31 throughout."
        ),
    )
    return times, kind


def _in_order(visits: Visits, time: Hashable) -> Visits:
    visits = visits.only(np.lexsort((visits.time, visits.patient)))
    followed = visits.followed
    repeats = followed[visits.time[followed] == visits.time[followed + 1]] + 1
    visits.refuse(
        repeats[visits.state[repeats] != visits.state[repeats - 1]],
        lambda at: (
            f"two states at one time ({visits.table[time].iloc[visits.row[at]]}): "
            f"'{visits.label(at)}' here, and '{visits.label(at - 1)}' at {visits.line(at - 1)}. "
            "Correct one time, or remove one row."
        ),
    )
    if len(repeats):
        later, earlier = (visits.table.iloc[visits.row[at]].astype(str).fillna("").to_numpy()
                          for at in (repeats, repeats - 1))  # fmt: skip
        differs = later != earlier
        columns = dict(zip(repeats, visits.table.columns[differs.argmax(axis=1)], strict=True))
        visits.refuse(
            repeats[differs.any(axis=1)],
            lambda at: (
                f"the same visit is also at {visits.line(at - 1)}, with a different "
                f"'{columns[at]}'. Keep one of the two rows."
            ),
        )
        visits = visits.only(
            np.delete(np.arange(len(visits.row)), repeats),
            f"Left out {counted(len(repeats), 'row')} that repeated another exactly "
            f"(the first is {visits.line(repeats[0])}).",
        )
    alone = int(np.sum(np.bincount(visits.patient) == 1))
    if alone:
        note = f"There is only one visit, and so no follow-up, for {counted(alone, 'patient')}."
        visits = visits.noting(note)
    return visits
