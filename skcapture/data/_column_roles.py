"""Sort a table's columns by the roles that their names give them."""

from collections import defaultdict
from dataclasses import dataclass, field

from skcapture.data import _names as names
from skcapture.data._columns import Column, Table, holds_numbers

# Columns that share a stem, by their labels: mass[1] and mass[2] are under "1" and "2".
Labelled = dict[str, Column]


@dataclass
class ColumnsByRole:
    """The columns of a capture frame, sorted by role but not yet checked."""

    captures: Labelled = field(default_factory=dict)
    capture_times: Labelled = field(default_factory=dict)
    lists: Labelled = field(default_factory=dict)
    # n_captures, n_occasions, lost_on_capture and first_capture.
    reserved: dict[str, Column] = field(default_factory=dict)
    # The rest are by the covariate's name.
    readings: dict[str, Labelled] = field(default_factory=dict)
    variances: dict[str, Column] = field(default_factory=dict)
    varying: dict[str, Labelled] = field(default_factory=dict)
    exact: dict[str, Column] = field(default_factory=dict)


def group_columns(table: Table) -> ColumnsByRole:
    """Sort a table's columns by role. Two columns may not have the same one."""
    by_kind: dict[names.Kind, dict[str, Labelled]] = defaultdict(dict)
    for name, role in _roles(table).items():
        labelled = by_kind[role.kind].setdefault(role.stem, {})
        if role.label in labelled:
            raise ValueError(
                f"Column {name!r} has the same role as an earlier column. Drop one of the two."
            )
        labelled[role.label] = table.columns[name]

    columns = ColumnsByRole(
        captures=by_kind["capture"].get(names.CAPTURE, {}),
        capture_times=by_kind["capture_time"].get(names.CAPTURE_TIME, {}),
        lists=by_kind["list"].get(names.LIST, {}),
        reserved=_with_label(by_kind["reserved"], ""),
        readings=by_kind["reading"],
        variances=_with_label(by_kind["variance"], names.VARIANCE),
        varying=by_kind["varying"],
        exact=_with_label(by_kind["exact"], ""),
    )
    for stem in list(columns.variances):
        if stem not in columns.readings:
            _place_lone_variance(stem, columns)
    return columns


def in_order(labelled: Labelled) -> dict[int, Column]:
    """Columns whose labels are numbers, in the order of those numbers."""
    return {int(label): labelled[label] for label in sorted(labelled, key=int)}


def _roles(table: Table) -> dict[str, names.Role]:
    roles = {name: names.role_of(name) for name in table.columns}
    # Beside captures of another kind, a column such as list[a] is a covariate.
    if any(role.kind in ("capture", "capture_time") for role in roles.values()):
        for name, role in roles.items():
            if role.kind == "list":
                roles[name] = names.covariate_role(name)
    return roles


def _with_label(by_stem: dict[str, Labelled], label: str) -> dict[str, Column]:
    return {stem: labelled[label] for stem, labelled in by_stem.items()}


def _place_lone_variance(stem: str, columns: ColumnsByRole) -> None:
    """Decide what a column such as ``mass[variance]`` is, where there is no ``mass[1]``."""
    name = names.bracketed(stem, names.VARIANCE)
    if stem in columns.exact and holds_numbers(columns.exact[stem]):
        # The plain column beside it is then a single reading.
        columns.readings[stem] = {"1": columns.exact.pop(stem)}
    elif names.match(names.without_prefix(stem), columns.readings):
        raise ValueError(
            f"{name!r} was separated from its readings, so it may no longer be in the same units. "
            "Transform the readings with OnCovariates, which rescales their variance too."
        )
    else:
        # It is the variance of nothing here, and so an ordinary covariate.
        columns.exact[name] = columns.variances.pop(stem)
