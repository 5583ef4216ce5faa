"""Apply a scikit-learn transformer to the covariates of a capture frame."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from skcapture.data._names import role_of
from skcapture.preprocessing._frames import (
    FrameTransformer,
    Replacements,
    covariate_columns,
    replace_columns,
)
from skcapture.utils._arguments import listing
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array, UserData

# A transformation's slope is taken over this share of the readings' standard deviation.
_RELATIVE_STEP = 1e-5


class OnCovariates(FrameTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Apply a scikit-learn transformer to covariates, and leave the captures unchanged.

    Covariates that have one column are transformed together. A covariate with several readings is
    stacked into a single column and given its own copy of the transformer, so that all its readings
    share one centre and scale. The same is done for a covariate that differs by occasion.

    The outputs still count as readings with measurement error only if the transformer maps each
    column to one of the same name, as a scaler does. An ``error_variance`` then refers to the new
    units, and ``fit`` warns of that. A column ``mass[variance]`` is rescaled with the readings.
    Other outputs, such as splines, are treated as exact covariates, and need
    :class:`ReplicateAverager` first.

    Parameters
    ----------
    transformer : scikit-learn transformer
        The transformer to apply, such as ``StandardScaler()``.
    columns : str or list of str, optional
        The covariates to transform: ``"mass"`` stands for ``mass[1]``, ``mass[2]`` or
        ``mass[mean]``. By default, every numeric covariate.

    Attributes
    ----------
    transformers_ : dict
        The fitted transformers, by the tuple of covariates that each takes.
    """

    def __init__(self, transformer: Any, *, columns: UserData = None) -> None:
        self.transformer = transformer
        self.columns = columns

    def fit(self, X: UserData, y: None = None) -> Self:
        """Fit the transformer to the chosen covariates."""
        frame = self._checked_frame(X, fitting=True)
        columns_of = covariate_columns(frame)
        chosen = self._chosen_covariates(frame, columns_of)
        self._stacked = {name for name in chosen if _needs_stacking(columns_of[name])}

        # The covariates with one column share a transformer, and each of the others has its own.
        together = tuple(name for name in chosen if name not in self._stacked)
        groups = [together] if together else []
        groups += [(name,) for name in chosen if name in self._stacked]
        transformers = {}
        for covariates in groups:
            table, _ = self._transformer_input(frame, covariates)
            transformers[covariates] = clone(self.transformer).fit(table)
        self.transformers_ = transformers
        self._names_out = list(self._transform(frame).columns)
        return self

    def _chosen_covariates(
        self, frame: pd.DataFrame, columns_of: dict[str, list[str]]
    ) -> list[str]:
        if self.columns is None:
            numeric = set(frame.select_dtypes("number"))
            return [name for name, columns in columns_of.items() if numeric.issuperset(columns)]
        requested = [self.columns] if isinstance(self.columns, str) else list(self.columns)
        unknown = [name for name in requested if role_of(str(name)).stem not in columns_of]
        if unknown:
            raise ValueError(
                f"columns names {listing(unknown)}, but the frame's covariates are "
                f"{listing(columns_of, 20)}. Choose among those."
            )
        return list(dict.fromkeys(role_of(str(name)).stem for name in requested))

    def _transformer_input(
        self, frame: pd.DataFrame, covariates: tuple[str, ...]
    ) -> tuple[pd.DataFrame, list[str]]:
        """Return the table that a transformer sees, and the frame's columns that it comes from."""
        columns_of = covariate_columns(frame)
        absent = [name for name in covariates if name not in columns_of]
        if absent:
            raise ValueError(
                f"X lacks {listing(absent)}, which OnCovariates was fitted with. Pass the same "
                "covariates as in fit."
            )
        columns = []
        for name in covariates:
            columns += columns_of[name]
        if covariates[0] in self._stacked:
            values = _as_floats(frame[columns])
            return pd.DataFrame({covariates[0]: values[~np.isnan(values)]}), columns
        if len(columns) != len(covariates):
            raise ValueError(
                f"X has replicates of {listing(covariates)}; the fitted data had none. Pass the "
                "covariates in the same form as in fit."
            )
        return frame[columns].set_axis(list(covariates), axis=1), columns

    def _transform(self, frame: pd.DataFrame) -> pd.DataFrame:
        replacements = self._transformed_covariates(frame)
        columns_of = covariate_columns(frame)
        for name in frame.columns:
            role = role_of(name)
            if role.kind != "variance" or role.stem not in columns_of:
                continue
            reading_columns = columns_of[role.stem]
            if reading_columns[0] in replacements:
                replacements[name] = self._rescaled_variance(name, frame, reading_columns)
        return replace_columns(frame, replacements)

    def _transformed_covariates(self, frame: pd.DataFrame) -> Replacements:
        """Apply each fitted transformer, and say which columns its output replaces."""
        replacements: Replacements = {}
        for covariates, transformer in self.transformers_.items():
            table, columns = self._transformer_input(frame, covariates)
            output = _output_columns(transformer, table)
            if covariates[0] in self._stacked:
                replacements |= _unstacked(frame[columns], covariates[0], output)
            elif list(output) == list(covariates):
                # Each covariate maps to itself, so its column keeps its name and its role.
                for column, covariate in zip(columns, covariates, strict=True):
                    replacements[column] = {column: output[covariate]}
            else:
                # The new columns all stand where the first of the old ones did.
                replacements |= {column: {} for column in columns}
                replacements[columns[0]] = output
        return replacements

    def _rescaled_variance(
        self, name: str, frame: pd.DataFrame, reading_columns: list[str]
    ) -> dict[str, Any]:
        """Return what replaces a column of known error variances.

        By the delta method, each is multiplied by the square of the transformation's slope at
        that animal's readings. The column is dropped if they are readings no longer.
        """
        readings = frame[reading_columns]
        sd = np.nanstd(_as_floats(readings))
        step = _RELATIVE_STEP if sd == 0 else _RELATIVE_STEP * sd
        above = self._transformed_covariates(frame.assign(**(readings + step)))
        below = self._transformed_covariates(frame.assign(**(readings - step)))
        if any(column not in above[column] for column in reading_columns):
            return {}
        changes = pd.DataFrame(
            {column: above[column][column] - below[column][column] for column in reading_columns}
        )
        slopes = (changes / (2 * step)).mean(axis=1).to_numpy()
        return {name: _as_floats(frame[name]) * slopes**2}


def _as_floats(values: pd.DataFrame | pd.Series) -> Array:
    return values.to_numpy(dtype=float, na_value=np.nan)


def _needs_stacking(columns: list[str]) -> bool:
    """Whether a covariate with these columns has several readings, or differs by occasion."""
    return len(columns) > 1 or role_of(columns[0]).kind == "varying"


def _output_columns(transformer: Any, table: pd.DataFrame) -> dict[str, Array]:
    """Apply a transformer, and return its columns by name, whatever container it gives them in."""
    values = transformer.transform(table)
    if hasattr(values, "columns"):
        return {str(name): values[name].to_numpy() for name in values.columns}
    values = values.toarray() if sparse.issparse(values) else np.asarray(values)
    values = values.reshape(len(table), -1)
    if hasattr(transformer, "get_feature_names_out"):
        names = list(transformer.get_feature_names_out())
    elif values.shape[1] == table.shape[1]:
        names = list(table.columns)
    else:
        prefix = "_".join(table.columns)
        names = [f"{prefix}_{position}" for position in range(values.shape[1])]
    return {str(name): column for name, column in zip(names, values.T, strict=True)}


def _unstacked(original: pd.DataFrame, name: str, output: dict[str, Array]) -> Replacements:
    """Put the output for a stacked covariate back in the cells of its ``original`` columns."""
    roles = [role_of(column) for column in original.columns]
    if roles[0].kind == "reading" and len(output) > 1:
        raise ValueError(
            f"The transformer turns {name!r} into {counted(len(output), 'new column')}, which "
            "would no longer be readings with additive measurement error. Put a ReplicateAverager "
            "before the transformer. To correct for the error, wrap that Pipeline in SIMEX."
        )
    replacements: Replacements = {column: {} for column in original.columns}
    has_value = original.notna().to_numpy()
    for output_name, values in output.items():
        cells = np.full(original.shape, np.nan)
        cells[has_value] = values
        for column, role, column_cells in zip(original.columns, roles, cells.T, strict=True):
            new_name = f"{output_name}@{role.label}" if role.kind == "varying" else column
            replacements[column][new_name] = column_cells
    return replacements
